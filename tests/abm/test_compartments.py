"""The engines draw from the stated law for any compartments and groups."""

import copy
import functools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import meanfield
from abm import FrSIRModel, Person
from abm.continuous.engine import ContinuousEngine
from abm.fast.engine import FastEngine
from abm.fast.sir import FastSirEngine
from experiments.running.engines import build_engine
from frsir import CompartmentScenario, Infection, Move, Scenario, ScenarioError, Sibuya, Stay
from tests.compartment_witnesses import enumerate_law
from tests.pinned_runs import POPULATIONS, SCENARIOS
from tests.support import BUSY, LAWS, LEVEL, SMALL, TWO_GROUPS, chi_square_p, z_limit
from tests.witnesses import final_size_law

TINY = CompartmentScenario(
    groups=["a", "b"],
    contacts=[[0.5, 0.25], [0.5, 0.1]],
    people={"S": {"a": 1, "b": 1}, "E": 0, "I": {"a": 1}, "V": 0},
    flows={
        "infection": Infection("S", "E", {"I": 1, "E": 0.5}, {"a": 0.3, "b": 0.2}),
        "sudden": Infection("S", "I", "I", 0.08),
        "breakthrough": Infection("V", "E", "I", 0.2),
        "onset": Stay("E", "I", stats.gamma(2, scale=0.6)),
        "recovery": Stay("I", "S", Sibuya(0.6, 0.5), {"a": 0.7, "b": 0.4}),
        "fatality": Stay("I", None, stats.lognorm(0.5, scale=2), {"a": 0.3, "b": 0.6}),
        "vaccination": Move("S", "V", {"a": 0.2, "b": 0.5}),
        "emigration": Move("S", None, 0.1),
        "treatment": Move("I", "V", 0.2),
        "isolation": Move("I", "E", 0.1),
    },
    death_rate={"a": 0.05, "b": 0.15},
    t_end=4,
    dt=1,
)
exact_law = functools.cache(enumerate_law)


@pytest.mark.parametrize(
    ("engine", "runs"), [("fast", 300_000), pytest.param("mesa", 5000, marks=pytest.mark.thorough)]
)
def test_the_exact_law_of_three_people_with_every_kind_of_flow(engine, runs):
    seen = Counter(map(tuple, build_engine(engine, TINY, 1).run(0, runs).counts[:, -1].tolist()))
    wrong = TINY.replace({"vaccination.rate.a": 0.3 if engine == "mesa" else 0.21})
    assert set(seen) <= set(exact_law(TINY))
    for scenario in (TINY, wrong):
        law = exact_law(scenario)
        p = chi_square_p([seen[state] for state in law], list(law.values()))
        assert (p > LEVEL) == (scenario is TINY)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_general_loop_makes_the_draws_of_the_sirs_own(name):
    for population in POPULATIONS["fast"]:
        scenario = SCENARIOS[name].scaled(population).rounded()
        general, own = (kind(scenario, 1).run(0, 2) for kind in (FastEngine, FastSirEngine))
        for one, other in zip(general, own, strict=True):
            np.testing.assert_array_equal(one, other)


@pytest.mark.thorough
def test_the_general_continuous_loop_has_the_exact_final_size_law():
    """A latent period delays an outbreak, but leaves the law of its size as it is."""
    scenario = CompartmentScenario(
        people={"S": 8, "E": 1, "I": 0, "R": 0},
        flows={
            "infection": Infection("S", "E", "I", 0.15),
            "onset": Stay("E", "I", stats.uniform(0, 2)),
            "quick": Stay("I", "R", LAWS["fixed"], 0.6),
            "slow": Stay("I", None, stats.gamma(3, scale=1), 0.4),
        },
        t_end=200,
        dt=200,
    )
    seen = np.bincount(
        ContinuousEngine(scenario, 1).run(0, 1500).infections.astype(int), minlength=9
    )
    for share, holds in ((0.6, True), (0.85, False)):
        law = final_size_law(
            8, 1, 0.15, lambda s, p=share: p * np.exp(-1.6 * s) + (1 - p) / (1 + s) ** 3
        )
        assert (chi_square_p(seen, law) > LEVEL) == holds


@pytest.mark.thorough
def test_the_continuous_engine_follows_the_continuous_solution():
    scenario = BUSY.in_continuous_time().replace(dt=2).scaled(20_000).rounded()
    runs = build_engine("continuous", scenario, 1, True).run(0, 100)
    seen = np.concatenate([runs.counts, runs.flows], axis=2)[:, 1:]
    process = scenario.process
    columns = process.by_group([*process.compartments, *process.flow_names])

    def largest_z(other):
        expected = meanfield.solve_continuous(other, tolerance=1e-4)[columns].to_numpy()[1:]
        return (np.abs(seen.mean(axis=0) - expected) / np.maximum(stats.sem(seen), 0.1)).max()

    assert largest_z(scenario) < z_limit(seen[0].size)
    assert largest_z(scenario.replace({"onset.scale": 0.52})) > z_limit(seen[0].size)


@st.composite
def scenarios(draw, closed=False):
    names = list("ABCDE"[: draw(st.integers(2, 5))])
    groups = ["x", "y", "z"][: draw(st.integers(0, 3))]

    def each(values):
        return draw(st.fixed_dictionaries(dict.fromkeys(groups, values)) if groups else values)

    flows = {}
    for name in names:
        targets = st.sampled_from([None, *(other for other in names if other != name)])
        for kind, count in (
            ("move", draw(st.integers(0, 2))),
            (draw(st.sampled_from(["stay", "infection"])), draw(st.integers(name == "A", 2))),
        ):
            for number in range(count):
                if kind == "move":
                    flow = Move(name, draw(targets), each(st.sampled_from([0, 0.3, 2])))
                elif kind == "stay":
                    law = draw(st.sampled_from(["sibuya", "sibuya-first-jump", "gamma", "fixed"]))
                    flow = Stay(
                        name, draw(targets), LAWS[law], [0.3, 0.7][number] if count > 1 else None
                    )
                else:
                    by = draw(st.lists(st.sampled_from(names), min_size=1, max_size=2, unique=True))
                    flow = Infection(
                        name, draw(targets), by, each(st.sampled_from([0, 1e-3, 3e-3]))
                    )
                flows[f"{kind} {name}{number}"] = flow
    return CompartmentScenario(
        groups=groups,
        people={name: each(st.integers(name == "A", 30)) for name in names},
        flows=flows,
        birth_rate=0 if closed else each(st.sampled_from([0, 4])),
        death_rate=0 if closed else each(st.sampled_from([0, 0.3])),
        t_end=draw(st.sampled_from([0.25, 3])),
        dt=0.25,
    )


def unexplained(scenario, counts, flows):
    """Each compartment's change in each step and group that its flows do not account for."""
    process = scenario.process
    rest = np.diff(counts.reshape(len(counts), *process.shape), axis=0).astype(float)
    flows = flows.reshape(len(flows), -1, process.shape[1])
    assert (counts >= 0).all() and (flows >= 0).all() and not flows[0].any()
    for flow, count in zip(scenario.flows.values(), flows[1:].swapaxes(0, 1), strict=True):
        rest[:, process.compartments.index(flow.source)] += count
        if flow.target:
            rest[:, process.compartments.index(flow.target)] -= count
    return rest


@pytest.mark.parametrize("engine", ["fast", "mesa", "continuous"])
@given(scenario=scenarios() | scenarios(closed=True), seed=st.integers(0, 2**64))
@pytest.mark.thorough
def test_each_change_is_its_flows_births_and_deaths(engine, scenario, seed):
    runs = build_engine(engine, scenario, seed, True).run(0, 1)
    rest, process = unexplained(scenario, runs.counts[0], runs.flows[0]), scenario.process
    for a in range(process.shape[1]):
        assert (rest[:, int(process.births[a].bound > 0) :, a] <= 0).all()
        assert process.deaths[a].bound or (rest[:, :, a] >= 0).all()
    totals = build_engine(engine, scenario, seed).run(0, 1)
    np.testing.assert_array_equal(totals.counts, runs.counts)
    np.testing.assert_array_equal(totals.flows[:, 0], runs.flows.sum(axis=1))


@given(scenario=scenarios())
def test_each_change_in_the_equations_is_its_flows_births_and_deaths(scenario):
    table, process, grid = meanfield.solve(scenario), scenario.process, scenario.grid
    counts, flows = (
        table[process.by_group(n)].to_numpy() for n in (process.compartments, process.flow_names)
    )
    expected = -grid.death_chance[1:, None] * counts[:-1].reshape(-1, *process.shape)
    expected[:, 0] += grid.births[1:]
    np.testing.assert_allclose(unexplained(scenario, counts, flows), expected, atol=1e-7)


@given(scenario=scenarios(), seed=st.integers(0, 2**64))
def test_the_event_log_accounts_for_every_agent_and_nobody_moves_twice(scenario, seed):
    model = FrSIRModel(scenario, rng=seed, log_events=True)
    states = {agent.unique_id: agent.state for agent in model.agents}
    model.run_model()
    log = model.event_log().query("step > 0")
    assert not log.duplicated(["agent", "step"]).any()
    for agent, event in zip(log["agent"], log["event"], strict=True):
        if event in scenario.flows:
            assert states[agent] == scenario.flows[event].source
            states[agent] = scenario.flows[event].target
        elif event != "self-jump":
            states[agent] = {"birth": "A", "death": None}[event]
    assert {a.unique_id: a.state for a in model.agents} == {k: s for k, s in states.items() if s}
    assert_counts_are_the_agents(model)
    quiet = FrSIRModel(scenario, rng=seed)
    quiet.run_model()
    assert quiet.datacollector.model_vars == model.datacollector.model_vars


def assert_counts_are_the_agents(model):
    living = Counter((agent.state, agent.group) for agent in model.agents)
    for state in model.epidemic.process.compartments:
        for group in model.epidemic.process.groups or [None]:
            assert model.count(state, group) == living[state, group]


@pytest.mark.parametrize("state", ["S", "I", "R", "dead"])
def test_assigning_a_state_is_a_proper_move(state):
    model = FrSIRModel(SMALL.replace(birth_rate=0, death_rate=0, recovery=LAWS["fixed"]), rng=1)
    for _ in range(8):
        model.step()
    assert min(model.S, model.I, model.R) > 0
    for person in list(model.agents):
        person.state = state
    assert model.counts[state] == 100
    infections = model.infections
    model.run_model()
    assert_counts_are_the_agents(model)
    assert model.counts["R" if state == "I" else state] == 100
    assert model.infections == infections


def test_those_made_susceptible_again_can_be_infected_again():
    class Waning(Person):
        def recover(self):
            super().recover()
            self.state = "S"

    class Model(FrSIRModel):
        agent_class = Waning

    scenario = SMALL.scaled(3000)
    model = Model(scenario, rng=1, log_events=True)
    model.run_model()
    sis = meanfield.solve(scenario.as_compartments().replace({"recovery.to": "S"}))
    assert model.infections == pytest.approx(sis["infection"].sum(), rel=0.05)
    assert (
        not model.event_log()
        .query("event in ('infection', 'move')")
        .duplicated(["agent", "step"])
        .any()
    )


def test_created_cases_are_new_cases():
    scenario = SMALL.replace(infected=0, infection_rate=0, birth_rate=0, death_rate=0)
    model = FrSIRModel(scenario, rng=1)
    model.step()
    Person.create_agents(model, 5000, state="I")
    assert model.I == 5000
    for _ in range(8):
        model.step()
    survival = scenario.grid.stays[0].survival
    assert stats.binomtest(model.I, 5000, survival[8]).pvalue > LEVEL
    assert stats.binomtest(model.I, 5000, survival[6]).pvalue < LEVEL
    assert (model.infections, set(model.infection_ages())) == (5000, {2})


def test_moves_by_hand_between_groups_compartments():
    model = FrSIRModel(TWO_GROUPS.scaled(400).rounded(), rng=1, log_events=True)
    person = Person(model, "S", group="old")
    person.move_to("V")
    person.move_to("I")
    person.move_to("R", flow="isolation")
    person.state = "dead"
    events = model.event_log().query("agent == @person.unique_id")["event"]
    assert events.tolist() == ["vaccination", "move", "isolation", "death"]
    assert (model.count("E"), model.infections) == (0, 1)
    other = Person(model, "S", group="old")
    for mistake, message in [
        (lambda: person.move_to("S"), "is dead"),
        (lambda: other.move_to("X"), "Unknown state 'X'"),
        (lambda: other.move_to("R", flow="onset"), "Unknown flow from S to R"),
        (lambda: setattr(other, "group", "young"), "Nobody changes group"),
        (lambda: Person(model, "S"), "Choose from: young, old"),
    ]:
        with pytest.raises(ScenarioError, match=message):
            mistake()
    twin = copy.deepcopy(model)
    for each in (model, twin):
        each.run_model()
        assert_counts_are_the_agents(each)
    assert model.counts == twin.counts


def test_a_subclass_written_for_the_sir_works_on_it_and_on_groups():
    calls = Counter()

    class Mine(Person):
        def __init__(self, model, state="S"):
            super().__init__(model, state)
            self.delay = 0
            if not model.epidemic.process.groups:
                self.group = "mine"

        def draw_wait(self):
            return super().draw_wait() + self.delay

        def recover(self):
            calls[self.state] += 1
            super().recover()

    class Model(FrSIRModel):
        agent_class = Mine

        def infection_chance(self):
            return super().infection_chance() * (self.now < 100)

    for scenario in (SMALL, Scenario.load("ages", {"t_end": 30}).scaled(1000).rounded()):
        mine, plain = Model(scenario, rng=1), FrSIRModel(scenario, rng=1)
        mine.run_model()
        plain.run_model()
        assert mine.datacollector.model_vars == plain.datacollector.model_vars
        assert {agent.group for agent in mine.agents} == set(scenario.process.groups or ["mine"])
    assert set(calls) == {"I"}


def test_agents_make_self_jumps_in_any_sibuya_stay():
    scenario = Scenario.load(
        "seir",
        {
            "onset": Sibuya(0.5, 0.4),
            "t_end": 5,
            "people.I": 0,
            "people.E": 3000,
            "infection.infection_rate": 0,
        },
    )
    model = FrSIRModel(scenario, rng=1, log_events=True)
    model.run_model()
    log = model.event_log()
    onsets = log.query("event == 'onset'").set_index("agent")["step"]
    latent = log[log["step"] <= log["agent"].map(onsets).fillna(99)]["event"].value_counts()
    jumps = latent["onset"] + latent["self-jump"]
    assert stats.binomtest(latent["onset"], jumps, 0.4 * 0.25**0.5).pvalue > LEVEL
    assert stats.binomtest(latent["onset"], jumps, 0.45 * 0.25**0.5).pvalue < LEVEL
