"""Deterministic theory: solvers, equilibria, fluctuations and the chance of dying out."""

import pkgutil
from typing import TYPE_CHECKING

from frsir.lazy import lazy_exports

if TYPE_CHECKING:
    from meanfield.ages import age_profile
    from meanfield.branching import die_out_chance
    from meanfield.noise.table import fluctuations
    from meanfield.outbreak_size import final_size
    from meanfield.reproduction import Thresholds, thresholds
    from meanfield.solving import solve, solve_continuous
    from meanfield.steady import Equilibria, equilibria

# A plain folder of this name in a user's own project stays importable.
__path__ = pkgutil.extend_path(__path__, __name__)

__all__ = [
    "Equilibria",
    "Thresholds",
    "age_profile",
    "die_out_chance",
    "equilibria",
    "final_size",
    "fluctuations",
    "solve",
    "solve_continuous",
    "thresholds",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {"age_profile": "ages", "die_out_chance": "branching", "fluctuations": "noise.table"}
    | {"final_size": "outbreak_size"}
    | dict.fromkeys(("Thresholds", "thresholds"), "reproduction")
    | dict.fromkeys(("solve", "solve_continuous"), "solving")
    | dict.fromkeys(("Equilibria", "equilibria"), "steady"),
)
