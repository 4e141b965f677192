"""Deterministic theory: solvers, equilibria, fluctuations and the chance of dying out."""

from meanfield.ages import age_profile
from meanfield.branching import die_out_chance
from meanfield.continuous import solve_continuous
from meanfield.discrete import solve
from meanfield.noise import fluctuations
from meanfield.steady import Equilibria, equilibria

__all__ = [
    "Equilibria",
    "age_profile",
    "die_out_chance",
    "equilibria",
    "fluctuations",
    "solve",
    "solve_continuous",
]
