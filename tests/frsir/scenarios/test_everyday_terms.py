"""R₀, contact rates, medians, means, life expectancy and dates, and that what is given is held."""

import dataclasses
import datetime
import inspect
import math
import pickle
import re

import pandas as pd
import pytest
from scipy import optimize, stats

import meanfield
from experiments import load, run_ensemble, sweep
from frsir import (
    Exponential,
    FixedDuration,
    FrsirWarning,
    Infection,
    MittagLeffler,
    RateTable,
    Scenario,
    ScenarioError,
    Sibuya,
)
from tests.support import LAWS, SMALL, TWO_GROUPS

GAMMA = {"law": "gamma", "mean": 6, "sd": 2}
FLU = Scenario(population=1e6, infected=10, r0=1.8, recovery=GAMMA, t_end=400, dt=0.02)
SHORT = FLU.replace(t_end=30, dt=0.5)


@pytest.mark.parametrize("changes", [{}, {"recovery.mean": 9}, {"recovery.median": 3}])
def test_r0_sets_the_final_size_whatever_the_law_becomes(changes):
    expected = optimize.brentq(lambda z: z + math.expm1(-1.8 * z), 0.1, 1)
    scenario = FLU.replace(changes)
    assert expected == pytest.approx(0.732, abs=5e-4)
    assert meanfield.solve(scenario)["R"].iloc[-1] / 1e6 == pytest.approx(expected, abs=3e-3)
    continuous = meanfield.solve_continuous(scenario.replace(dt=1))
    assert continuous["R"].iloc[-1] / 1e6 == pytest.approx(expected, abs=2e-5)
    assert scenario.recovery.distribution.std() == pytest.approx(2)


def test_a_saved_result_remembers_the_keys_as_given(tmp_path):
    scenario = SHORT.replace(life_expectancy=500, time_unit="days", start_date="2024-03-01")
    run_ensemble(scenario, 3, seed=1, out=tmp_path)
    loaded = load(tmp_path).scenario
    assert (loaded.r0, loaded.recovery.to_dict(), loaded.given) == (1.8, GAMMA, scenario.given)
    assert loaded.replace({"recovery.mean": 9}) == scenario.replace({"recovery.mean": 9})
    assert run_ensemble(scenario.resolved(), 5, out=tmp_path, resume=True).replicates == 5


def test_saved_tables_have_dates(tmp_path, frsir):
    scenario = SHORT.replace(start_date="2024-02-27")
    result = run_ensemble(scenario, 3, seed=1, record_every=4, out=tmp_path)
    dates = pd.read_csv(tmp_path / "summary.csv")["date"]
    assert list(dates[:3]) == ["2024-02-27", "2024-02-29", "2024-03-02"]
    pd.testing.assert_frame_equal(load(tmp_path).summary, result.summary)
    lines = frsir("solve classic --set start_date=2024-02-27 --set dt=0.25").out.splitlines()
    assert lines[2].endswith(",2024-02-27T06:00:00")
    with pytest.raises(ScenarioError, match="past the year 9999"):
        scenario.replace(time_unit="year", t_end=8000)


@pytest.mark.parametrize("preset", ["chronic", "seir"])
@pytest.mark.browser
def test_the_live_pages_sliders_overrule_what_is_held(preset):
    from abm.mesa_model import app

    changes = {"r0": 2, "recovery.median": 3, "life_expectancy": 500, "population": 500}
    scenario = Scenario.load(preset, changes)
    sliders = {key: each["value"] for key, each in app.controls(scenario, 1).items()}
    (key,) = (key for key in sliders if key.endswith("infection_rate"))
    model = app.live_model(scenario, lambda _: None)(**sliders | {key: 2.0})
    assert meanfield.thresholds(model.epidemic, continuous=True).r0 == pytest.approx(4)


@pytest.mark.parametrize("law", ["gamma", "lognorm", "weibull_min", "fisk", "invgauss"])
@pytest.mark.parametrize("size", ["mean", "median"])
def test_scipy_laws_by_their_summaries(law, size):
    found = SMALL.replace(recovery={"law": law, size: 6, "sd": 2.5}).recovery.distribution
    assert (getattr(found, size)(), found.std()) == pytest.approx((6, 2.5), rel=1e-8)
    shaped = SMALL.replace(recovery={"law": law, size: 6, "shape": 3}).recovery
    assert (getattr(shaped.distribution, size)(), shaped.parameters[0][1]) == pytest.approx((6, 3))


@pytest.mark.parametrize(
    "law",
    [
        Sibuya(0.7, median=6),
        MittagLeffler(0.3, median=6),
        Sibuya(1, median=6),
        Exponential(median=6),
    ],
)
def test_a_median_is_the_median(law):
    assert law.sf(6.0) == pytest.approx(0.5, abs=1e-12)


def test_sweeping_alpha_keeps_the_median_and_r0():
    base = SHORT.replace(recovery=Sibuya(0.7, median=6), life_expectancy=300)
    for alpha in (0.4, 0.9):
        changed = base.replace({"recovery.alpha": alpha})
        assert changed.recovery.sf(6.0) == pytest.approx(0.5)
        assert meanfield.equilibria(changed, continuous=True).r0 == pytest.approx(1.8)
    assert base.replace({"recovery.mu": 0.5}).recovery == Sibuya(0.7, 0.5)
    assert Exponential(mean=4) == Exponential(0.25)
    assert FixedDuration(mean=4) == FixedDuration(4)
    table = sweep(SHORT, {"r0": [0.5, 3]}, replicates=20, seed=1, take_off=50).table
    assert table["infections_mean"][1] > 100 * table["infections_mean"][0]


def test_each_everyday_key_against_the_long_way():
    long_way = Scenario(
        susceptible=940,
        infected=10,
        recovered=50,
        infection_rate=[[0, 0.5 / 1024], [4, 0.25 / 1024]],
        birth_rate=1000 / 64,
        death_rate=1 / 64,
        recovery=stats.gamma(9, scale=2 / 3),
        t_end=10,
        dt=0.5,
    )
    short = Scenario(
        population=1000, infected=10, recovered=50, contact_rate=[[0, 500 / 1024], [4, 250 / 1024]],
        life_expectancy=64, recovery=GAMMA, t_end=10, dt=0.5,
    )  # fmt: skip
    for one, other in (
        (short, long_way),
        (short.scaled(1e6), long_way.scaled(1e6)),
        (short.as_compartments(), long_way),
    ):
        assert meanfield.solve(one).to_numpy() == pytest.approx(meanfield.solve(other).to_numpy())
    assert short.replace(infected=100).population == 1000
    assert short.replace(susceptible=40).population == 100
    assert short.scaled(333).rounded().population == 333
    assert short.replace(death_rate=0).birth_rate == long_way.birth_rate
    assert long_way.replace(life_expectancy=10).birth_rate == 100
    assert short.replace(infection_rate=[[0, 1e-3]]).contact_rate is None
    assert pickle.loads(pickle.dumps(short)).given == short.given
    assert dataclasses.replace(short, infected=20).susceptible == 930
    assert dataclasses.replace(long_way, infected=20).population == 1010


@pytest.mark.parametrize("name", ["gamma", "walk"])
def test_r0_scales_all_infection_flows_together(name):
    scenario = TWO_GROUPS.replace(r0=2.5, onset=LAWS[name])
    for each in (scenario, scenario.scaled(1e6), scenario.replace({"recovery.alpha": 0.9})):
        assert meanfield.thresholds(each, continuous=name == "gamma").r0 == pytest.approx(
            2.5, rel=1e-3
        )
        assert each.rates["infection.infection_rate"] == pytest.approx(
            4 * each.rates["breakthrough.infection_rate"]
        )
    lockdown = scenario.replace(r0=[[0, 2.5], [3, 0.5]]).rates["infection.infection_rate"]
    assert lockdown.values[0] == pytest.approx(5 * lockdown.values[1])
    lone = Scenario.load("sis", {"infection": Infection("S", "I", "I"), "r0": 3})
    assert meanfield.thresholds(lone, continuous=True).r0 == pytest.approx(3)
    assert lone.replace({"infection.contact_rate": 0.8}) == Scenario.load("sis")


def test_dated_tables_follow_the_calendar(tmp_path):
    dates = pd.to_datetime(["2024-02-26", "2024-03-18"])
    scenario = SHORT.replace(
        contact_rate=pd.Series([0.4, 0.1], dates), start_date=datetime.date(2024, 3, 4)
    )
    assert scenario.contact_rate == RateTable([0, 14], [0.4, 0.1])
    run_ensemble(scenario, 1, seed=1).save(tmp_path)
    weekly = load(tmp_path).scenario.replace(time_unit="week", start_date="2024-02-26")
    assert weekly.contact_rate == RateTable([0, 3], [0.4, 0.1])
    assert weekly.calendar.axis == "weeks since 26 February 2024"
    with pytest.raises(ScenarioError, match="a start_date at or after the first row"):
        scenario.replace(start_date="2024-01-01")


def test_a_file_in_everyday_terms(tmp_path):
    (tmp_path / "my.toml").write_text(
        "population = 1e6\ninfected = 10\nR0 = 1.8\nt_end = 400\ndt = 0.02\nstart_date = "
        "2024-03-01\n"
        "time_unit = day\n[recovery]\nlaw = gamma\nmean = 6\nsd = 2\n"
    )
    assert Scenario.load(tmp_path / "my.toml") == FLU
    assert Scenario.load(tmp_path / "my.toml", {"population": 2e6}).infected == 20


def test_a_population_that_rescales_a_count_of_the_same_command_says_so():
    with pytest.warns(FrsirWarning, match="infected too: each is multiplied by 100"):
        assert Scenario.load("classic", {"population": 9.96e5, "infected": 10}).infected == 1000


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"r0": 2, "contact_rate": 1}, "contact_rate and r0 say the same thing"),
        (
            {"recovery.mean": 2, "recovery.median": 2},
            "recovery.median and recovery.mean say the same",
        ),
        ({"recovery.shape": 2, "recovery.sd": 2}, "recovery.shape and recovery.sd say the same"),
        ({"life_expectancy": 70, "death_rate": 0.1}, "death_rate says it again"),
        ({"recovery": Sibuya(0.7, median=6)}, "Give contact_rate instead, or add deaths"),
        ({"recovery": {"alpha": 0.7, "mean": 6}}, "no finite mean. Give its median"),
        (
            {"recovery": {"law": "lomax", "shape": 0.5, "mean": 6}},
            "recovery.mean = 6 is not possible",
        ),
        ({"recovery": {"law": "lomax", "mean": 6, "sd": 2}}, "No lomax law has recovery.sd = 2"),
        ({"recovery": {"law": "exponential"}}, "recovery.rate is missing"),
        ({"infected": 2e6}, "is less than the 2e+06"),
        ({"beta": 0.5}, "Give contact_rate for β"),
        ({"R_0": 2}, "Give r0 for R₀"),
        ({"gamma": 0.2}, "recovery.rate or recovery.mean"),
        ({"time_unit": "fortnight"}, "Unknown time_unit"),
        ({"start_date": "03/04/2024"}, "give a day like 2024-03-31"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(ScenarioError, match=re.escape(message)):
        SHORT.replace(changes)


@pytest.mark.parametrize(
    ("key", "hint"), [("beta", "contact_rate"), ("R0", "r0"), ("gamma", "law")]
)
def test_hints_in_the_constructor(key, hint):
    with pytest.raises(TypeError, match=f"Give .*{hint}"):
        Scenario(population=10, infected=1, recovery=GAMMA, t_end=1, dt=1, **{key: 2})
    assert "infection_rate" in inspect.signature(Scenario).parameters
