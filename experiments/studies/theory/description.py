"""A scenario's key numbers, for `frsir describe`."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

import meanfield
from experiments.output.page import Page, columns, figure, scenario_facts
from experiments.output.result import Result
from experiments.studies.theory.predictions import time_step_error
from frsir import Scenario, ScenarioError
from frsir.scenario import whole_people

if TYPE_CHECKING:
    pass


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Description(Result):
    """What `frsir describe` finds. A value that does not exist is None, with a note."""

    kind = "description"

    recovery_chance: float
    largest_dt: float | None
    die_out_chance: float | None
    time_step_error: float | None
    equilibria: pd.DataFrame

    def page(self, full: bool) -> Page:
        error, table = self.time_step_error, self.equilibria
        facts = scenario_facts(self.scenario) | {
            "chance r that a jump is a recovery": figure(self.recovery_chance),
            "largest dt": "any (this law sets no limit)"
            if self.largest_dt is None
            else f"{self.largest_dt:.6g}",
            "chance of dying out": figure(self.die_out_chance),
            "time-step error": "–"
            if error is None
            else f"I is up to {100 * error:.3g} people in 100 from the continuous model",
        }
        numbers = {"equilibria": table}
        if table.empty:
            return Page("Description", "There is no single R0.", facts, {}, numbers)
        headings = {"model": "model", "r0": "R0", "mean_infectious_time": "mean infectious time"}
        headings |= {"stable": "stable state", "S": "S*", "I": "I*", "R": "R*"}
        headline = self._r0_in_words()
        if table["stable"].iloc[0] != "none":
            headings["r0"] = "long-run R0"
        return Page(
            "Description", headline, facts, {"Equilibria": columns(table, headings)}, numbers
        )

    def _r0_in_words(self) -> str:
        """The paper's R₀ is that of the population to which births and deaths lead."""
        row, scenario = self.equilibria.iloc[0], self.scenario
        people = f"the {figure(scenario.susceptible)} people who are susceptible at time 0"
        if row["stable"] == "none":
            return f"R0 = {figure(float(row['r0']))} among {people}."
        discrete = row.name == "discrete"
        contact = (
            scenario.grid.pair_chance[1] / scenario.dt if discrete else scenario.curves[1].bound
        )
        present = contact * scenario.susceptible * row["mean_infectious_time"]
        settled = scenario.curves[0].bound / scenario.curves[2].bound
        return (
            f"R0 = {figure(float(present))} among {people}. In the long run births and deaths lead "
            f"to {figure(settled)} people, for whom the long-run R0 = {figure(float(row['r0']))}."
        )


def describe(scenario: Scenario) -> Description:
    law, notes, rows = scenario.recovery, [], {}
    for model in ("discrete", "continuous"):
        try:
            found = meanfield.equilibria(scenario, continuous=model == "continuous")
        except ScenarioError as error:
            notes.append(str(error))
            continue
        state = found.endemic or found.disease_free or dict.fromkeys("SIR", math.nan)
        rows[model] = {
            "r0": found.r0,
            "mean_infectious_time": found.mean_infectious_time,
            "stable": found.stable or "none",
            **state,
        }
        if found.stable is None:
            notes.append("Without deaths there is no isolated equilibrium; R0 is that at time 0.")

    rounded, rounding = whole_people(scenario)
    try:
        die_out = meanfield.die_out_chance(rounded)
        notes += [f"For the chance of dying out: {note}" for note in rounding]
    except ScenarioError as error:
        die_out = None
        notes.append(str(error))
    if law.initial_cases == "first-jump":
        notes.append("Under the first-jump rule a smaller dt does not shrink the time-step error.")
    step_error = time_step_error(scenario)
    return Description(
        scenario=scenario,
        notes=list(dict.fromkeys(notes)),
        recovery_chance=law.recovery_chance(scenario.dt),
        largest_dt=law.largest_dt() if law.largest_dt() < math.inf else None,
        die_out_chance=die_out,
        time_step_error=None if math.isnan(step_error) else step_error,
        equilibria=pd.DataFrame.from_dict(rows, orient="index").rename_axis("model"),
    )
