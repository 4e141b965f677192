"""What each result says about itself, apart from how that is shown."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from experiments import results
from experiments.predictions import errors_of, predicted_die_out
from frsir import RateTable, Scenario
from frsir.scenario import COUNTS, RATES


@dataclass
class Page:
    title: str
    headline: str
    facts: dict[str, str] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    # Numbers for scripts that the result's own fields do not hold.
    numbers: dict[str, Any] = field(default_factory=dict)


def figure(value: Any) -> str:
    """A number to four digits, with whole counts in full; anything else as it is."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return str(value)
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e13 else f"{value:.4g}"


def scenario_facts(scenario: Scenario) -> dict[str, str]:
    def rate(value: Any) -> str:
        if isinstance(value, RateTable):
            return f"a table of {len(value.times)} rows"
        return "a function of time" if callable(value) else f"{value:.10g}"

    facts = {key: f"{getattr(scenario, key):,.12g}" for key in COUNTS}
    facts |= {key: rate(getattr(scenario, key)) for key in RATES}
    facts |= {"recovery": f"{scenario.recovery!r:.300}", "t_end": f"{scenario.t_end:.12g}"}
    facts["dt"] = f"{scenario.dt:.12g} ({scenario.steps:,} steps)"
    if scenario.initial_ages[-1][0]:
        shares = ", ".join(f"{age:g}: {share:.3g}" for age, share in scenario.initial_ages)
        facts["initial_ages"] = f"{shares:.300}"
    return facts


def _interval(value: float, low: float, high: float, form: str = ".2%") -> str:
    return f"{value:{form}} (95%: {low:{form}} to {high:{form}})"


def _columns(table: pd.DataFrame, headings: Mapping[str, str]) -> pd.DataFrame:
    return table.reset_index()[list(headings)].rename(columns=dict(headings))


_ERRORS = {
    "sampling_error": "sampling",
    "finite_population_error": "finite population",
    "finite_population_from": "(from)",
    "time_step_error": "time step",
}
_ERRORS_CAPTION = "Largest errors in the mean of I, per head"
_STATISTICS = {"outcome": "outcome", "n": "runs", "mean": "mean", "mean_se": "± s.e.", "sd": "sd"}
_STATISTICS |= {"q05": "5%", "q50": "median", "q95": "95%"}


@functools.singledispatch
def page(result: results.Result, full: bool) -> Page:
    """`full` adds what takes a while to compute, for reports."""
    raise NotImplementedError


@page.register
def _ensemble(result: results.Ensemble, full: bool) -> Page:
    took_off, predicted = int(result.outcomes["took_off"].sum()), predicted_die_out(result)
    died_out = _interval(*result.died_out)
    if not math.isnan(predicted):
        died_out += f"; the branching process gives {100 * predicted:.3g}%"
    found = Page(
        "Ensemble",
        f"{result.replicates:,} runs of {result.scenario.population:,.0f} people.",
        {
            "engine": result.engine,
            "seed": str(result.seed),
            "took off": f"{took_off:,} runs, in which I reached {figure(result.take_off)}",
            "died out early": died_out,
        },
        numbers={"replicates": result.replicates, "died_out": result.died_out._asdict()},
    )
    found.numbers |= {"died_out_predicted": predicted, "statistics": result.statistics}
    statistics = result.statistics[result.statistics["n"] > 0]
    found.tables["All runs"] = _columns(statistics.xs("all"), _STATISTICS)
    if 0 < took_off < result.replicates:
        found.tables["Runs that took off"] = _columns(statistics.xs("took_off"), _STATISTICS)
    if full:
        found.tables[_ERRORS_CAPTION] = _columns(pd.DataFrame([errors_of(result)]), _ERRORS)
    return found


@page.register
def _validation(result: results.Validation, full: bool) -> Page:
    headings = {"check": "check", "population": "N", "status": "status", "detail": "figure"}
    if full:
        headings |= {"p_value": "p", "level": "fails below"}
    sizes = {"population": "N", "engine": "engine", "died_out": "died out"}
    return Page(
        "Validation",
        f"{result.verdict.upper()}. {result.reason}",
        {
            "engine": result.engine,
            "seed": str(result.seed),
            "replicates": f"{result.replicates:,} at each population",
            "false alarms": "at most 1% over all checks",
        },
        {
            "Checks": _columns(result.checks, headings),
            _ERRORS_CAPTION: _columns(result.populations, sizes | _ERRORS),
        },
        {"checks": result.checks, "populations": result.populations},
    )


@page.register
def _variance(result: results.VarianceStudy, full: bool) -> Page:
    if result.exponent is None:
        headline = (
            "The theory applies at fewer than two of these populations, so no scaling is fitted."
        )
    else:
        value, low, high = result.exponent
        headline = (
            f"The variance of I grows as N^{_interval(value, low, high, '.3f')}; theory says N^1."
        )
    band = {"low": "95% from", "high": "to"}
    variances = {"population": "N", "replicates": "runs", "observed": "observed", **band}
    variances |= {"predicted": "predicted", "applies": "theory applies"}
    die_out = {"population": "N", "take_off": "took off at I", "died_out": "observed"}
    die_out |= {
        "died_out_low": "95% from",
        "died_out_high": "to",
        "died_out_predicted": "predicted",
    }
    statistics = result.statistics.query("runs == 'took_off' and n > 0").reset_index()
    statistics = statistics[statistics["outcome"].isin(["peak", "peak_time", "infections"])]
    return Page(
        "Variance study",
        headline,
        {"engine": result.engine, "seed": str(result.seed)},
        {
            f"Variance of I at t = {result.reference_time:g}, where incidence is highest": _columns(
                result.scaling, variances
            ),
            "Share of runs that died out early": _columns(result.scaling, die_out),
            "Runs that took off": _columns(statistics, {"population": "N"} | _STATISTICS),
        },
        {"scaling": result.scaling, "statistics": result.statistics},
    )


@page.register
def _sweep(result: results.Sweep, full: bool) -> Page:
    headings = {key: key for key in result.varied} | {"replicates": "runs"}
    for column, heading in (("died_out", "died out"), ("peak_mean", "peak"), ("peak_sd", "its sd")):
        headings |= {column: heading, f"{column}_se": f"± ({heading})"}
    return Page(
        "Sweep",
        f"{len(result.table):,} points over {', '.join(result.varied)}.",
        {"engine": result.engine, "seed": str(result.seed)},
        {
            "All runs, with standard errors (the saved table has more)": _columns(
                result.table, headings
            )
        },
        {"table": result.table},
    )


@page.register
def _time_step(result: results.TimeStepStudy, full: bool) -> Page:
    headings = {"dt": "dt", "error": "error per head", "order": "order", "peak": "peak of I"}
    table = _columns(result.table, headings | {"peak_time": "at time"})
    caption = "Largest gap in I from the continuous solution"
    return Page("Time-step study", result.reason, {}, {caption: table}, {"table": result.table})


@page.register
def _solution(result: results.Solution, full: bool) -> Page:
    I, last = result.solution["I"], result.solution.iloc[-1]
    facts = {
        "at the end": ", ".join(f"{state} = {figure(last[state])}" for state in "SIR"),
        "infections": figure(result.solution["incidence"].sum()),
    }
    if result.error_estimate is not None:
        facts["estimated error"] = f"{result.error_estimate:.1e} relative"
    title = "Continuous solution" if result.continuous else "Discrete solution"
    numbers = {"solution": result.solution} | ({} if result.ages.empty else {"ages": result.ages})
    return Page(title, f"I peaks at {figure(I.max())}, at t = {I.idxmax():g}.", facts, {}, numbers)


@page.register
def _description(result: results.Description, full: bool) -> Page:
    error, table = result.time_step_error, result.equilibria
    facts = scenario_facts(result.scenario) | {
        "recovery chance r": figure(result.recovery_chance),
        "largest dt": "no limit from r"
        if result.largest_dt is None
        else f"{result.largest_dt:.6g}",
        "chance of dying out": figure(result.die_out_chance),
        "time-step error": "–"
        if error is None
        else f"I is up to {100 * error:.3g} people in 100 from the continuous model",
    }
    numbers = {"equilibria": table}
    if table.empty:
        return Page("Scenario", "There is no single R0.", facts, {}, numbers)
    headings = {"model": "model", "r0": "R0", "mean_infectious_time": "mean infectious time"}
    headings |= {"stable": "stable state", "S": "S*", "I": "I*", "R": "R*"}
    headline = f"R0 = {figure(table['r0'].iloc[0])}."
    return Page("Scenario", headline, facts, {"Equilibria": _columns(table, headings)}, numbers)


@page.register
def _figures(result: results.PaperFigures, full: bool) -> Page:
    I = result.epidemics["I"].groupby("alpha")
    table = pd.DataFrame({"peak of I": I.max(), "endemic I": result.steady_states["I"]}).dropna()
    agents = (
        f"{result.replicates:,} runs of {result.population:,} people on the {result.engine} engine"
    )
    return Page(
        "Figures",
        "Redrawn from the parameters of Angstmann, Henry and McGann, arXiv:1505.02492.",
        {"ensembles": agents, "seed": str(result.seed)},
        {"Per 100 people": table.rename_axis("alpha").reset_index()},
        {"levels": table.rename_axis("alpha").set_axis(["peak", "endemic"], axis=1)},
    )
