"""Deterministic theory: solvers, equilibria, fluctuations and the chance of dying out."""

import pkgutil

from meanfield.ages import age_profile
from meanfield.branching import die_out_chance
from meanfield.continuous.solver import solve_continuous
from meanfield.discrete import solve
from meanfield.noise.table import fluctuations
from meanfield.reproduction import Thresholds, thresholds
from meanfield.steady import Equilibria, equilibria

# A plain folder of this name in a user's own project stays importable.
__path__ = pkgutil.extend_path(__path__, __name__)

__all__ = [
    "Equilibria",
    "Thresholds",
    "age_profile",
    "die_out_chance",
    "equilibria",
    "fluctuations",
    "solve",
    "solve_continuous",
    "thresholds",
]
