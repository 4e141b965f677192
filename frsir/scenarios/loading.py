"""A scenario from a file, with changes that are made as it is read."""

import os
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from frsir.checks import plain
from frsir.errors import FrsirWarning, ScenarioError
from frsir.scenarios import side_effects
from frsir.scenarios.files import read_scenario, read_section
from frsir.scenarios.rounding import AnyScenario


class UncertainInFile(NamedTuple):
    """A file's section [uncertain], which the studies that draw keys read."""

    path: str
    section: dict[str, Any]
    settings: dict[str, Any]  # the scenario as it was written
    set_since: tuple[str, ...] = ()  # the keys that a user has set, even to the file's own value

    def with_set(self, changes: Mapping[str, Any]) -> "UncertainInFile":
        return self._replace(set_since=tuple(dict.fromkeys([*self.set_since, *changes])))


def loaded(
    kinds: list[type[AnyScenario]],
    source: str | os.PathLike[str],
    changes: Mapping[str, Any] | None,
) -> Any:
    """Of the first of these kinds that the file is for."""
    settings = read_scenario(source)
    kind = next(each for each in kinds if each._is_for(settings))
    scenario = _with_changes(kind, settings, changes or {})
    if section := read_section(source, "uncertain"):
        path = os.path.abspath(source)  # noqa: PTH100 (links stay as the user named them)
        written = UncertainInFile(path, section, settings)
        vars(scenario)["uncertain_in_file"] = written.with_set(changes or {})
    return scenario


def _with_changes(
    kind: type[AnyScenario], settings: dict[str, Any], changes: Mapping[str, Any]
) -> AnyScenario:
    changed = kind.from_settings(dict(settings), changes)
    is_held = "r0" in settings or changed.network
    if side_effects.rates_set_to_numbers(changes) or (
        is_held and any(map(side_effects.is_of_transmission, changes))
    ):
        same: dict[str, Any] = {"t_end": changed.t_end, "dt": changed.dt}
        if not any(plain(key).startswith("network") for key in changes):
            same["network"] = changed.network
        try:
            with warnings.catch_warnings(action="ignore", category=FrsirWarning):
                written = kind.from_settings(dict(settings), same)
        except ScenarioError:  # the changes complete the file, or mend it
            return changed
        side_effects.warn_of(written, changed, changes)
    return changed
