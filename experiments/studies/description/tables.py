"""A description's tables. Whatever a model has no theory of goes into the notes."""

import dataclasses
import math
from contextlib import suppress

import pandas as pd

import meanfield
from frsir import Intervention, ScenarioError
from frsir.model.network_theory import edge_theory_obstacle
from frsir.model.sojourns import reproduction_number, transmissibility
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.everyday import doubts_about_naive
from frsir.scenarios.intervening import with_interventions
from frsir.scenarios.interventions import lasting
from meanfield.analysis.thresholds import rates_at

_MODELS = ("discrete", "continuous")


def equilibria_table(scenario: BaseScenario, notes: list[str]) -> pd.DataFrame:
    rows, names = {}, scenario.process.compartments
    for model in _MODELS:
        try:
            found = meanfield.equilibria(scenario, continuous=model == "continuous")
        except ScenarioError as error:
            notes.append(str(error))
            continue
        state = found.endemic or found.disease_free or dict.fromkeys(names, math.nan)
        rows[model] = {
            "r0": found.r0,
            "disease_free_r": math.nan if found.disease_free_r is None else found.disease_free_r,
            "mean_infectious_time": found.mean_infectious_time,
            "stable": found.stable or "none",
            **state,
        }
        if found.stable is None:
            notes.append(
                "There is no isolated equilibrium: where the people end up depends on the outbreak."
            )
        elif found.stable == "neither":
            notes.append("The endemic state is unstable, so waves go on for ever around it.")
        elif found.stable == "both":
            notes.append(
                "The disease-free state is stable too: a few cases fade, but many may last."
            )
        if found.has_other_endemic:
            notes.append(
                "Several endemic states are stable. The table has the one to which the people of "
                "time 0 lead."
            )
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


def thresholds_table(scenario: BaseScenario, notes: list[str]) -> pd.DataFrame:
    rows = {}
    for model in _MODELS:
        try:
            found = meanfield.thresholds(scenario, continuous=model == "continuous")
            rows[model] = dataclasses.asdict(found)
            if scenario.network:
                rates = rates_at(scenario.process.baseline, scenario, 0, model == "continuous")
                chances = transmissibility(rates)
                rows[model] |= {"transmissibility": chances.item()} if chances.size == 1 else {}
                rows[model]["final_size"] = meanfield.final_size(
                    _without_measures(scenario), continuous=model == "continuous"
                )
        except ScenarioError as error:
            notes.append(str(error))
    notes += doubts_about_naive(scenario.process.baseline)
    if scenario.process.quotas:
        notes.append("The reproduction numbers leave out the flows that have a total rate.")
    if not scenario.process.baseline.is_constant:
        notes.append("R0 and the growth rate hold the rates as they are at time 0.")
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


def _without_measures(scenario: BaseScenario) -> BaseScenario:
    if not scenario.process.unchanged:
        return scenario
    return scenario.resolved().changed({"interventions": None, "seasonality": None})


def stays_table(scenario: BaseScenario) -> pd.DataFrame:
    rows = {name: law.mean_and_median(scenario.dt) for name, law in scenario.laws.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "median"], dtype=float)
    return table.rename_axis("stay")


def interventions_table(scenario: BaseScenario) -> pd.DataFrame:
    """R in a naive population under each at its full strength, with the rates of its start."""
    named, baseline = scenario.interventions or {}, scenario.process.baseline
    cases = {name: ([each], each.start) for name, each in named.items()}
    if len(named) > 1:
        cases["(all at once)"] = list(named.values()), max(i.start for i in named.values())
    if scenario.seasonality and baseline.infections:
        for name, sign in (("(the season's peak)", 1), ("(the season's trough)", -1)):
            cases[name] = [Intervention(factor=1 + sign * scenario.seasonality["amplitude"])], 0
    table = pd.DataFrame(math.nan, pd.Index(list(cases), name="under"), list(_MODELS))
    if scenario.network and edge_theory_obstacle(baseline):
        return table
    for name, (acting, start) in cases.items():
        keys = {"interventions": dict(enumerate(map(lasting, acting))), "seasonality": None}
        process = with_interventions(baseline, vars(scenario) | keys)
        for model in _MODELS:
            with suppress(ScenarioError):  # a law that counts steps has no continuous form
                time = min(max(start, 0), scenario.t_end)
                rates = rates_at(process, scenario, time, model == "continuous")
                table.loc[name, model] = reproduction_number(rates, baseline.naive)
    return table


def offspring_table(scenario: BaseScenario) -> pd.DataFrame:
    """One row, or none where a case has no offspring that theory can tell."""
    try:
        rows = [vars(meanfield.offspring(scenario))]
    except ScenarioError:
        rows = []
    return pd.DataFrame(rows, columns=["mean", "dispersion", "generation_time"], dtype=float)
