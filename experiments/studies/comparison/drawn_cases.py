"""The cases of a comparison under uncertainty: the same draws, and each case's own changes."""

from collections.abc import Mapping, Sequence
from typing import Any

from experiments.running.drawn_runs import DrawnScenarios
from experiments.running.draws import FIT, same_key
from experiments.running.parameters import split_keys
from experiments.studies.uncertain import from_fits
from experiments.studies.uncertain.given import Uncertain, of_parted_rows
from experiments.studies.uncertain.own_changes import Change, has_key, own_changes
from frsir import ScenarioError
from frsir.errors import about, unknown
from frsir.reading.text import listed
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.scaling import power_of_population

Names = str | Sequence[str]


class DrawnCases:
    """A case's own change is measured from the first case that has the key. With a fit, it is from
    the first that has the fit's own estimate, if any has. A case that gives an engine's parameter
    has changed it."""

    def __init__(
        self,
        cases: Mapping[str, BaseScenario],
        parameters: Mapping[str, Mapping[str, Any] | None],
        uncertain: Uncertain,
    ) -> None:
        self.cases, self.uncertain, self.notes = cases, uncertain, list[str]()
        self.changes: dict[str, dict[str, Change]] = {name: {} for name in cases}
        self.parameters = {name: dict(parameters[name] or {}) for name in cases}
        self.references = references = self._references()
        if uncertain.fit:
            of_size = [references[key] for key in references if same_key(key) == "population"]
            sized = cases[[*of_size, *cases][0]]
            uncertain.sources = from_fits.at_size_of(uncertain.fit, sized, uncertain.sources)
        for reference in set(references.values()):
            for name, scenario in cases.items():
                found = own_changes(cases[reference], scenario, uncertain.sources)
                self.changes[name] |= {k: c for k, c in found.items() if references[k] == reference}
        for name, keys in uncertain.keys_of_cases.items():  # even to the baseline's own value
            for key in uncertain.replaced_by(split_keys(dict.fromkeys(keys))[0], cases[name]):
                if name != references[key]:
                    self.changes[name].setdefault(key, Change())
        for key in uncertain.keys:
            for own in split_keys({key: None})[1]:
                given = {name: each[own] for name, each in self.parameters.items() if own in each}
                for name, value in given.items():
                    self.changes[name][key] = Change(next(iter(given.values())), value)

    def drawn(self, scale: Names, shift: Names) -> dict[str, DrawnScenarios]:
        scaled, shifted = self._named("scale", scale), self._named("shift", shift)
        if both := scaled & shifted:
            raise ScenarioError(f"{listed(both)} is named for both scale and shift: choose one.")
        draws, found, moved = self.uncertain.draws, {}, scaled | shifted
        for name, scenario in self.cases.items():
            with about(f"In the case {name}"):
                own = {
                    key: each
                    for key, each in self.changes[name].items()
                    if not (each.goes_with and each.goes_with <= moved)
                }
                changed = {key: each for key, each in own.items() if not each.is_absent}
                factors = {key: _factor(key, changed[key]) for key in changed if key in scaled}
                shifts = {key: _shift(key, changed[key]) for key in changed if key in shifted}
                for source in draws.sources:
                    for key in shifts.keys() & set(source.keys):
                        shifts[key] *= source.unscaling ** power_of_population(scenario, key)
                held = frozenset(own.keys() - factors.keys() - shifts.keys())
                found[name] = DrawnScenarios(scenario, draws, held, factors, shifts).ready()
            fixed = {key: changed[key] for key in draws.keys if key in held and key in changed}
            notes = _of_fixed(fixed) + of_parted_rows(draws.sources, list(fixed))
            self.notes += [f"In the case {name}: {note}" for note in notes]
        for key in draws.keys:
            if all(key in each.held for each in found.values()):
                raise ScenarioError(
                    f"Every case gives its own {key}, so none would draw it. Leave it out of the "
                    "parameters of those that should, or name it in scale or shift."
                )
        self.notes += self._of_the_fit(found)
        return found

    def fixed_parameters(self, name: str, drawn: DrawnScenarios) -> dict[str, Any]:
        """Without those whose value only scales or shifts the draws."""
        moved = split_keys(dict.fromkeys(drawn.keys))[1]
        return {key: each for key, each in self.parameters[name].items() if key not in moved}

    def _of_the_fit(self, found: Mapping[str, DrawnScenarios]) -> list[str]:
        if not (fit := self.uncertain.fit):
            return []
        own, notes = [each for each in self.uncertain.sources if each.name == FIT], []
        for name, scenario in self.cases.items():
            unlike = own_changes(fit.scenario, scenario, own)
            unused = [k for k in unlike if self.references[k] == name and not unlike[k].is_absent]
            of_case = from_fits.unused_values(fit, scenario, unused)
            of_case += from_fits.beyond_the_fit(fit, scenario, found[name].keys)
            notes += [f"In the case {name}: {note}" for note in of_case]
        return notes

    def _references(self) -> dict[str, str]:
        fit, sources, found = self.uncertain.fit, self.uncertain.sources, {}
        unlike_the_fit = {
            name: own_changes(fit.scenario, scenario, sources) if fit else {}
            for name, scenario in self.cases.items()
        }
        for key in self.uncertain.keys:
            having = [name for name, scenario in self.cases.items() if has_key(scenario, key)]
            like_the_fit = [name for name in having if key not in unlike_the_fit[name]]
            is_fitted = fit is not None and key in fit.draws
            found[key] = [*(like_the_fit if is_fitted else ()), *having, *self.cases][0]
        return found

    def _named(self, argument: str, given: Names) -> set[str]:
        keys, found = {same_key(key): key for key in self.uncertain.keys}, set()
        for each in [given] if isinstance(given, str) else given:
            if same_key(each) not in keys:
                raise unknown(f"uncertain key to {argument},", each, keys.values())
            key = keys[same_key(each)]
            if not any(key in own and not own[key].is_absent for own in self.changes.values()):
                raise ScenarioError(
                    f"No case changes {key}, so there is nothing to {argument} its draws by: give "
                    "a case its own value, or leave the key out."
                )
            found.add(key)
        return found


def _of_fixed(fixed: Mapping[str, Change]) -> list[str]:
    if not fixed:
        return []
    note = f"its own {listed(fixed)} holds in every run, while other cases draw theirs."
    if movable := [key for key, each in fixed.items() if each.is_by_number]:
        note += (
            " To change each draw by the same factor or amount instead, name "
            f"{listed(movable)} in scale (--scale) or shift (--shift)."
        )
    if others := [key for key, each in fixed.items() if not (each.is_by_number or each.goes_with)]:
        note += (
            f" The draws of {listed(others)} could follow its change only if both cases gave "
            "them as numbers under those names, and the change were made there."
        )
    return [note]


def _numbers(key: str, change: Change) -> tuple[float, float]:
    if not change.is_by_number:
        raise ScenarioError(
            f"Its change to {key} is not one from a number to a number, so it cannot scale or "
            f"shift the draws. Give {key} itself as one number, both here and in the baseline."
        )
    return change.before, change.after  # type: ignore[return-value]


def _factor(key: str, change: Change) -> float:
    before, after = _numbers(key, change)
    if not before:
        raise ScenarioError(f"It changes {key} from 0, which is by no factor: use shift instead.")
    return after / before


def _shift(key: str, change: Change) -> float:
    before, after = _numbers(key, change)
    return after - before
