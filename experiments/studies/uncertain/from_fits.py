"""Draws from a fit to counts, and from a fit to durations."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol

from experiments.output import storage
from experiments.running.draws import FIT, FromTable, Source, same_key
from frsir import ScenarioError
from frsir.checks import plain
from frsir.errors import silenced, unknown
from frsir.laws.base import name_in_words
from frsir.reading.text import listed
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.records import tabulated_keys
from frsir.scenarios.rounding import is_count

if TYPE_CHECKING:
    from experiments.studies.durations.result import DurationFit
    from experiments.studies.fitting.result import Fit

_OF_SERIES = ("reporting", "dispersion", "delay")
_CLEAR_AIC = 2


class _Collected(Protocol):
    sources: list[Source]
    notes: list[str]
    fit: "Fit | None"


def add_fit(found: _Collected, fit: "Fit") -> None:
    from experiments.studies.fitting.free_keys import of_series

    if found.fit is not None:
        raise ScenarioError(
            "Two fits are given, counting any in the section [uncertain] of the scenario's file. "
            "Keep one, and give the other's `draws` as a table if it has other keys."
        )
    keys = [key for key in map(str, fit.draws) if not of_series(key, list(fit.series))]
    if not keys:
        raise ScenarioError(
            "This fit estimated only how the counts were observed, and no key of the scenario. "
            "Fit some, or give bounds or laws for them."
        )
    words = f"the {len(fit.draws):,} draws of the fit by {fit.method}"
    rows = fit.draws[keys].to_numpy(float)
    found.sources.append(FromTable(name=FIT, keys=tuple(keys), words=words, rows=rows))
    found.notes += notes_of(fit)
    found.fit = fit


def notes_of(fit: "Fit") -> list[str]:
    """Whatever casts doubt on a fit casts doubt on what follows from it."""
    own = (note for note in fit.notes if note not in fit.scenario.notes)
    return [f"From the fit: {note}" for note in own if "Rounded to whole people" not in note]


def at_size_of(fit: "Fit", scenario: BaseScenario, sources: Sequence[Source]) -> list[Source]:
    """The sources, with the fit's made to suit this scenario whatever its population."""
    from experiments.studies.fitting.unscaled import is_scaled, unscaling

    # Particles were fitted with whole counts before the scaling, and the equations were not.
    keeps_fractions = is_scaled(fit) and fit.method != "particles"
    factor = unscaling(fit, scenario)
    return [
        replace(each, unscaling=factor, keeps_fractions=keeps_fractions)
        if each.name == FIT
        else each
        for each in sources
    ]


def unused_values(fit: "Fit", scenario: BaseScenario, changed: Sequence[str]) -> list[str]:
    """A note on the keys at which the scenario is unlike the fit's, and whose draws undo that."""
    from experiments.studies.fitting.checkpoint import digest_of, scenario_as_input

    # The values that the fit started from were never meant to hold.
    if not changed or digest_of(scenario_as_input(scenario)) == fit.inputs.get("scenario"):
        return []
    return [
        f"The scenario's own {listed(changed)} is not used, since the fit's draws take its place. "
        "To study a change there, use sweep, or compare it with the fit's own scenario."
    ]


def beyond_the_fit(fit: "Fit", scenario: BaseScenario, drawn: Sequence[str]) -> list[str]:
    """Notes if the scenario is of another size than the fit's, or outlasts what was saved of it."""
    from experiments.studies.fitting.unscaled import scaled_estimates

    notes, lost = [], storage.lost_code(fit.notes)
    if lost and scenario.t_end > fit.scenario.t_end and not tabulated_keys(scenario):
        notes.append(
            f"The saved fit has {lost} only as a table up to time {fit.scenario.t_end:g}. A "
            "scenario that comes from it keeps the last value from then on, so give it the code "
            "again."
        )
    scaled = {key: each for key, each in scaled_estimates(fit).items() if key in drawn}
    if not scaled or "population" in map(plain, fit.draws):
        return notes
    try:
        with silenced():
            people = scenario.changed({k: v for k, v in scaled.items() if is_count(k)}).population
    except ScenarioError:  # which the draws will meet too
        return notes
    if abs(people - fit.scenario.population) > 0.01 * fit.scenario.population:
        notes.append(
            f"The fit was to {fit.scenario.population:,.0f} people, and the scenario has "
            f"{scenario.population:,.0f}, but the draws of {listed(scaled)} are not scaled to "
            "that. Use the fit's population, or scale its `draws` and give them as a table."
        )
    return notes


def looks_of_series(key: str, scenario: BaseScenario) -> bool:
    """Whether a column of a fit's table of draws is about a series, and not the scenario."""
    parts = plain(key).split(".")
    if not set(parts[:2]) & set(_OF_SERIES):
        return False
    return parts[0] not in map(plain, scenario.process.flow_names) or parts[-1] in _OF_SERIES[:2]


def add_durations(
    found: _Collected, fit: "DurationFit", scenario: BaseScenario, stay: str | None
) -> None:
    """The stay keeps its family of laws if that was fitted, and otherwise takes the best."""
    stay = _stay(scenario, stay)
    if fit.draws.empty:
        raise ScenarioError(
            "This fit of durations was saved by an earlier frsir, without draws: fit them again."
        )
    keys: dict[str, Any] = scenario.laws[stay].to_dict() or {}
    own = "mittag-leffler" if keys.get("law") == "sibuya" else str(keys.get("law"))
    name = own if own in fit.table.index else fit.best
    if name not in fit.draws.index.unique("law"):
        raise ScenarioError(
            f"These durations do not settle the {name_in_words(name)} law, so it has no draws. "
            f"Give {stay} another law, such as {', '.join(fit.draws.index.unique('law'))}."
        )
    draws = fit.draws.xs(name).dropna(axis=1)
    groundwork = {} if name == own and not keys.get("loc") else {stay: fit.law(name)}
    with silenced():
        scenario.changed(groundwork)
    law = f"the {name_in_words(name)} law"
    found.sources.append(
        FromTable(
            name=stay,
            keys=tuple(f"{stay}.{key}" for key in draws),
            words=f"{law}, as fitted to the durations",
            rows=draws.to_numpy(float),
            groundwork=groundwork,
            is_law=True,
        )
    )
    if groundwork:
        found.notes.append(f"{stay} has {law} that was fitted, in place of the scenario's own.")
    if (gap := fit.table["delta_aic"][name]) > _CLEAR_AIC:
        found.notes.append(
            f"{stay} keeps {law}, although the {name_in_words(fit.best)} law fits the durations "
            f"better, by {gap:.1f} in AIC. The draws do not cover the choice of law."
        )
    found.notes += _of_units(fit, scenario, stay)
    found.notes += [f"From the fit of durations: {note}" for note in fit.notes]


def _stay(scenario: BaseScenario, given: str | None) -> str:
    stays = {same_key(label): label for label in scenario.laws}
    if given is None and len(stays) != 1:
        raise ScenarioError(
            "Say which stay these durations are of, as in {'recovery': durations} or "
            f"--uncertain recovery=FOLDER. The stays are: {', '.join(scenario.laws) or 'none'}."
        )
    if given is not None and same_key(given) not in stays:
        raise unknown("stay", given, scenario.laws)
    return stays[same_key(given)] if given else next(iter(stays.values()))


def _of_units(fit: "DurationFit", scenario: BaseScenario, stay: str) -> list[str]:
    """A fit of durations has the unit of its data, which it need not know."""
    with silenced():
        before = scenario.laws[stay].mean_and_median(scenario.dt)[1]
    after = fit.table["median"].iloc[0]
    if 1 / 4 < after / before < 4:
        return []
    return [
        f"The durations have a median of {after:.3g}, and the scenario's own {stay} one of "
        f"{before:.3g}. Check that both are in the same unit of time: nothing is converted."
    ]
