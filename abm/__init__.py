"""Stochastic runs: the Mesa model and the compiled engines."""

from typing import TYPE_CHECKING

from frsir.lazy import lazy_exports

if TYPE_CHECKING:
    from abm.agents import Person
    from abm.model import FrSIRModel

__all__ = ["FrSIRModel", "Person"]
__getattr__, __dir__ = lazy_exports(__name__, {"FrSIRModel": "model", "Person": "agents"})
