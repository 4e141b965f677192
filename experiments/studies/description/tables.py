"""A description's tables. Whatever a model has no theory of goes into the notes."""

import dataclasses
import math

import pandas as pd

import meanfield
from frsir import ScenarioError
from frsir.model.sojourns import transmissibility
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.everyday import doubts_about_naive
from meanfield.analysis.thresholds import held_rates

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
                chances = transmissibility(held_rates(scenario, continuous=model == "continuous"))
                rows[model] |= {"transmissibility": chances.item()} if chances.size == 1 else {}
                rows[model]["final_size"] = meanfield.final_size(
                    scenario, continuous=model == "continuous"
                )
        except ScenarioError as error:
            notes.append(str(error))
    notes += doubts_about_naive(scenario.process)
    if not scenario.process.is_constant:
        notes.append("R0 and the growth rate hold the rates as they are at time 0.")
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


def stays_table(scenario: BaseScenario) -> pd.DataFrame:
    rows = {name: law.mean_and_median(scenario.dt) for name, law in scenario.laws.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "median"], dtype=float)
    return table.rename_axis("stay")
