import dataclasses
import math
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import meanfield
from frsir import FrsirWarning, RateTable, Scenario, ScenarioError, Sibuya, SurvivalTable
from frsir.scenarios.files import preset_names
from tests.support import PAPER, SMALL


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"susceptible": math.nan}, "susceptible = nan: give a finite number"),
        ({"infected": -1}, "infected = -1: give a finite number of 0 or more"),
        ({"recovered": True}, "recovered = True"),
        ({"birth_rate": math.inf}, "birth_rate = inf"),
        ({"death_rate": None}, "death_rate = None"),
        ({"dt": 0}, "dt = 0: give a finite number above 0"),
        ({"recovery.alpha": 0}, "recovery.alpha = 0: give a finite number above 0 and at most 1"),
        ({"recovery.alpha": 1.2}, "recovery.alpha = 1.2"),
        ({"recovery.mu": 4}, "above 1. The largest dt is 0.138"),
        ({"infection_rat": 1}, "'infection_rat'. Did you mean 'infection_rate'?"),
        ({"recovery.alhpa": 1}, "Did you mean 'alpha'?"),
        ({"recovery.initial_cases": "frist-jump"}, "Did you mean 'first-jump'?"),
        ({"recovery.law": "sibyua"}, "Did you mean 'sibuya'?"),
        ({"recovery.law": "gamma"}, "recovery.a is missing"),
        ({"recovery": 0.5}, "recovery = 0.5: give a law"),
        ({"recovery": stats.norm(1)}, "no weight at or below 0"),
        ({"recovery": stats.gamma(-1)}, "parameters that SciPy does not allow"),
        ({"t_end": 1, "dt": 0.3}, "use t_end = 1.2, or dt = 0.25"),
        ({"dt": 1e-9}, "past the limit of 10,000,000"),
        ({"population": 1e13}, "past the limit of 1e+12"),
        ({"infection_rate": lambda t: 5 - t}, "return a finite number of 0 or more"),
        ({"infection_rate": lambda: 1}, "must take one time"),
        ({"infection_rate": [[1, 0.1]]}, "infection_rate: the table starts too late"),
        ({"infection_rate": [[0, 1], [2, 1], [2, 3]]}, "time 2 is repeated"),
        ({"infection_rate": [0.1, 0.2]}, "is no table"),
        ({"initial_ages": {0: 3, 1: 3}}, "adds up to 6"),
        ({"initial_ages": {0.3: 1}}, "give 0.25 or 0.5"),
        ({"recovery": {"law": "fixed", "duration": 1}, "initial_ages": {2: 1}}, "nobody stays"),
    ],
)
def test_bad_values_name_the_key_and_the_way_out(changes, message):
    with pytest.raises(ScenarioError, match=re.escape(message)):
        SMALL.replace(changes)


def test_the_steps_that_an_error_names_do_work():
    with pytest.raises(ScenarioError) as error:
        SMALL.replace({"recovery.mu": 4})
    largest, suggested = map(
        float, re.search(r"dt is (\S+); dt = (\S+) works", str(error.value)).groups()
    )
    assert SMALL.replace({"recovery.mu": 4}, dt=suggested).dt <= largest <= 4 ** (-1 / 0.7)
    edge = SMALL.replace({"recovery.mu": 4}, dt=4 ** (-1 / 0.7), t_end=4 ** (-1 / 0.7))
    assert edge.recovery.recovery_chance(edge.dt) == 1


@pytest.mark.parametrize(("t_end", "dt"), [(0.3, 0.1), (1, 1 / 3), (3, 1)])
def test_three_steps_give_four_rows(t_end, dt):
    times = meanfield.solve(SMALL.replace(t_end=t_end, dt=dt, infection_rate=1e-3)).index
    assert len(times) == 4
    assert times[-1] == t_end


def test_times_can_be_looked_up_as_typed():
    assert {0.15, 0.3, 7.35, 99.95} <= set(PAPER.times)


def test_scenarios_are_frozen_and_keyword_only():
    with pytest.raises(dataclasses.FrozenInstanceError):
        SMALL.dt = 1
    with pytest.raises(TypeError):
        Scenario(99, 1)
    assert SMALL.replace() == SMALL
    assert SMALL.replace(recovery=stats.gamma(2)) == SMALL.replace(
        recovery={"law": "gamma", "a": 2}
    )


@pytest.mark.parametrize("rate", [0.02, [[0, 0.02], [3, 0.01]], lambda t: 0.02 / (1 + t)])
def test_scaling_keeps_the_epidemic_per_head(rate):
    scenario = SMALL.replace(infection_rate=rate, birth_rate=rate, death_rate=0.001)
    small, large = (meanfield.solve_continuous(scenario.scaled(n)) / n for n in (100, 1e7))
    np.testing.assert_allclose(small, large, rtol=1e-6)


def test_rounding_keeps_the_total_and_the_first_case():
    rounded = PAPER.rounded()
    assert (rounded.susceptible, rounded.infected) == (99, 1)
    for size in (1e3, 3e5, 7e9):
        scaled = PAPER.scaled(size)
        assert scaled.rounded() is scaled
    aged = SMALL.replace(initial_ages={0: 1 / 3, 1: 1 / 3, 2: 1 / 3}).rounded()
    np.testing.assert_allclose([each.people for each in aged.grid.cohorts], [4, 3, 3])
    assert aged.rounded() is aged


@pytest.mark.parametrize(
    "rate",
    [
        [(0, 1), (0.6, 3)],
        {0: 1, 0.6: 3},
        pd.Series([1, 3], [0, 0.6]),
        pd.DataFrame({"time": [0, 0.6], "value": [1, 3]}),
        RateTable([0, 0.6, 50], [1, 3, 9]),
        lambda t: 1 if t < 0.6 else 3,
    ],
)
def test_a_jump_inside_a_step_is_integrated_exactly(rate):
    births = SMALL.replace(birth_rate=rate, t_end=1).grid.births[:, 0]
    np.testing.assert_allclose(births, [0, 0.25, 0.25, 0.1 + 0.45, 0.75], rtol=1e-10)


def test_each_step_integrates_its_own_interval():
    scenario = SMALL.replace(death_rate=lambda t: 1 + math.sin(3 * t))
    exact = np.diff(scenario.times - np.cos(3 * scenario.times) / 3)
    np.testing.assert_allclose(scenario.grid.death_chance[1:, 0], 1 - np.exp(-exact), rtol=1e-10)


def test_a_survival_table_that_ends_early_is_pointed_out():
    with pytest.warns(FrsirWarning, match="0.2 left, who never recover"):
        SMALL.replace(recovery=SurvivalTable([0, 1], [1, 0.2]))


def test_presets():
    assert Scenario(
        susceptible=99.5, infected=0.5, birth_rate=0.1, infection_rate=0.02, death_rate=0.001,
        recovery=Sibuya(0.7, 1.0, "first-jump"), t_end=100, dt=0.05,
    ) == PAPER  # fmt: skip
    assert preset_names() == [
        "ages",
        "chronic",
        "classic",
        "fading",
        "lockdown",
        "network",
        "paper",
        "schools",
        "seir",
        "sis",
    ]
    for name in preset_names():
        I = meanfield.solve(Scenario.load(name))["I"]
        assert I.max() > 10 * I.iloc[0]
    with pytest.raises(ScenarioError, match="Did you mean 'paper'"):
        Scenario.load("papr")
