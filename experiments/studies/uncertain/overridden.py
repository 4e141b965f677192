"""What a user has set, and draws would override or miss."""

from collections.abc import Sequence

from experiments.running.draws import FIT, Source, same_key
from experiments.studies.uncertain.command import FromCommand
from experiments.studies.uncertain.own_changes import takes_place_of
from frsir import ScenarioError
from frsir.reading.text import listed
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.scaling import is_scaled_by_population, power_of_population


def require_not_set(
    command: FromCommand, scenario: BaseScenario, sources: Sequence[Source]
) -> None:
    options = dict.fromkeys(command.set_keys, "--set")
    options |= {"population": "--population"} if command.has_population else {}
    for source in sources:
        # A law that is named to choose a family needs some values, whatever they are.
        if source.is_law and f"{same_key(source.name)}.law" in map(same_key, options):
            continue
        for key, option in options.items():
            for drawn in source.keys:
                if takes_place_of(scenario, drawn, key):
                    raise ScenarioError(
                        f"{option} gives {key}, but --uncertain draws {drawn} ({source.words}), "
                        "which would take its place: keep one. To set one value against the "
                        f"draws, use frsir compare with --case NAME:{key}=VALUE."
                    )


def of_population(command: FromCommand, scenario: BaseScenario, own: Sequence[Source]) -> list[str]:
    """A fit knows its own population, and so has its own note."""
    if not command.has_population:
        return []
    keys = [key for source in own if source.name != FIT for key in source.keys]
    return not_scaled(scenario, keys, "--population scales the scenario")


def not_scaled(scenario: BaseScenario, keys: Sequence[str], cause: str) -> list[str]:
    left = [key for key in keys if power_of_population(scenario, key)]
    if not (left and is_scaled_by_population(scenario)):
        return []
    return [
        f"{cause}, but the draws of {listed(left)} are not scaled with it. Give draws that suit "
        f"{scenario.population:,.0f} people. Those of r0 or contact_rate suit any population."
    ]
