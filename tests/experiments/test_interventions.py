"""Studies of scenarios with interventions and total rates."""

import functools
import io
import json

import numpy as np
import pandas as pd
import pytest

import meanfield
from experiments import compare, fit, load, run_ensemble, run_replicate, sweep, validate, variance
from experiments.output import marks
from experiments.studies.description.run import describe
from frsir import Exponential, Intervention, Scenario, ScenarioError
from tests.generated_interventions import generated
from tests.intervention_witnesses import FLAWS, simulate
from tests.support import z_limit

SCHOOLS = Scenario.load("schools")
COARSE = SCHOOLS.replace(dt=1, t_end=100)
FLU = Scenario(
    population=1e5, infected=50, r0=2, recovery=Exponential(0.25), t_end=60, dt=0.25,
    interventions={"lockdown": Intervention(start=15, end=40, factor=0.4)},
)  # fmt: skip


@pytest.mark.thorough
@pytest.mark.parametrize("flaw", [None, *FLAWS])
def test_an_independent_simulator_passes_and_each_flaw_fails(flaw):
    engine = functools.partial(simulate, flaw=flaw)
    how = {"populations": [1e7], "replicates": 20, "seed": 1, "workers": 1}
    result = validate(COARSE.replace(t_end=50), engine=engine, **how)
    assert result.verdict == ("fail" if flaw else "pass")
    where = ("children at t = 30", "at t = 2", "V in the group elderly at t = 3")
    assert flaw is None or where[FLAWS.index(flaw)] in result.reason


@pytest.mark.slow
@pytest.mark.parametrize("flaw", FLAWS)
def test_each_flaw_fails_on_the_preset_itself(flaw):
    engine = functools.partial(simulate, flaw=flaw)
    how = {"populations": [1e7], "replicates": 20, "seed": 1}
    assert validate(SCHOOLS, engine=engine, **how).verdict == "fail"


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["fast", "mesa"])
@pytest.mark.filterwarnings("ignore:.*Rounded to whole people")
def test_the_preset_passes(engine):
    assert validate(SCHOOLS, engine=engine, seed=1).verdict == "pass"


@pytest.mark.parametrize(
    "seed", [3, *(pytest.param(n, marks=pytest.mark.thorough) for n in (1, 2))]
)
@pytest.mark.filterwarnings("ignore:.*Rounded to whole people")
def test_models_whose_doses_run_out_pass(seed):
    how = {"populations": [300, 1e4, 1e9], "mesa_up_to": 300, "replicates": 60, "seed": 1}
    assert validate(generated(seed), workers=1, **how).verdict == "pass"


@pytest.mark.slow
def test_the_predicted_variance_agrees_with_simulation():
    scenario, times = SCHOOLS.scaled(1e7), np.arange(20.0, 161, 20)
    summary = run_ensemble(scenario, 6000, seed=1, record_every=160, keep=0).summary.loc[times]

    def largest_z(other):
        predicted = meanfield.fluctuations(other, times)
        ratios = [summary[f"{c}_sd"] ** 2 / predicted[f"{c}_var"] for c in "SEIRV"]
        return np.nanmax(np.abs(np.array(ratios) - 1)) / np.sqrt(2 / 6000)

    print(f"largest z: {largest_z(scenario):.2f}")
    assert largest_z(scenario) < z_limit(40)
    assert largest_z(scenario.replace({"interventions.closure.factor": 0.3})) > z_limit(40)


def test_without_is_the_case_that_lacks_it(tmp_path):
    found = compare(COARSE, 30, seed=1, without=["Closure", "vaccination"])
    by_hand = compare(
        {"a": COARSE, "b": COARSE.replace({"interventions.closure": None})}, 30, seed=1
    )
    gaps = found.differences.loc["without closure"]
    pd.testing.assert_frame_equal(gaps, by_hand.differences.loc["b"])
    assert found.differences.loc[("without vaccination", "vaccination"), "mean"] == 0
    found.save(tmp_path)
    assert "On average, closure averts" in repr(load(tmp_path))
    assert [text.get_text().strip() for text in found.plot().texts] == ["closure", "shielding"]
    with pytest.raises(ScenarioError, match="Did you mean 'closure'"):
        compare(COARSE, without="closed")


def test_an_ensemble_says_how_many_doses_found_nobody():
    many = COARSE.changed({"vaccination.total_rate.elderly": 1000})
    runs = run_ensemble(many, 50, seed=1)
    unused = runs.unused.loc["vaccination"]
    expected = meanfield.solve(many)["vaccination_unused"].sum()
    assert abs(unused["unused"] - expected) < z_limit(1) * unused["se"]
    assert "found nobody" in " ".join(repr(runs).split())
    assert "found nobody" not in " ".join(repr(run_ensemble(COARSE, 50, seed=1)).split())


@pytest.mark.thorough
def test_describe_gives_r_under_each(tmp_path):
    season = {"amplitude": 0.25, "peak": 0, "period": 100}
    found = describe(FLU.replace({"seasonality": season, "interventions.masks": {"factor": 0.5}}))
    found.save(tmp_path)
    table = load(tmp_path).interventions["continuous"]
    assert table.tolist() == pytest.approx([0.8, 1, 0.4, 2.5, 1.5])
    assert "without interventions or season" in " ".join(repr(found).split())
    school, elsewhere = map(np.array, SCHOOLS.contacts_by_setting.values())
    radii = [max(abs(np.linalg.eigvals(f * school + elsewhere))) for f in (0.2, 1)]
    closed = describe(COARSE).interventions.loc["closure", "continuous"]
    assert closed == pytest.approx(1.8 * radii[0] / radii[1])


def test_plots_mark_when_they_act():
    twice = FLU.replace({"interventions.masks": {"factor": 0.9, "start": 50}})
    for ax in (
        run_ensemble(twice, 5, seed=1).plot(),
        variance(twice, replicates=20, seed=1).plot(),
    ):
        strips = [each for each in ax.patches if each.get_gid() == marks.GID and each.get_y()]
        assert [(each.get_x(), each.get_width()) for each in strips] == [(15, 25), (50, 10)]
        highest = max(np.nanmax(line.get_ydata()) for line in ax.lines)
        assert np.interp(highest, ax.get_ylim(), [0, 1]) < marks.floor(ax)


def test_their_keys_can_be_swept():
    table = sweep(FLU, {"interventions.lockdown.factor": [0.4, 1]}, replicates=20, seed=1).table
    assert table["peak_mean"].iloc[0] < 0.8 * table["peak_mean"].iloc[1]


@pytest.mark.thorough
def test_the_day_and_the_size_of_a_lockdown_can_be_fitted():
    counts = (
        run_replicate(FLU, 0, seed=1, flows=True)["incidence"].cumsum().iloc[::8].diff().dropna()
    )
    free = {"interventions.lockdown.start": (5, 30), "interventions.lockdown.factor": (0, 1)}
    found = fit(FLU, counts, free, observe="incidence", replicates=100, seed=1).estimates
    assert (found["low"] < [15, 0.4]).all()
    assert (found["high"] > [15, 0.4]).all()
    assert (found["high"] - found["low"] < [5, 0.2]).all()


def test_the_command_line(frsir):
    coarse = "schools --set dt=1 --set t_end=100"
    done = frsir(f"compare {coarse} --without closure --replicates 30 --seed 1 --json")
    assert list(json.loads(done.out)["engines"]) == ["schools", "without closure"]
    more = "--set vaccination.total_rate=[[0,2000]] --record-every 10 --effective-r"
    done = frsir(f"solve {coarse} {more}")
    table = pd.read_csv(io.StringIO(done.out))
    assert (table["vaccination"] + table["vaccination_unused"]).sum() == pytest.approx(200_000)
    assert table["effective_r"].iloc[0] > 1 > table["effective_r"].iloc[-1]
    assert "find nobody in S" in " ".join(done.err.split())
