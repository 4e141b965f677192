"""The cases of a comparison under uncertainty: the same draws, and each case's own changes."""

from collections.abc import Mapping, Sequence
from typing import Any

from experiments.running.drawn_runs import DrawnScenarios
from experiments.running.draws import same_key
from experiments.running.parameters import PREFIX, split_keys
from experiments.studies.uncertain.given import Uncertain
from experiments.studies.uncertain.own_changes import Change, has_key, own_changes
from frsir import ScenarioError
from frsir.errors import about, unknown
from frsir.reading.text import listed
from frsir.scenarios.base import BaseScenario

Names = str | Sequence[str]


class DrawnCases:
    """A case's own change is measured from the first case that has the key. With a fit, it is from
    the first that has the fit's own estimate, if any has."""

    def __init__(
        self,
        cases: Mapping[str, BaseScenario],
        parameters: Mapping[str, Mapping[str, Any] | None],
        uncertain: Uncertain,
    ) -> None:
        self.cases, self.uncertain, self.notes = cases, uncertain, list[str]()
        self.changes: dict[str, dict[str, Change]] = {name: {} for name in cases}
        references = self._references()
        for reference in set(references.values()):
            for name, scenario in cases.items():
                found = own_changes(cases[reference], scenario, uncertain.sources)
                self.changes[name] |= {k: c for k, c in found.items() if references[k] == reference}
        first, *_ = (each or {} for each in parameters.values())
        for key in uncertain.keys:
            for own in split_keys({key: None})[1]:
                for name, values in parameters.items():
                    if (values or {}).get(own, first.get(own)) != first.get(own):
                        self.changes[name][PREFIX + own] = Change(first.get(own), values[own])  # type: ignore[index]

    def drawn(self, scale: Names, shift: Names) -> dict[str, DrawnScenarios]:
        scaled, shifted = self._named("scale", scale), self._named("shift", shift)
        if both := scaled & shifted:
            raise ScenarioError(f"{listed(both)} is named for both scale and shift: choose one.")
        draws, found = self.uncertain.draws, {}
        for name, scenario in self.cases.items():
            with about(f"In the case {name}"):
                own = self.changes[name]
                changed = {key: each for key, each in own.items() if not each.is_absent}
                factors = {key: _factor(key, changed[key]) for key in changed if key in scaled}
                shifts = {key: _shift(key, changed[key]) for key in changed if key in shifted}
                held = frozenset(own.keys() - factors.keys() - shifts.keys())
                found[name] = DrawnScenarios(scenario, draws, held, factors, shifts).ready()
            if fixed := [key for key in draws.keys if key in held and key in changed]:
                self.notes.append(
                    f"In the case {name}: its own {listed(fixed)} holds in every run, while other "
                    "cases draw theirs. To change each draw by the same factor or amount instead, "
                    "name the key in scale (--scale) or shift (--shift)."
                )
        return found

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


def _numbers(key: str, change: Change) -> tuple[float, float]:
    if not all(isinstance(each, int | float) for each in (change.before, change.after)):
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
