"""Stochastic runs: the Mesa model and the compiled engines."""

import pkgutil
from typing import TYPE_CHECKING

from frsir.lazy import lazy_exports

if TYPE_CHECKING:
    from abm.agents import Person
    from abm.model import FrSIRModel

# A plain folder of this name in a user's own project stays importable.
__path__ = pkgutil.extend_path(__path__, __name__)

__all__ = ["FrSIRModel", "Person"]
__getattr__, __dir__ = lazy_exports(__name__, {"FrSIRModel": "model", "Person": "agents"})
