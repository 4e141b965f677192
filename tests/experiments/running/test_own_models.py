"""A Mesa subclass's parameters and reporters, in ensembles."""

import json
import runpy
from contextlib import suppress

import mesa
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from abm import FrSIRModel
from experiments import compare, load, run_ensemble, run_replicate, sweep
from experiments.running.recording import Recording
from frsir import FrsirWarning, Scenario, ScenarioError
from tests.support import ROOT, TWO_GROUPS

EXAMPLE = ROOT / "examples" / "threshold_lockdown.py"
Lockdown = runpy.run_path(str(EXAMPLE))["Lockdown"]
FLU = Scenario(
    population=300,
    infected=10,
    r0=2.5,
    recovery={"law": "gamma", "mean": 6, "sd": 2},
    t_end=30,
    dt=1,
)
HOW = {"seed": 1, "engine": Lockdown, "workers": 1}


class Prevalence(FrSIRModel):
    def __init__(self, scenario, rng=None, scale=1.0):
        super().__init__(scenario, rng)
        self.more = mesa.DataCollector({"share": lambda model: scale * model.count("I") / 7})

    def step(self):
        super().step()
        self.more.collect(self)


def test_a_lockdown_starts_in_the_step_after_the_threshold_is_passed():
    parameters = {"threshold": 30, "days": 5}
    result = run_ensemble(FLU, 6, parameters=parameters, **HOW)
    for I, locked in zip(result.paths["I"].values, result.paths["locked"].values, strict=True):
        first = np.argmax(I >= 30)
        assert list(np.flatnonzero(locked)) == list(range(first + 1, first + 6))
    assert list(result.outcomes["final_days_locked"]) == [5] * 6
    assert result.engine == "Lockdown(days=5, threshold=30) (user's own)"
    again = run_replicate(FLU, 4, seed=1, engine=Lockdown, parameters=parameters)
    assert list(again["I"]) == list(result.paths["I"][4])


@pytest.mark.thorough
def test_reporters_with_groups_flows_workers_and_resuming(tmp_path):
    scenario = TWO_GROUPS.scaled(200).rounded().replace(t_end=20 * TWO_GROUPS.dt)
    how = {"seed": 1, "engine": Prevalence, "parameters": {"scale": 2}}
    whole = run_ensemble(scenario, 4, flows=True, record_every=3, workers=2, **how)
    np.testing.assert_allclose(whole.summary["share_mean"], whole.summary["I_mean"] * 2 / 7)
    np.testing.assert_allclose(whole.quantiles()["share_q0.5"], whole.quantiles()["I_q0.5"] * 2 / 7)
    assert whole.plot(states="share").get_ylabel() == "share"

    run_ensemble(scenario, 2, flows=True, record_every=3, workers=1, out=tmp_path, **how)
    with pytest.raises(ScenarioError, match=r"scale=2.*scale=3"):
        run_ensemble(scenario, 4, out=tmp_path, resume=True, **how | {"parameters": {"scale": 3}})
    run_ensemble(scenario, 4, workers=1, out=tmp_path, resume=True, **how)
    pd.testing.assert_frame_equal(load(tmp_path).summary, whole.summary)
    assert load(tmp_path).paths.equals(whole.paths)


def test_reporters_that_cannot_be_columns_are_named():
    class Wordy(FrSIRModel):
        def __init__(self, scenario, rng=None):
            super().__init__(scenario, rng)
            reporters = {"mood": lambda _: "calm", "a/b": "S", "incidence": "S", "well": "S"}
            self.datacollector = mesa.DataCollector(reporters)

    with pytest.warns(FrsirWarning, match="'mood', 'a/b', 'incidence'"):
        result = run_ensemble(FLU, 1, seed=1, engine=Wordy, workers=1)
    assert result.series == ["S", "I", "R", "well"]


def test_parameters_are_swept_and_compared():
    table = sweep(
        FLU, {"engine.days": [2, 4]}, replicates=2, parameters={"threshold": 0}, **HOW
    ).table
    assert list(table["final_days_locked_mean"]) == [2, 4]
    cases = {"never": {"threshold": 1e9}, "at once": {"threshold": 0, "contacts": 0}}
    result = compare(FLU, 30, parameters=cases, **HOW)
    assert result.differences.loc[("at once", "infections"), "ratio"] == 0


def test_parameters_on_the_command_line(frsir):
    common = (
        "classic --set t_end=2 --set dt=0.5 --replicates 2 --workers 1 --json --set "
        "engine.threshold=0"
    )
    engine = "--engine", f"{EXAMPLE}:Lockdown"
    table = json.loads(frsir(f"sweep {common} --vary engine.days=0.5,1", *engine).out)["table"]
    assert [row["final_days_locked_mean"] for row in table] == [0.5, 1]
    engines = json.loads(frsir(f"compare {common} --engine mesa", *engine).out)["engines"]
    assert engines == {"mesa": "mesa", "Lockdown": "Lockdown(threshold=0) (user's own)"}
    assert (
        "(days=False, threshold=0)" in frsir(f"run {common} --set engine.days=false", *engine).out
    )
    assert "has no parameters" in frsir(f"run {common}").err
    assert "runs none" in frsir("solve classic --set engine.days=1").err


@pytest.mark.parametrize(
    ("parameters", "message"),
    [({"treshold": 1}, "threshold"), ({"rng": 1}, "cannot be set"), ([1], "give a dict")],
)
def test_mistakes(parameters, message):
    with pytest.raises(ScenarioError, match=message):
        run_ensemble(FLU, 1, parameters=parameters, **HOW)


@pytest.mark.parametrize("flows", [False, True])
def test_a_reporter_beside_two_infectious_compartments_has_its_own_summary(flows):
    changes = {"flows.infection.by": {"E": 0.5, "I": 1}, "t_end": 10}
    scenario = Scenario.load("seir", changes).scaled(1000)
    result = run_ensemble(scenario, 3, seed=1, engine=Prevalence, flows=flows, workers=1)
    for statistic in ("mean", "sd"):
        expected = result.summary[f"I_{statistic}"] / 7
        np.testing.assert_allclose(result.summary[f"share_{statistic}"], expected, atol=1e-12)


class Reporting(FrSIRModel):
    def __init__(self, scenario, rng=None, reporters="seven"):
        super().__init__(scenario, rng)
        known = {
            "well": lambda model: model.count("S"),
            "ill": lambda model: model.count("I"),
            "latent": lambda model: model.count("E"),
            "immune": lambda model: model.count("R"),
            "seven": lambda model: 7,
            "endless": lambda model: np.inf,
            "brief": lambda model: 7 if model.clock == 3 else model.count("E"),
            "infections": lambda model: 1000 - model.count("S"),
            "patchy": lambda model: None if model.clock == 3 else 1.0,
        }
        self.more = mesa.DataCollector({name: known[name] for name in reporters.split()})

    def step(self):
        super().step()
        self.more.collect(self)


def two_infectious(reporters, runs, study=run_ensemble, **how):
    changes = {"flows.infection.by": {"E": 0.5, "I": 1}, "t_end": 5}
    scenario, own = Scenario.load("seir", changes).scaled(1000), {"reporters": reporters}
    return study(scenario, runs, seed=1, engine=Reporting, parameters=own, workers=1, **how)


def misplacing(self, paths, series_of=Recording.series_of):
    *counts, reported = series_of(self, paths)
    return [*counts, paths[..., : reported.shape[-1]]]


def save_as_version_0_2(reporters, folder, monkeypatch, is_finished, **how):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(Recording, "series_of", misplacing)
        if not is_finished:
            patch.setattr("experiments.output.storage.FORMAT", 2)
            patch.setattr("experiments.studies.ensemble.stages._assembled", interrupt)
        result = two_infectious(reporters, 3, out=folder, **how)
        result.versions["frsir"] = "0.2.0"
        result.save(folder, force=True)


@pytest.mark.parametrize("is_finished", [True, False])
@pytest.mark.parametrize(
    ("reporters", "keep"),
    [("seven", 0), ("well seven", 3), ("well ill", 1), ("well latent ill immune seven", 3)],
)
def test_misplaced_summaries_open_with_a_note_and_are_not_resumed(
    reporters, keep, is_finished, tmp_path, monkeypatch
):
    save_as_version_0_2(reporters, tmp_path, monkeypatch, is_finished, keep=keep)
    with pytest.raises(ScenarioError, match="More runs cannot mend that"):
        two_infectious(reporters, 6, out=tmp_path, resume=True)
    if is_finished:
        assert "in the place of each reporter's" in load(tmp_path).notes[-1]


@pytest.mark.parametrize("is_finished", [True, False])
def test_a_reporter_that_counts_the_first_compartment_was_right(is_finished, tmp_path, monkeypatch):
    save_as_version_0_2("well", tmp_path, monkeypatch, is_finished)
    resumed = two_infectious("well", 4, out=tmp_path, resume=True)
    pd.testing.assert_frame_equal(resumed.summary, two_infectious("well", 4).summary)


@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
@pytest.mark.filterwarnings("ignore:invalid value encountered")  # inf less inf, and over inf
@pytest.mark.parametrize("is_old", [True, False])
@pytest.mark.parametrize("reporters", ["seven", "well seven", "well", "well brief", "well endless"])
def test_a_saved_comparison_has_that_note_where_a_mean_is_wrong(
    reporters, is_old, tmp_path, monkeypatch
):
    def compared(scenario, runs, parameters, **how):
        closure = {"closure": {"factor": 0.5}}
        cases = {"usual": scenario, "closed": scenario.replace(interventions=closure)}
        return compare(cases, runs, parameters=dict.fromkeys(cases, parameters), **how)

    if is_old:
        monkeypatch.setattr(Recording, "series_of", misplacing)
    two_infectious(reporters, 3, compared).save(tmp_path)
    is_noted = any("in the place of each reporter's" in note for note in load(tmp_path).notes)
    assert is_noted == (is_old and reporters != "well")


def test_a_reporter_that_ends_at_infinity_is_not_taken_for_a_misplaced_one(tmp_path):
    reporters = "well latent ill immune endless"
    two_infectious(reporters, 3, out=tmp_path)
    assert not any("each reporter's" in note for note in load(tmp_path).notes)
    assert two_infectious(reporters, 4, out=tmp_path, resume=True).replicates == 4


@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
def test_a_reporter_named_infections_keeps_its_curve_in_a_comparison():
    engines, own = {"usual": "mesa", "own": Reporting}, {"own": {"reporters": "infections"}}
    scenario = Scenario.load("seir", {"t_end": 5}).scaled(1000)
    result = compare(scenario, 3, seed=1, engine=engines, parameters=own, flows=True, workers=1)
    means = result.curves["mean"].sort_index()
    np.testing.assert_allclose(means["own", "infections"], 1000 - means["own", "S"])
    ax = result.plot(Figure().subplots(), state="infections")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["own"]
    assert ax.get_ylabel() == "infections"


def test_the_outcomes_prove_it_whatever_version_is_recorded(tmp_path, monkeypatch):
    monkeypatch.setattr(Recording, "series_of", misplacing)
    two_infectious("seven", 3, out=tmp_path, keep=0)
    assert "in the place of each reporter's" in load(tmp_path).notes[-1]


@pytest.mark.parametrize(
    ("reporters", "keep"), [("well", 0), ("patchy", 4), ("well latent ill immune seven", 4)]
)
def test_right_summaries_get_no_note_and_are_resumed(reporters, keep, tmp_path):
    assert two_infectious(reporters, 2, out=tmp_path, keep=keep).notes == load(tmp_path).notes
    resumed = two_infectious(reporters, 4, out=tmp_path, resume=True)
    pd.testing.assert_frame_equal(resumed.summary, two_infectious(reporters, 4).summary)
