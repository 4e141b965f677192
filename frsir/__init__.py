"""What is modelled: scenarios, recovery laws and rates."""

from frsir.errors import FrsirWarning, ScenarioError
from frsir.laws.base import RecoveryLaw
from frsir.laws.durations import Exponential, FixedDuration, MittagLeffler, SurvivalTable
from frsir.laws.walks import DiscreteWalk, Sibuya
from frsir.rates import RateTable
from frsir.scenario import Scenario

__all__ = [
    "DiscreteWalk",
    "Exponential",
    "FixedDuration",
    "FrsirWarning",
    "MittagLeffler",
    "RateTable",
    "RecoveryLaw",
    "Scenario",
    "ScenarioError",
    "Sibuya",
    "SurvivalTable",
]
