"""What is modelled: scenarios, recovery laws, rates and networks."""

from typing import TYPE_CHECKING

from frsir.errors import FrsirWarning, ScenarioError
from frsir.errors import warn as _warn
from frsir.installation import hidden_packages as _hidden_packages
from frsir.lazy import lazy_exports

if TYPE_CHECKING:
    from frsir.compartments.flows import Infection, Move, Stay
    from frsir.compartments.scenario import CompartmentScenario
    from frsir.laws.base import RecoveryLaw
    from frsir.laws.durations import Exponential, FixedDuration, MittagLeffler
    from frsir.laws.survival_tables import SurvivalTable
    from frsir.laws.walks import DiscreteWalk, Sibuya
    from frsir.networks.random_graphs import RandomGraph
    from frsir.rates import RateTable
    from frsir.scenario import Scenario

__all__ = [
    "CompartmentScenario",
    "DiscreteWalk",
    "Exponential",
    "FixedDuration",
    "FrsirWarning",
    "Infection",
    "MittagLeffler",
    "Move",
    "RandomGraph",
    "RateTable",
    "RecoveryLaw",
    "Scenario",
    "ScenarioError",
    "Sibuya",
    "Stay",
    "SurvivalTable",
]
__getattr__, __dir__ = lazy_exports(
    __name__,
    {"RateTable": "rates", "RecoveryLaw": "laws.base", "Scenario": "scenario"}
    | {"SurvivalTable": "laws.survival_tables", "CompartmentScenario": "compartments.scenario"}
    | {"RandomGraph": "networks.random_graphs"}
    | dict.fromkeys(("Infection", "Move", "Stay"), "compartments.flows")
    | dict.fromkeys(("DiscreteWalk", "Sibuya"), "laws.walks")
    | dict.fromkeys(("Exponential", "FixedDuration", "MittagLeffler"), "laws.durations"),
)

if _message := _hidden_packages():
    _warn(_message)
