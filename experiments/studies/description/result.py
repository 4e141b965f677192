"""A scenario's key numbers, and what they say."""

import math
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from experiments.output.deferred import MayBeDeferred
from experiments.output.page import Page, columns
from experiments.output.result import Result
from experiments.output.rounding import figure, percent
from experiments.output.scenario_words import has_named_flows, scenario_facts
from experiments.studies.description.tables import (
    interventions_table,
    offspring_table,
    stays_table,
    thresholds_table,
)
from experiments.theory import step_advice
from frsir.model.process import OUT
from frsir.scenarios.base import BaseScenario


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Description(Result):
    """What `frsir describe` finds. A value that does not exist is None, with a note.

    Attributes:
        recovery_chance, largest_dt: r and the limit that it sets on dt; of several, the tightest.
        time_step_error: the largest gap in the infectious from the continuous model, per head.
        peak_error, infections_error: the step's error as signed shares of those two outcomes.
        thresholds: `meanfield.thresholds`, for the discrete and the continuous model.
        stays: each stay's mean and median, in continuous time if its law has that form.
        interventions: the reproduction number under each, in both models.
        offspring: `meanfield.offspring` as one row, or none where it does not exist.
    """

    kind = "description"

    recovery_chance: float
    largest_dt: float | None
    die_out_chance: float | None
    # Deferred, since it needs the continuous solver compiled, and is seldom printed.
    time_step_error: float | None = MayBeDeferred()  # type: ignore[assignment]
    peak_error: float | None
    infections_error: float | None
    equilibria: pd.DataFrame
    thresholds: pd.DataFrame
    stays: pd.DataFrame
    interventions: pd.DataFrame
    offspring: pd.DataFrame

    @classmethod
    def from_stored(cls, values: dict[str, Any]) -> Self:
        if "thresholds" not in values:  # format 1, which has all that they follow from
            scenario = values["scenario"]
            values = values | {
                "thresholds": thresholds_table(scenario, []),
                "stays": stays_table(scenario),
            }
        if "interventions" not in values:
            values = values | {"interventions": interventions_table(values["scenario"])}
        if "offspring" not in values:
            values = values | {"offspring": offspring_table(values["scenario"])}
        return super().from_stored({"peak_error": None, "infections_error": None} | values)

    def page(self, full: bool) -> Page:
        facts, process = scenario_facts(self.scenario), self.scenario.process
        if not has_named_flows(self.scenario):
            facts["chance r that a jump is a recovery"] = figure(self.recovery_chance)
        elif process.infections:
            facts["infected compartments"] = ", ".join(
                process.compartments[c] for c in process.infected
            )
            facts["naive compartments"] = (
                f"{', '.join(process.naive_names)}, which hold everyone for R0"
            )
        facts |= self._offspring_in_words()
        facts |= {
            "largest dt": f"{self.largest_dt:.6g}"
            if self.largest_dt
            else "any (no law sets a limit)",
            "chance of dying out": "–"
            if self.die_out_chance is None
            else percent(self.die_out_chance),
            "time-step error": self._step_error_in_words(),
        }
        numbers = {
            "equilibria": self.equilibria,
            "thresholds": self.thresholds,
            "stays": self.stays,
        }
        if len(self.offspring):
            numbers["offspring"] = self.offspring
        if len(self.interventions):
            numbers["interventions"] = self.interventions
        return Page(
            "Description",
            self._headline(),
            facts,
            self._tables(),
            numbers,
            preformatted=_text_diagram(self.scenario),
        )

    def _offspring_in_words(self) -> dict[str, str]:
        if self.offspring.empty or math.isinf(self.offspring["mean"].item()):
            return {}
        mean, dispersion, time = self.offspring[["mean", "dispersion", "generation_time"]].iloc[0]
        spread = {0: "an infinite variance", math.inf: "the variance of a Poisson law"}.get(
            dispersion, f"a dispersion of {dispersion:.3g}"
        )
        length = f"{figure(float(time))} {self.scenario.calendar.units}"
        return {
            "mean generation time": length if time < math.inf else "infinite",
            "one case infects": f"{figure(float(mean))} people on average in a naive population, "
            f"with {spread}",
        }

    def _step_error_in_words(self) -> str:
        if self.peak_error is not None and self.infections_error is not None:
            return step_advice.in_words(self.peak_error, self.infections_error)
        if self.time_step_error is None:
            return "–"
        return (
            f"the number infectious is up to {100 * self.time_step_error:.2g} people in 100 from "
            "the continuous model"
        )

    def _has_diagram(self) -> bool:
        return True

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables, is_sir = {}, not has_named_flows(self.scenario)
        if len(self.thresholds):
            headings = {
                "model": "model",
                "r0": "R0",
                "growth_rate": "growth rate",
                "doubling_time": "doubling time",
            }
            headings |= {
                "effective_r": "effective R",
                "effective_growth_rate": "effective growth rate",
            }
            of_network = {
                "transmissibility": "chance to infect a neighbour",
                "final_size": "final size",
            }
            headings |= {key: text for key, text in of_network.items() if key in self.thresholds}
            first = " or ".join(self.scenario.process.naive_names) or "one compartment"
            caption = (
                f"Spread if everyone were in {first}, and (effective) among the people as they "
                "are at time 0"
            )
            if self.scenario.process.unchanged:
                caption += ". Only the effective ones count the interventions and season of time 0"
            tables[caption] = columns(self.thresholds, headings)
        if self.interventions.notna().any(axis=None):
            caption = (
                "R in a naive population, under each at its full strength and without the rest"
            )
            if not self.scenario.process.baseline.is_constant:
                caption += ", at the rates of its start"
            headings = {"under": "under"} | {model: f"R, {model}" for model in self.interventions}
            tables[caption] = columns(self.interventions, headings)
        if len(self.stays):
            tables["Length of each stay, deaths and moves apart"] = self.stays.reset_index()
        if (self.equilibria.get("stable", pd.Series(dtype=str)) != "none").any():
            headings = {"model": "model"} | ({"r0": "long-run R0"} if is_sir else {})
            if not is_sir and "disease_free_r" in self.equilibria:
                headings["disease_free_r"] = "R when disease-free"
            headings |= {"mean_infectious_time": "mean infectious time", "stable": "stable state"}
            headings |= {name: f"{name}*" for name in self.scenario.process.compartments}
            tables["Equilibria"] = columns(self.equilibria, headings)
        return tables

    def _headline(self) -> str:
        if self.thresholds.empty:
            return "There is no single R0."
        now, scenario = self.thresholds.iloc[0], self.scenario
        is_sir = not (has_named_flows(scenario) or scenario.network or scenario.process.unchanged)
        without = ", without interventions or season" if scenario.process.unchanged else ""
        if scenario.network:
            text = f"On this network R0 {_equals(now['r0'])}{without}."
            if now.get("final_size", 0) > 0:
                text += (
                    f"\nA large outbreak from a few cases infects {now['final_size']:.2%} in "
                    f"the end{without}."
                )
        elif is_sir:
            people = f"the {figure(scenario.process.people[0, 0])} people who are susceptible"
            text = f"R0 {_equals(now['effective_r'])} among {people} at time 0."
        else:
            text = f"R0 {_equals(now['r0'])}{without}."
        limit = self.thresholds["r0"].get("continuous", now["r0"])
        if "r0" in scenario.given and not math.isclose(now["r0"], limit, rel_tol=0.005):
            text += f"\nThat is in steps of dt = {scenario.dt:.6g}."
            text += f" In continuous time R0 {_equals(limit)}."
        if not is_sir and not math.isclose(now["effective_r"], now["r0"], rel_tol=0.02):
            what = (
                "With all as it is"
                if scenario.process.unchanged
                else "Among the people as they are"
            )
            text += f"\n{what} at time 0, R {_equals(now['effective_r'])}."
        growth = now["effective_growth_rate"]
        if not is_sir and math.isclose(growth, now["growth_rate"], rel_tol=0.02):
            growth = now["growth_rate"]
        if growth and math.isfinite(growth):
            verb = "double" if growth > 0 else "halve"
            span = figure(math.log(2) / abs(growth))
            text += f"\nAt first, cases {verb} every {span} {scenario.calendar.units}."
        settles = len(self.equilibria) and self.equilibria["stable"].iloc[0] != "none"
        if settles and not has_named_flows(scenario):
            # The paper's R₀ is that of the population to which births and deaths lead.
            settled = scenario.process.births[0].bound / scenario.process.deaths[0].bound
            under = " under the interventions" if scenario.interventions else ""
            text += (
                f"\nIn the long run births and deaths lead to {figure(settled)} people.\n"
                f"For those, the long-run R0 {_equals(self.equilibria['r0'].iloc[0])}{under}."
            )
        return text


def _equals(value: float) -> str:
    return "is infinite" if math.isinf(value) else f"= {figure(float(value))}"


def _text_diagram(scenario: BaseScenario) -> str:
    """Chains of flows, each on a line of its own."""
    process, lines = scenario.process, []
    names, left = {OUT: "(out)"} | dict(enumerate(process.compartments)), list(process.flows)
    while left:
        place = left[0].source
        lines.append(f"[{names[place]}]")
        while flow := next((f for f in left if f.source == place and len(lines[-1]) < 70), None):
            left.remove(flow)
            place = flow.target
            lines[-1] += f" --{flow.label}--> " + (
                names[OUT] if place == OUT else f"[{names[place]}]"
            )
    return "\n".join(lines)
