"""Each cell of the manual's table of what works with what is tried."""

import re
import warnings

import pandas as pd
import pytest
from scipy import stats

import meanfield
from experiments import compare, log_likelihood, run_ensemble, run_replicate, validate
from frsir import Intervention, RandomGraph, Scenario, ScenarioError
from tests.support import ROOT

PLAIN = Scenario(
    susceptible=190, infected=10, contact_rate=1.5, recovery=stats.gamma(2, scale=0.8),
    t_end=4, dt=0.25,
).as_compartments()  # fmt: skip
FEATURES = {
    "groups": {
        "groups": ["a", "b"],
        "contacts": [[1, 0.5], [0.5, 1]],
        "people": {"S": [95, 95], "I": [5, 5], "R": [0, 0]},
    },
    "births and deaths": {"life_expectancy": 50},
    "interventions": {"interventions": {"measure": Intervention(start=2, factor=0.5)}},
    "a profile": {"infectiousness": {"I": [[0, 2], [1, 0.5]]}},
    "k": {"infectiousness_k": {"I": 0.5}},
    "a network": {"network": RandomGraph(mean_degree=5)},
}
RUNS = {"seed": 1, "workers": 1}
TASKS = {
    "the fast engine": lambda s: run_replicate(s, 0, seed=1),
    "the Mesa model": lambda s: run_replicate(s, 0, seed=1, engine="mesa"),
    "the continuous engine": lambda s: run_replicate(s, 0, seed=1, engine="continuous"),
    "`solve`": meanfield.solve,
    "`solve_continuous`": lambda s: meanfield.solve_continuous(s, tolerance=1e-3),
    "`thresholds`": meanfield.thresholds,
    "`equilibria`": meanfield.equilibria,
    "`final_size`": meanfield.final_size,
    "`die_out_chance`": meanfield.die_out_chance,
    "`offspring`": meanfield.offspring,
    "`fluctuations`": meanfield.fluctuations,
    "`validate`": lambda s: validate(s, populations=[2000], replicates=20, **RUNS),
    "fits and forecasts": lambda s: log_likelihood(
        s, pd.Series([12, 20], [1, 2]), observe="infection", particles=20, seed=1
    ),
    "`compare`": lambda s: compare({"a": s, "b": s.replace({"recovery.a": 1})}, 5, **RUNS),
    "uncertain keys": lambda s: run_ensemble(s, 3, uncertain={"recovery.a": (1, 2)}, **RUNS),
    "a network": lambda s: run_replicate(s.replace(FEATURES["a network"]), 0, seed=1),
}


def cells():
    page = (ROOT / "docs" / "what-works.md").read_text(encoding="utf-8")
    headings, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in re.findall(r"^\| .*", page, re.M)
    )
    return {
        (row[0], name): cell
        for row in rows
        for name, cell in zip(headings[1:], row[1:], strict=True)
    }


def test_the_table_has_every_feature_and_task():
    assert set(cells()) == {(task, feature) for task in TASKS for feature in FEATURES}


@pytest.mark.thorough
@pytest.mark.parametrize("task", TASKS)
def test_each_cell(task):
    found = {}
    for feature, keys in FEATURES.items():
        try:
            with warnings.catch_warnings(action="ignore"):
                TASKS[task](PLAIN.replace(keys))
            found[feature] = "yes"
        except ScenarioError:
            found[feature] = "no"
    assert found == {feature: cells()[task, feature] for feature in FEATURES}


@pytest.mark.thorough
def test_the_first_five_columns_combine():
    keys = {key: value for each in list(FEATURES.values())[:5] for key, value in each.items()}
    for task in ("the fast engine", "the Mesa model", "the continuous engine", "`fluctuations`"):
        assert TASKS[task](PLAIN.replace(keys, dt=0.05)).index[-1] == PLAIN.t_end
