"""Which keys a change of population scales."""

from frsir.checks import plain
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.rounding import is_count


def is_scaled_by_population(scenario: BaseScenario) -> bool:
    """Otherwise its population only says how many are susceptible."""
    return not scenario._population_sets_susceptible(scenario.given)


def power_of_population(scenario: BaseScenario, key: str) -> int:
    """With k times the people, `scaled` multiplies the key's value by k to this power."""
    parts = plain(key).split(".")
    if is_count(key):
        return int(parts != ["population"])
    if parts[0] == "birth_rate" or "total_rate" in parts:
        return 1
    return -1 if "infection_rate" in parts and not scenario.network else 0
