"""Ensembles and sweeps in which each run has its own draw."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments import fit_durations, load, run_ensemble, run_replicate, sweep
from experiments.running import drawn_runs
from frsir import Exponential, FrsirWarning, RandomGraph, Scenario, ScenarioError, Sibuya
from tests.fitted_outbreak import RATE, WARD, ward_fit
from tests.support import LEVEL, SMALL, TWO_GROUPS, assert_same_numbers, fit_p

pytestmark = pytest.mark.filterwarnings("ignore:.*A run took off if")

KEYS = {"infection_rate": stats.lognorm(0.3, scale=0.02), "recovery.alpha": (0.6, 0.9)}
FILE = """
susceptible = 90
infected = 10
infection_rate = 0.02
t_end = 10
dt = 0.25
[recovery]
alpha = 0.7
[uncertain]
infection_rate = "lognorm(0.3, scale=0.02)"
recovery.alpha = [0.6, 0.9]
"""


def shows_its_keys(scenario, rng, extra=0):
    path = np.zeros((scenario.steps + 1, 3))
    path[-1] = scenario.infection_rate, scenario.infected, scenario.recovery.alpha + extra
    return path


def drawn(uncertain, runs=300, scenario=SMALL, **how):
    how = {"seed": 1, "workers": 1, "take_off": 20} | how
    return run_ensemble(scenario, runs, uncertain=uncertain, **how)


def test_each_run_has_the_draw_in_its_row_and_the_draws_have_their_laws():
    keys = KEYS | {"infected": stats.poisson(8), "engine.extra": (0, 1)}
    found = drawn(keys, 1100, engine=shows_its_keys).outcomes
    assert found["final_S"].equals(found["infection_rate"])
    assert found["final_I"].equals(found["infected"])
    assert np.allclose(found["final_R"], found["recovery.alpha"] + found["engine.extra"])
    assert stats.kstest(found["infection_rate"], KEYS["infection_rate"].cdf).pvalue > LEVEL
    assert stats.kstest(found["infection_rate"], stats.lognorm(0.3, scale=0.022).cdf).pvalue < LEVEL
    assert stats.kstest(found["recovery.alpha"], stats.uniform(0.6, 0.3).cdf).pvalue > LEVEL
    assert fit_p(found["infected"], stats.poisson(8)) > LEVEL
    assert stats.spearmanr(found["infection_rate"], found["recovery.alpha"]).pvalue > LEVEL
    assert found["recovery.alpha"].is_unique


@pytest.mark.parametrize("engine", ["fast", "mesa", "continuous"])
@pytest.mark.thorough
def test_survivors_are_a_mixture_of_binomials(engine):
    """With one death rate for each run, the survivors of 20 have a law that an integral gives."""
    quiet = Scenario(
        susceptible=20, infected=0, infection_rate=0, recovery=Exponential(1), t_end=1, dt=0.5
    )
    left = drawn({"death_rate": (0, 2)}, 500, quiet, engine=engine).outcomes["final_S"]
    rates = np.linspace(0, 2, 2001)[1::2]
    chances = stats.binom.pmf(np.arange(21)[:, None], 20, np.exp(-rates)).mean(axis=1)
    assert fit_p(left, stats.rv_discrete(values=(range(21), chances / chances.sum()))) > LEVEL
    assert fit_p(left, stats.binom(20, np.exp(-1))) < LEVEL


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [
        (TWO_GROUPS, {"onset.scale": (0.3, 0.6)}),
        (
            SMALL.replace(birth_rate=0, death_rate=0, network=RandomGraph(mean_degree=5)),
            {"infection_rate": (0.1, 0.5), "network.mean_degree": (3, 8)},
        ),
    ],
)
def test_a_run_can_be_made_again_alone(scenario, keys):
    found = drawn(keys, 6, scenario, flows=True)
    alone = run_replicate(scenario, 4, seed=1, uncertain=keys, flows=True)
    assert alone["R"].iloc[-1] == found.outcomes["final_R"][4]
    assert not alone.equals(run_replicate(scenario, 4, seed=1, flows=True))


def test_the_numbers_are_the_same_on_any_workers_and_after_a_resume(tmp_path, monkeypatch):
    whole = drawn(KEYS)
    assert_same_numbers(whole, drawn(KEYS, workers=2))
    drawn(KEYS, 70, out=tmp_path)
    assert_same_numbers(whole, drawn(KEYS, out=tmp_path, resume=True))
    assert_same_numbers(whole, load(tmp_path))
    assert load(tmp_path).uncertain == whole.uncertain
    for other in (None, KEYS | {"recovery.alpha": (0.55, 0.95)}):
        with pytest.raises(ScenarioError, match="uncertain was infection_rate"):
            drawn(other, 400, out=tmp_path, resume=True)
    monkeypatch.setattr(drawn_runs, "_MANY_RUNS", 0)
    assert_same_numbers(whole, drawn(KEYS, workers=2))


def test_a_key_has_its_draws_whatever_other_keys_there_are():
    alone = drawn({"recovery.alpha": (0.6, 0.9)}, 5).outcomes["recovery.alpha"]
    assert alone.equals(drawn(KEYS, 9).outcomes["recovery.alpha"][:5])


def test_rows_of_a_table_stay_whole_and_are_used_equally(tmp_path):
    table = pd.DataFrame({"infection_rate": np.linspace(0.01, 0.03, 7), "infected": range(1, 8)})
    table.assign(chain=0).rename_axis("draw").to_csv(tmp_path / "draws.csv")
    for given in (table, tmp_path / "draws.csv"):
        found = drawn(given, 21)
        used = found.outcomes.groupby(list(table)).size()
        assert used.tolist() == [3] * 7
        assert np.allclose(used.index.to_frame(), table)
    assert '"chain"' in found.accounts["draws"]["left_out"][0]
    assert list(found.statistics.xs("all").index) == list(drawn(None, 2).statistics.xs("all").index)


def test_a_moment_may_be_drawn_between_dates():
    dated = SMALL.replace(
        time_unit="day", start_date="2020-03-01", interventions={"halt": {"start": 2, "factor": 0}}
    )
    key = "interventions.halt.start"
    table = pd.DataFrame({key: ["2020-03-02", "2020-03-15"]})
    assert set(drawn(table, 4, dated).outcomes[key]) == {1, 14}
    assert drawn({key: ("2020-03-03", "2020-03-04")}, 9, dated).outcomes[key].between(2, 3).all()


def test_the_page_and_the_plot_say_what_they_cover():
    found = drawn(KEYS, 20)
    assert found.scenario == SMALL.replace({"recovery.alpha": 0.75})
    text, ax = " ".join(str(found).split()), found.plot()
    assert "covers those as well as chance" in text
    assert "branching" not in text
    assert "uncertain keys" in ax.get_title()
    assert "mean field at the keys' medians" in ax.get_legend_handles_labels()[1]


@pytest.mark.parametrize(
    ("uncertain", "message"),
    [
        ({"recovery.alpha": (0.5, 1.1)}, r"Draw \d+ of seed 1 \(recovery.alpha = 1\.0"),
        ({"death_rate": stats.norm(0.05, 0.03)}, r"Draw \d+ of seed 1 \(death_rate = -"),
        ({"infection_rat": (0, 1)}, "Did you mean 'infection_rate'"),
        ({"dt": (0.1, 0.2)}, "all runs share it"),
        ({"recovery": (1, 2)}, "whole law"),
        ({"infected": 3}, "two bounds"),
        ([KEYS, {"Recovery.Alpha": (0.6, 0.7)}], "twice"),
        (pd.DataFrame({"infected": [1, 2], "weight": [0.1, 0.9]}), "Resample"),
        (pd.DataFrame({"infected": [1, None, 2], "death_rate": 0.1}), "value"),
        (pd.DataFrame({"infected": [1]}), "1 rows of draws"),
        (3, "holds no draws"),
    ],
)
def test_what_cannot_be_drawn_is_refused_before_any_run(uncertain, message, tmp_path):
    with pytest.raises(ScenarioError, match=message):
        drawn(uncertain, out=tmp_path)
    assert not (tmp_path / "checkpoint").exists()


def test_a_draw_that_fails_only_in_combination_is_named_too():
    timed = SMALL.replace(interventions={"halt": {"start": 2, "end": 6, "factor": 0}})
    table = pd.DataFrame({"start": [0, 9, 5, 1, 1], "end": [1, 10, 4, 7, 8]})
    with pytest.raises(ScenarioError, match=r"Draw \d of seed 1 \(.*start = 5, .*end = 4\)"):
        drawn(table.add_prefix("interventions.halt."), 5, timed)


def test_counts_that_round_to_nobody_are_told_of():
    with pytest.warns(FrsirWarning, match=r"rounds to 0 in \d+ of 100 draws"):
        drawn({"infected": (0, 2)}, 100)


def test_a_file_gives_the_keys_and_later_changes_win(tmp_path, frsir):
    (tmp_path / "flu.toml").write_text(FILE)
    scenario = Scenario.load(tmp_path / "flu.toml")
    plain = scenario.as_certain()
    assert_same_numbers(drawn(None, 9, scenario), drawn(KEYS, 9, plain))
    assert_same_numbers(drawn(tmp_path / "flu.toml", 9, plain), drawn(KEYS, 9, plain))
    assert_same_numbers(drawn(False, 9, scenario), drawn(None, 9, plain))
    assert list(drawn({"infected": stats.poisson(9)}, 2, scenario.replace(t_end=5)).uncertain)[
        -2:
    ] == ["recovery.alpha", "infected"]
    for change in ({"contact_rate": 3}, {"infection_rate": 0.03}):
        with pytest.warns(FrsirWarning, match="gives infection_rate as uncertain"):
            assert list(drawn(None, 2, scenario.replace(change)).uncertain) == ["recovery.alpha"]
    done = frsir("run flu.toml --set recovery.alpha=0.5 --uncertain death_rate=0,0.1 --json")
    assert list(json.loads(done.out)["uncertain"]) == ["infection_rate", "death_rate"]
    assert json.loads(frsir("run flu.toml --uncertain none --json").out)["uncertain"] == {}
    assert "keep one" in frsir("run paper --set infected=2 --uncertain infected=1,3").err
    assert "no such file" in frsir("run paper --uncertain draws.csv").err


def test_a_saved_fit_gives_its_draws_and_its_cautions(tmp_path):
    draws = pd.DataFrame({RATE: [0.01, 0.03], "reporting": [0.5, 0.6]})
    dataclasses.replace(ward_fit(), draws=draws, notes=["It misses."]).save(tmp_path)
    with pytest.warns(FrsirWarning, match="From the fit: It misses"):
        found = drawn(tmp_path, 4, WARD)
    assert list(found.uncertain) == [RATE]
    assert sorted(found.outcomes[RATE]) == [0.01, 0.01, 0.03, 0.03]
    with pytest.warns(FrsirWarning, match="reporting say how counts were observed"):
        assert list(drawn(tmp_path / "draws.csv", 4, WARD).uncertain) == [RATE]


def test_draws_of_fitted_durations_have_the_exact_posteriors():
    """With flat priors on the logarithms, those are a gamma law, Student's and a scaled χ²."""
    days = np.random.default_rng(1).lognormal(0.5, 0.8, 12)
    draws, logs = fit_durations(days, ["exponential", "lognorm"]).draws, np.log(days)
    rate, s, scale = (
        draws.xs("exponential")["rate"],
        *(draws.xs("lognorm")[k] for k in ("s", "scale")),
    )
    spread = logs.std(ddof=1)
    for values, law in (
        (rate, stats.gamma(12, scale=1 / days.sum())),
        (11 * spread**2 / s**2, stats.chi2(11)),
        (np.log(scale), stats.t(11, logs.mean(), spread / 12**0.5)),
        ((np.log(scale) - logs.mean()) / s * 12**0.5, stats.norm()),
    ):
        assert stats.kstest(values, law.cdf).statistic < 0.01
    assert stats.kstest(rate, stats.gamma(13, scale=1 / days.sum()).cdf).statistic > 0.05


@pytest.mark.filterwarnings("ignore:.*(With only|keeps the)")
def test_a_stay_keeps_its_family_if_that_was_fitted():
    days = np.random.default_rng(2).gamma(3, 0.4, 60)
    found = fit_durations(days, ["exponential", "gamma"])
    own = drawn(found, 5, SMALL.replace(recovery=Exponential(1)))
    assert list(own.uncertain) == ["recovery.rate"]
    assert any("gamma law fits the durations better" in note for note in own.notes)
    with pytest.warns(FrsirWarning, match="gamma law that was fitted, in place of"):
        other = drawn({"recovery": found}, 5, SMALL.replace(recovery=Sibuya(0.7)))
    assert list(other.uncertain) == ["recovery.a", "recovery.scale"]
    with pytest.raises(ScenarioError, match="Say which stay"):
        drawn(found, 5, TWO_GROUPS)


def test_a_sweep_draws_all_but_what_it_varies(tmp_path):
    how = {"uncertain": KEYS, "seed": 1, "workers": 1, "take_off": 20}
    vary = {"contact_rate": [1.5, 3]}
    with pytest.warns(FrsirWarning, match="The sweep sets infection_rate"):
        sweep(SMALL, vary, replicates=10, out=tmp_path, **how)
        found = sweep(SMALL, vary, replicates=30, out=tmp_path, resume=True, **how)
    assert list(load(tmp_path).uncertain) == ["recovery.alpha"]
    row = found.table.iloc[1]
    alone = drawn(
        {"recovery.alpha": (0.6, 0.9)},
        30,
        SMALL.replace(contact_rate=3),
        seed=int(found.table["seed"][1]),
    )
    assert row["peak_mean"] == alone.outcomes["peak"].mean()
    assert np.isnan(row["died_out_predicted"])
