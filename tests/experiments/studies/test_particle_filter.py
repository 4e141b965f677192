import collections
import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments import log_likelihood, run_ensemble
from frsir import Exponential, FrsirWarning, Scenario, ScenarioError, Sibuya
from tests.support import BUSY, ROOT, z_limit

CONSETT = ROOT / "examples" / "data" / "consett_1948.csv"
TOWN = Scenario(
    susceptible=23_277, infected=1, recovered=14_722, contact_rate=3.629251,
    recovery=Exponential(2), t_end=53, dt=1 / 7, time_unit="week",
)  # fmt: skip
MEASLES = {
    "observe": "recoveries",
    "noise": "negative-binomial",
    "reporting": 0.0556942,
    "dispersion": 10,
}
FEW = Scenario(
    susceptible=3, infected=1, infection_rate=0.2, recovery=Sibuya(0.5, 0.6), t_end=6, dt=1
)


@pytest.mark.thorough
def test_consett():
    counts = pd.read_csv(CONSETT, index_col="week").loc[:42, "cases"]
    found = log_likelihood(TOWN, counts, **MEASLES, particles=200_000, seed=1)
    assert found == pytest.approx(-104.33, abs=0.15)


def by_enumeration(counts, observe, chance_of, resets=True):
    """Follow every person's clock through every jump, self-jump and infection."""
    w, alpha, r = -math.expm1(-0.2), 0.5, 0.6
    states = {(3, (0,), 0): 1.0}  # the susceptible, the cases' clocks, and the infections counted
    for step in range(1, 7):
        following = collections.defaultdict(float)
        for (S, clocks, cases), chance in states.items():
            fates = [
                [
                    ((k + 1,), 1 - alpha / (k + 1)),
                    ((0 if resets else k + 1,), alpha / (k + 1) * (1 - r)),
                    ((), alpha / (k + 1) * r),
                ]
                for k in clocks
            ]
            for new in range(S + 1):
                p, n = w * len(clocks), S
                infected = chance * math.comb(n, new) * p**new * (1 - p) ** (n - new)
                for fate in itertools.product(*fates):
                    left = tuple(sorted(sum((each for each, _ in fate), (0,) * new)))
                    following[S - new, left, cases + new] += infected * math.prod(
                        q for _, q in fate
                    )
        states = following
        if step in counts:
            states = collections.defaultdict(float)
            for (S, clocks, cases), chance in following.items():
                truth = cases if observe == "incidence" else len(clocks)
                known = not math.isnan(counts[step])
                states[S, clocks, 0] += chance * (chance_of(counts[step], truth) if known else 1)
    return sum(states.values())


@pytest.mark.parametrize(
    ("observe", "counts", "dispersion"),
    [
        ("I", {1: 1, 2: 3, 4: math.nan, 5: 0, 6: 2}, None),
        ("incidence", {2: 1, 4: math.nan, 6: 1}, 2.5),
    ],
)
def test_against_every_path_of_four_people_with_a_heavy_tail(observe, counts, dispersion):
    def chance_of(count, truth):
        if dispersion is None or not truth:
            return stats.poisson.pmf(count, 0.8 * truth)
        return stats.nbinom.pmf(count, dispersion, dispersion / (dispersion + 0.8 * truth))

    how = {"observe": observe, "reporting": 0.8, "dispersion": dispersion}
    runs = np.exp([log_likelihood(FEW, counts, **how, particles=20_000, seed=k) for k in range(50)])
    error = runs.std(ddof=1) / len(runs) ** 0.5
    assert abs(runs.mean() - by_enumeration(counts, observe, chance_of)) < z_limit(2) * error
    assert abs(runs.mean() - by_enumeration(counts, observe, chance_of, False)) > z_limit(2) * error


@pytest.mark.filterwarnings("ignore:All 5 particles")
@pytest.mark.thorough
def test_five_particles_are_unbiased_too():
    counts = {1: 1, 2: 3, 3: 0, 4: 2, 5: 0, 6: 2}
    runs = np.exp(
        [log_likelihood(FEW, counts, observe="I", particles=5, seed=k) for k in range(600)]
    )
    exact, error = by_enumeration(counts, "I", stats.poisson.pmf), runs.std() / len(runs) ** 0.5
    assert abs(runs.mean() - exact) < z_limit(1) * error < 0.25 * exact


@pytest.mark.thorough
def test_groups_pools_and_every_kind_of_flow_against_plain_averaging():
    scenario = BUSY.scaled(1e5).rounded()
    runs = run_ensemble(scenario, 4000, seed=1, flows=True, record_every=scenario.steps // 4)
    truth = runs.paths["treatment"].sel(group="old").to_numpy()[:, 1:]
    counts = pd.Series(truth[0], runs.summary.index[1:])
    chances = stats.poisson.pmf(truth[0], truth[1:]).prod(axis=1)
    how = {"observe": "treatment[old]", "particles": 300}
    found = np.exp([log_likelihood(scenario, counts, **how, seed=k) for k in range(12)])
    error = math.hypot(stats.sem(chances), stats.sem(found))
    assert abs(found.mean() - chances.mean()) < z_limit(1) * error < 0.4 * chances.mean()


def test_a_filter_whose_particles_all_die_says_where():
    with pytest.warns(FrsirWarning, match="died at observation 2 of 3, the count of 4 at time 3"):
        found = log_likelihood(
            FEW.replace(susceptible=0), {1: 0, 2: None, 3: 4, 4: 0}, observe="incidence"
        )
    assert found == -math.inf


def test_files_dates_and_series_agree():
    how = MEASLES | {"particles": 2000, "seed": 3}
    table, dated = pd.read_csv(CONSETT, parse_dates=["date"]), TOWN.replace(start_date="1947-12-26")
    by_week = log_likelihood(TOWN, table.set_index("week")["cases"], **how)
    assert by_week > -200
    assert log_likelihood(TOWN, CONSETT, **how) == by_week
    assert log_likelihood(dated, CONSETT, **how) == by_week
    assert log_likelihood(dated, table.set_index("date")["cases"], **how) == by_week
    assert log_likelihood(TOWN, CONSETT, **how | {"seed": 4}) != by_week
    with pytest.raises(ScenarioError, match="such as start_date = 1947-12-26"):
        log_likelihood(TOWN, table.set_index("date")["cases"], **how)


@pytest.mark.parametrize(
    ("labels", "days"),
    [
        (["2024-W01", "2024-W02", "2024-W03"], [7, 14, 21]),
        (pd.period_range("2024-01-01", periods=3, freq="W"), [7, 14, 21]),
        (pd.period_range("2024-01-01", periods=3, freq="M"), [31, 60, 91]),
    ],
)
def test_a_flow_in_a_named_week_or_month_is_counted_to_its_end(labels, days):
    town = TOWN.replace(
        time_unit="day", contact_rate=0.5, recovery=Exponential(0.3), t_end=91, dt=1
    )
    counts, how = pd.Series([1, 2, 4], labels), MEASLES | {"seed": 1}
    with pytest.raises(ScenarioError, match="such as start_date = 2024-01-01"):
        log_likelihood(town, counts, **how)
    found = log_likelihood(town.replace(start_date="2024-01-01"), counts, **how)
    assert found == log_likelihood(town, counts.set_axis(days), **how)


def test_dates_with_spaces_and_a_gap(tmp_path):
    (tmp_path / "c.csv").write_text("date,cases\n2 Jan 2024,1\n3 Jan 2024,\n4 Jan 2024,2\n")
    dated, how = FEW.replace(start_date="2024-01-01"), {"observe": "I", "seed": 1}
    assert log_likelihood(dated, tmp_path / "c.csv", **how) == log_likelihood(
        FEW, {1: 1, 3: 2}, **how
    )


def test_a_row_that_is_absent_from_a_flow_is_pointed_out():
    with pytest.warns(FrsirWarning, match="time 5 is taken to cover all the time since 3"):
        log_likelihood(FEW, {1: 0, 2: 1, 3: 0, 5: 1}, observe="incidence", seed=1)


@pytest.mark.parametrize(
    ("counts", "more", "message"),
    [
        ({1: 2.5}, {}, "2.5 is no count"),
        ({1: -1}, {}, "-1 is no count"),
        ({1.5: 1}, {}, "falls between steps"),
        ({7: 1}, {}, "Use t_end = 7"),
        ({-1: 1}, {}, "before time 0"),
        ({2: 1, 1: 1}, {}, "out of order"),
        ({1: None}, {}, "no counts"),
        ([1, 2], {}, "a pandas Series by time"),
        ({0: 1, 1: 1}, {"observe": "incidence"}, "no incidence at time 0"),
        ({1: 1}, {"observe": "cases"}, "Unknown compartment or flow"),
        ({1: 1}, {"observe": "I[old]"}, "Unknown group"),
        ({1: 1}, {"noise": "normal"}, "Unknown noise"),
        ({1: 1}, {"noise": "negative-binomial"}, "needs a dispersion"),
        ({1: 1}, {"noise": "poisson", "dispersion": 3}, "has no dispersion"),
        ({1: 1}, {"reporting": 30}, "at most 1"),
        ({1: 1}, {"particles": 1e7}, "use at most"),
    ],
)
def test_bad_input(counts, more, message):
    with pytest.raises(ScenarioError, match=message):
        log_likelihood(
            FEW.replace(dt=0.5 if "particles" in more else 1), counts, **{"observe": "I"} | more
        )
