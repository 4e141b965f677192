"""The cases of a comparison, from the arguments that name them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from experiments.running.holding import TRANSMISSION
from experiments.studies.comparison.drawn_cases import DrawnCases
from experiments.studies.comparison.removals import WITHOUT, scenario_without
from experiments.studies.uncertain.given import Uncertain
from frsir import ScenarioError
from frsir.errors import about
from frsir.scenarios.base import BaseScenario, require_scenario
from frsir.scenarios.side_effects import undone_change, unheld, with_transmission_of

Cases = dict[str, tuple[Any, Any, Any]]  # each one's scenario, engine and parameters

MOST_CASES = 20


def named_cases(scenarios: Any, engine: Any, parameters: Any, without: Any) -> Cases:
    if isinstance(parameters, Mapping) and not all(
        isinstance(each, Mapping) for each in parameters.values()
    ):
        raise ScenarioError('Give parameters by case, as in {"early": {"threshold": 50}}.')
    named = [each for each in (scenarios, engine, parameters) if isinstance(each, Mapping)]
    names = list(named[0]) if named else ["baseline"]
    without = [without] if isinstance(without, str) else list(without)
    is_named = bool(names) and all(isinstance(name, str) and name for name in names)
    if not (is_named and 2 <= len(names) + len(without) <= MOST_CASES):
        raise ScenarioError(
            f"Name 2 to {MOST_CASES} cases, the baseline first, as in "
            'compare({"none": scenario, "lockdown": changed}).'
        )
    for each in named[1:]:
        if not set(each) <= set(names) or (each is engine and len(each) < len(names)):
            raise ScenarioError(
                f"The cases are {', '.join(names)}, but the engines or parameters are given for "
                f"{', '.join(map(str, each))}: give them by the same names."
            )

    def own(given: Any, name: str) -> Any:
        return given.get(name) if isinstance(given, Mapping) else given

    cases = {n: (own(scenarios, n), own(engine, n), own(parameters, n)) for n in names}
    baseline, *how = cases[names[0]]
    for given in without:
        require_scenario(baseline)
        name, scenario = scenario_without(baseline, given)
        if WITHOUT + name in cases:
            raise ScenarioError(f"Two cases are called {WITHOUT}{name}: ask for it once.")
        cases[WITHOUT + name] = (scenario, *how)  # type: ignore[assignment]
    return cases


def with_hold(cases: Cases, hold: str | None) -> tuple[Cases, list[str]]:
    notes = _of_holding({name: case[0] for name, case in cases.items()}, hold, is_drawn=False)
    baseline, held = next(iter(cases.values()))[0], {}
    for name, (scenario, engine, parameters) in cases.items():
        with about(f"In the case {name}"):
            own = with_transmission_of(baseline, scenario) if hold == TRANSMISSION else scenario
        held[name] = (own, engine, parameters)
    return held, notes


def with_draws(
    cases: Cases, keys: Uncertain, hold: str | None, scale: Any, shift: Any
) -> tuple[Cases, list[str]]:
    scenarios, parameters = ({name: case[k] for name, case in cases.items()} for k in (0, 2))
    own = DrawnCases(scenarios, parameters, keys)
    drawn, middles = own.drawn(scale, shift), {}
    for name, each in drawn.items():
        with about(f"In the case {name}"):
            middles[name] = each.middle().scenario
    # A draw may bring a held r0, or take its place.
    notes = keys.notes + own.notes + _of_holding(middles, hold, is_drawn=True)
    if hold == TRANSMISSION:
        baseline = next(iter(drawn.values()))
        drawn = {name: replace(each, transmission_of=baseline) for name, each in drawn.items()}
    return {
        name: (each, cases[name][1], own.fixed_parameters(name, each))
        for name, each in drawn.items()
    }, notes


def _of_holding(
    scenarios: Mapping[str, BaseScenario], hold: str | None, *, is_drawn: bool
) -> list[str]:
    baseline, notes = next(iter(scenarios.values())), []
    for name, scenario in scenarios.items():
        own = undone_change(baseline, scenario, is_drawn=is_drawn) if hold is None else []
        own += unheld(baseline, scenario) if hold == TRANSMISSION else []
        notes += [f"In the case {name}: {note}" for note in own]
    return notes


def of_other_files(cases: Cases) -> list[str]:
    first, *_ = sections = [
        getattr(case[0].uncertain_in_file, "section", {}) for case in cases.values()
    ]
    return [
        f"In the case {name}: its file's section [uncertain] is not used. All cases get the same "
        "draws, so give them in the baseline's file, or as uncertain (--uncertain)."
        for name, section in zip(cases, sections, strict=True)
        if section and section != first
    ]
