"""Ensembles, validation and the command line for any compartments and groups."""

import functools
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import meanfield
from experiments import load, run_ensemble, run_replicate, sweep, validate, variance
from experiments.studies.validation.residuals import ResidualProbe
from frsir import CompartmentScenario, FrsirWarning, Move, Scenario, ScenarioError
from tests.compartment_witnesses import FLAWS, simulate_by_clock
from tests.support import BUSY, DATA, SMALL, TWO_GROUPS, assert_same_numbers

pytestmark = pytest.mark.filterwarnings("ignore:.*Rounded to whole people")

FEW = BUSY.scaled(300).rounded()
SHORT = TWO_GROUPS.replace(t_end=6, dt=0.4)


@pytest.mark.parametrize("engine", ["fast", "mesa", "continuous"])
@pytest.mark.parametrize("scenario", [SMALL, FEW], ids=["sir", "groups"])
@pytest.mark.thorough
def test_flows_are_counted_since_the_record_before(engine, scenario):
    how = {"seed": 1, "engine": engine, "workers": 1}
    plain, daily = run_ensemble(scenario, 6, **how), run_ensemble(scenario, 6, flows=True, **how)
    weekly = run_ensemble(scenario, 6, flows=True, record_every=7, **how)
    assert daily.summary[plain.summary.columns].equals(plain.summary)
    assert weekly.outcomes[plain.outcomes.columns].equals(plain.outcomes)
    for name in ("incidence", "recoveries") if scenario is SMALL else scenario.flows:
        so_far = daily.paths[name].cumsum("time").isel(time=[*range(0, 40, 7), 40])
        np.testing.assert_array_equal(weekly.paths[name].cumsum("time"), so_far)
        counts = weekly.paths[name].to_numpy().reshape(6, 7, -1).sum(axis=2)
        np.testing.assert_array_equal(weekly.outcomes[name], counts.sum(axis=1))
        np.testing.assert_allclose(
            weekly.summary[f"{name}_sd"], counts.std(axis=0, ddof=1), atol=1e-9
        )
        np.testing.assert_array_equal(weekly.quantiles()[f"{name}_q0.5"], np.median(counts, axis=0))
        assert weekly.mean_field[name].sum() == pytest.approx(daily.mean_field[name].sum())
    alone = run_replicate(scenario, 5, seed=1, engine=engine, flows=True)
    assert alone[name].sum() == weekly.outcomes[name][5]
    if scenario is SMALL:
        assert weekly.outcomes["incidence"].equals(plain.outcomes["infections"])


def test_summaries_and_outcomes_are_those_of_the_paths():
    ensemble = run_ensemble(
        FEW.replace({"people.I": 0, "people.E": {"old": 1}}).rounded(), 300, seed=1
    )
    paths, outcomes = ensemble.paths, ensemble.outcomes
    assert paths["E"].dims == ("replicate", "time", "group")
    infectious = (paths["E"] + paths["I"]).sum("group").to_numpy()
    for name, values in {
        "V[old]": paths["V"].sel(group="old"),
        "V": paths["V"].sum("group"),
        "all_infectious": infectious,
    }.items():
        np.testing.assert_allclose(
            ensemble.summary[f"{name}_sd"], np.std(values, axis=0, ddof=1), atol=1e-9
        )
    np.testing.assert_array_equal(outcomes["peak"], infectious.max(axis=1))
    np.testing.assert_array_equal(outcomes["final_V"], paths["V"][:, -1].sum("group"))
    assert outcomes["infections"].equals(outcomes["infection"] + outcomes["breakthrough"])
    assert outcomes["extinction_time"].notna().tolist() == (infectious[:, -1] == 0).tolist()


def test_an_outbreak_is_over_only_when_the_latent_and_the_imports_are():
    latent = Scenario.load("seir", {"people.I": 0, "people.E": 1, "t_end": 50, "dt": 1})
    assert run_ensemble(latent, 50, seed=1).outcomes["extinction_time"].min() > 1
    imported = latent.replace({"people.E": 0, "flows.imports": Move("S", "E", 1e-4)})
    assert run_ensemble(imported, 50, seed=1).outcomes["extinction_time"].isna().all()


@pytest.mark.parametrize("engine", ["fast", "mesa"])
@pytest.mark.thorough
def test_resuming_workers_and_precision_change_no_number(engine, tmp_path):
    few, more = (300, 600) if engine == "fast" else (2, 5)
    how = {"engine": engine, "out": tmp_path, "resume": True}
    run_ensemble(FEW, few, seed=1, flows=True, record_every=5, workers=1, **how)
    with pytest.raises(ScenarioError, match="flows was True"):
        run_ensemble(FEW, more, flows=False, **how)
    with pytest.raises(ScenarioError, match="list of compartments and flows was"):
        run_ensemble(FEW.replace(flows=dict(reversed(list(FEW.flows.items())))), more, **how)
    run_ensemble(FEW, more, workers=2, **how)
    unbroken = run_ensemble(FEW, more, seed=1, engine=engine, flows=True, record_every=5, workers=1)
    assert_same_numbers(load(tmp_path), unbroken)
    pd.testing.assert_frame_equal(
        meanfield.solve(load(tmp_path).scenario), meanfield.solve(FEW), rtol=1e-9
    )


def test_a_sweep_to_a_precision_in_a_flows_total():
    table = sweep(
        FEW,
        {"onset.scale": [0.25, 2], "vaccination.rate.young": [0.1]},
        seed=1,
        precision={"fatality": 0.1},
    ).table
    assert (table["fatality_mean_se"] <= 0.1).all()
    assert table["onset_mean"][0] > 1.5 * table["onset_mean"][1]


def test_a_function_engine_returns_compartments_by_group():
    with pytest.raises(
        ScenarioError, match=re.escape("S, E, I, R, V by group") + ".*" + re.escape("(16, 5, 2)")
    ):
        run_ensemble(SHORT, 1, engine=lambda scenario, rng: np.zeros((16, 5)))
    with pytest.raises(ScenarioError, match="flows cannot be recorded"):
        run_ensemble(SHORT, 1, engine=simulate_by_clock, flows=True)


def test_the_residuals_have_their_stated_mean_and_variance():
    scenario = BUSY.scaled(200).rounded()
    probe = ResidualProbe(scenario, meanfield.solve(scenario), False)
    paths = run_ensemble(scenario, 5000, seed=1).paths
    measured = probe.unpack(probe.of_paths(np.stack([paths[name] for name in "SEIRV"], axis=2)))
    known = measured.variances.mean(axis=0)
    z = measured.residuals.mean(axis=0)[known > 1] / np.sqrt(known[known > 1] / 5000)
    assert np.abs(z).max() < 4.7  # the level of 0.1% over some 350 of them
    np.testing.assert_allclose(
        measured.residuals.var(axis=0)[known > 1], known[known > 1], rtol=0.12
    )


@pytest.mark.parametrize("flaw", [None, *FLAWS])
@pytest.mark.thorough
def test_an_independent_simulator_passes_and_each_flaw_fails(flaw):
    engine = functools.partial(simulate_by_clock, flaw=flaw)
    result = validate(SHORT, engine=engine, populations=[1e6], replicates=40, seed=1, workers=1)
    assert result.verdict == ("fail" if flaw else "pass")
    where = {
        "transposed matrix": r"[SE] in the group \w+ at t = 0.4, having agreed at t = 0",
        "share off by 0.01": "[IR] in the group old at t = ",
        "stay one step too long": r"[EI] in the group young at t = 0.8, having agreed at t = 0.4",
    }
    assert flaw is None or re.search(
        "first leave them in compartment " + where.get(flaw, ""), result.reason
    )


@pytest.mark.thorough
def test_both_discrete_engines_pass_with_varying_rates_and_ages():
    result = validate(BUSY, populations=[500, 1e6, 1e9], mesa_up_to=500, replicates=100, seed=1)
    assert set(result.checks["status"]) == {"pass"}


def test_a_model_without_infection_is_inconclusive():
    scenario = CompartmentScenario(
        people={"A": 100}, flows={"exit": Move("A", None, 1)}, t_end=1, dt=0.1
    )
    assert validate(scenario, populations=[1e4], seed=1).verdict == "inconclusive"


def test_a_variance_study_of_a_model_too_large_for_every_step(monkeypatch):
    monkeypatch.setattr("frsir.limits.COVARIANCE_WORK", 0)
    study = variance(
        Scenario.load("seir", {"t_end": 60}),
        populations=[1e5, 1e6],
        replicates=400,
        record_every=7,
        seed=1,
    )
    assert study.exponent[0] == pytest.approx(1, abs=0.2)
    assert (
        (study.scaling["infections_sd"] / study.scaling["infections_sd_predicted"])
        .between(0.85, 1.15)
        .all()
    )


@pytest.mark.parametrize(
    "line",
    [
        "describe",
        "solve --ages --stay R",
        "run --flows --record-every 5 --replicates 5 --seed 1",
        "validate --population 1e5 --replicates 20 --seed 1",
        "validate --population 2e4 --replicates 20 --seed 1 --engine continuous",
        "variance --population 1e4 --replicates 10 --seed 1",
        "sweep --vary people.I.old=5,50 --replicates 5 --seed 1",
    ],
)
@pytest.mark.thorough
def test_each_verb_on_groups(frsir, line):
    verb, _, options = line.partition(" ")
    done = frsir(
        verb,
        DATA / "two_groups.toml",
        *f"{options} --set dt=0.4 --set t_end=4 --json --out out".split(),
    )
    assert done.code in (0, 3), done.err
    assert CompartmentScenario(**json.loads(done.out)["scenario"]) == load("out").scenario
    assert Path("out/diagram.png").exists()
    assert repr(load("out"))


@pytest.mark.parametrize("name", ["seir", "sis", "ages"])
def test_new_starts_from_a_preset(frsir, name):
    assert frsir(f"new my.toml --from {name}").code == 0
    assert Scenario.load("my.toml") == Scenario.load(name)
    assert "#" in Path("my.toml").read_text(encoding="utf-8")


def test_describe_draws_the_flows_and_explains_an_infinite_r0(frsir):
    text = " ".join(frsir("describe seir").out.split())
    assert "[S] --infection--> [E] --onset--> [I] --recovery--> [R]" in text
    assert "R0 is infinite. At first, cases double every 6.49" in text
    assert "onset 4 3.672" in text
    assert "The stay recovery has no finite mean" in text


def test_a_matrix_far_from_reciprocal_is_noted_in_the_result():
    with pytest.warns(FrsirWarning, match="from reciprocal"):
        scenario = SHORT.replace(contacts=np.transpose(SHORT.contacts) * [1, 3])
    assert "from reciprocal" in run_ensemble(scenario, 2, seed=1).notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("flaw", FLAWS)
def test_each_flaw_fails_with_the_default_settings(flaw):
    engine = functools.partial(simulate_by_clock, flaw=flaw)
    assert validate(TWO_GROUPS, engine=engine, seed=1).verdict == "fail"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "arguments"),
    [
        (SHORT, {"engine": simulate_by_clock, "populations": [300, 1e6], "replicates": 40}),
        (BUSY, {}),
        (Scenario.load("sis", {"t_end": 30}), {"populations": [200, 1e4, 1e6]}),
    ],
    ids=["independent", "fast", "sis"],
)
def test_false_alarms_over_200_seeds(scenario, arguments, monkeypatch):
    monkeypatch.setattr("experiments.theory.predictions.time_step_error", lambda _: np.nan)
    verdicts = [validate(scenario, seed=seed, **arguments).verdict for seed in range(200)]
    print(f"{verdicts.count('fail')} of 200 failed")
    assert verdicts.count("fail") <= 5
    assert "inconclusive" not in verdicts
