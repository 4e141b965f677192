"""The Mesa model as Mesa's users meet it."""

import copy
import gc
import inspect
import random
import warnings
import weakref
from collections import Counter

import mesa
import numpy as np
import pytest
from scipy import stats

import meanfield
from abm import FrSIRModel, Person
from experiments import run_ensemble
from frsir import FrsirWarning, ScenarioError, Sibuya
from tests.support import LEVEL, PAPER, SMALL, chi_square_p, z_limit


def finished(scenario, **more):
    model = FrSIRModel(scenario, **{"rng": 1} | more)
    model.run_model()
    return model


def table(model):
    return model.datacollector.get_model_vars_dataframe()


def test_it_is_an_ordinary_model():
    with warnings.catch_warnings(action="error"):
        model = finished(SMALL)
    assert isinstance(model, mesa.Model)
    assert all(isinstance(agent, mesa.Agent) for agent in model.agents)
    assert len({agent.unique_id for agent in model.agents}) == len(model.agents)
    assert (model.steps, model.clock, model.now, model.running) == (40, 40, 10, False)
    assert table(model)["time"].tolist() == SMALL.times.tolist()
    model.step()
    assert len(table(model)) == 41


def test_counts_equal_the_live_agents_when_deaths_and_jumps_coincide():
    model = FrSIRModel(
        SMALL.replace(death_rate=1.5, birth_rate=0, infected=80), rng=1, log_events=True
    )
    while model.running:
        model.step()
        assert Counter(agent.state for agent in model.agents) == Counter(
            S=model.S, I=model.I, R=model.R
        )
    log = model.event_log()
    assert not log.duplicated(["agent", "step"]).any()
    assert len(model.agents) == 0
    assert (log.groupby("agent")["event"].last() == "death").sum() == 170


def test_the_event_log_shows_sibuya_waits_and_the_recovering_share():
    scenario = SMALL.replace(death_rate=0, birth_rate=0, dt=0.05, t_end=30).scaled(5000)
    log = finished(scenario, log_events=True).event_log()
    log["wait"] = log.groupby("agent")["step"].shift(-1) - log["step"]
    # Only waits that had 100 steps in which to end, so that the horizon hides no short one.
    waits = log.query("event != 'recovery' and step <= 500")["wait"].fillna(101).clip(upper=101)
    seen = np.bincount(waits.astype(int))[1:]

    def sibuya(alpha):
        return -np.diff(np.cumprod(1 - alpha / np.arange(1, 101)), prepend=1, append=0)

    assert chi_square_p(seen, sibuya(0.7)) > LEVEL
    assert chi_square_p(seen, sibuya(0.68)) < LEVEL
    events = log["event"].value_counts()
    jumps = events["recovery"] + events["self-jump"]
    assert stats.binomtest(events["recovery"], jumps, 0.05**0.7).pvalue > LEVEL
    assert stats.binomtest(events["recovery"], jumps, 1.1 * 0.05**0.7).pvalue < LEVEL


def test_initial_cases_recover_at_their_first_jump_under_the_papers_rule():
    log = finished(
        SMALL.replace(recovery=Sibuya(0.7, 0.3, "first-jump")), log_events=True
    ).event_log()
    initial = log["agent"].isin(log.query("step == 0")["agent"])
    assert "self-jump" not in set(log["event"][initial])
    assert "self-jump" in set(log["event"][~initial])


def test_agents_never_use_the_law_of_the_whole_infection(monkeypatch):
    scenario = SMALL.replace(initial_ages={0: 5, 1: 5})
    for name in ("survival", "mixture", "initial_survival"):
        monkeypatch.setattr(Sibuya, name, None)
    assert finished(scenario).R > 0


def test_only_agents_with_something_due_are_called():
    calls = Counter()

    class Counted(Person):
        def jump(self):
            calls["jump"] += 1
            super().jump()

        def step(self):
            calls["step"] += 1

    class Model(FrSIRModel):
        agent_class = Counted

    with pytest.warns(FrsirWarning, match="Counted.step is not called.*step_agents = True"):
        model = Model(SMALL, rng=1, log_events=True)
    model.run_model()
    assert calls == {"jump": model.event_log()["event"].isin(["self-jump", "recovery"]).sum()}
    with pytest.warns(FrsirWarning, match="Counted.step is not called") as caught:
        run_ensemble(SMALL, 3, seed=1, engine=Model, workers=1)
    assert len(caught) == 1

    Model.step_agents = True
    model = Model(SMALL, rng=1)
    model.run_model()
    assert calls["step"] == table(model)[["S", "I", "R"]][1:].sum(axis=None)


@pytest.mark.parametrize("scenario", [SMALL.scaled(3000), PAPER.replace(t_end=10).scaled(4000)])
def test_a_plain_persons_inlined_jump_equals_the_methods(scenario):
    assert table(finished(scenario)).equals(table(finished(scenario, log_events=True)))


def test_a_patched_person_is_not_inlined(monkeypatch):
    monkeypatch.setattr(Person, "recovers", lambda person: False)
    assert finished(SMALL).R == 0


def test_ages_of_infection_follow_the_mean_fields_profile():
    scenario = SMALL.replace(initial_ages={0: 5, 2: 5}, t_end=1, infection_rate=0).scaled(30_000)
    ages = Counter(finished(scenario).infection_ages())
    expected = meanfield.age_profile(scenario, [1]).iloc[0]
    assert set(ages) == {1, 3}
    for age, people in ages.items():
        assert abs(people - expected[age]) < z_limit(2) * expected[age] ** 0.5


def test_other_generators_do_not_disturb_it():
    model = FrSIRModel(SMALL, rng=np.int64(1))
    while model.running:
        np.random.random(), random.random(), model.rng.random(), model.random.random()
        model.step()
    assert table(model).equals(table(finished(SMALL)))
    fresh = finished(SMALL, rng=None)
    assert table(fresh).equals(table(finished(SMALL, rng=fresh.rng_seed)))


def test_agents_removed_from_outside_leave_the_counts():
    model = FrSIRModel(SMALL.replace(birth_rate=0), rng=1)
    model.remove_all_agents()
    model.run_model()
    assert (model.S, model.I, model.R) == (0, 0, 0)


def test_a_copy_goes_on_alike_and_apart():
    model = FrSIRModel(SMALL, rng=1)
    twin = copy.deepcopy(model)
    model.run_model()
    twin.run_model()
    assert table(twin).equals(table(model))


def test_finished_models_are_freed():
    models = [weakref.ref(finished(SMALL.replace(t_end=1), rng=seed)) for seed in range(200)]
    gc.collect()
    assert not any(model() for model in models)


def test_batch_run():
    seeds = {"rng": [1, 2]}
    takes_seeds = "rng" in inspect.signature(mesa.batch_run).parameters
    rows = mesa.batch_run(
        FrSIRModel,
        {"scenario": SMALL} | ({} if takes_seeds else seeds),
        display_progress=False,
        **(seeds if takes_seeds else {}),
    )
    assert [row["R"] for row in rows] == [
        table(finished(SMALL, rng=seed)).set_index("time").loc[row["time"], "R"]
        for seed, row in zip((1, 2), rows, strict=True)
    ]


def test_it_says_when_it_rounds_caps_or_cannot():
    with pytest.warns(FrsirWarning, match="99.5, 0.5, 0 became 99, 1, 0"):
        FrSIRModel(PAPER, rng=1)
    with pytest.warns(FrsirWarning, match="capped") as caught:
        assert finished(SMALL.replace(infection_rate=5, birth_rate=20)).capped_steps > 1
    assert len(caught) == 1
    with pytest.raises(ScenarioError, match="use the fast engine"):
        FrSIRModel(SMALL.scaled(1e9))
    with pytest.raises(ScenarioError, match="log_events=True"):
        finished(SMALL).event_log()


@pytest.mark.parametrize("method", ["reset_rng", "reset_randomizer"])
@pytest.mark.filterwarnings("ignore:The use of the `seed` keyword:FutureWarning")  # Mesa 3.5
def test_reseeded_copies_of_a_running_model_part(method):
    model = FrSIRModel(SMALL, rng=1)
    for _ in range(5):
        model.step()
    ends = []
    for seed in (7, 7, 8, 9):
        twin = copy.deepcopy(model)
        getattr(twin, method)(seed)
        twin.run_model()
        assert table(twin)[:6].equals(table(model))
        ends.append((table(twin).to_numpy().tobytes(), twin._births[6:].tobytes()))
    assert ends[0] == ends[1]
    assert [len(set(each)) for each in zip(*ends, strict=True)] == [3, 3]


def test_a_spawned_generator_is_not_the_epidemics_own():
    epidemics = np.random.default_rng(np.random.SeedSequence(1, spawn_key=(0,))).random(5)
    assert not set(FrSIRModel(SMALL, rng=1).rng.spawn(1)[0].random(5)) & set(epidemics)
