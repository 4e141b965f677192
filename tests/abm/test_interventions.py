"""The engines draw from the stated law under interventions, seasons and total rates."""

import functools
import itertools
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy import linalg, stats

import meanfield
from abm import FrSIRModel
from experiments.running.engines import build_engine
from frsir import (
    CompartmentScenario,
    Exponential,
    Infection,
    Intervention,
    Move,
    RandomGraph,
    Sibuya,
    Stay,
)
from tests.compartment_witnesses import enumerate_law
from tests.generated_interventions import generated
from tests.intervention_witnesses import FLAWS, Literal
from tests.support import LEVEL, SMALL, chi_square_p, z_limit

thorough = functools.partial(pytest.param, marks=pytest.mark.thorough)

TINY = CompartmentScenario(
    groups=["a", "b"],
    contacts_by_setting={"home": [[0.2, 0.2], [0.2, 0.1]], "school": [[0.5, 0.4], [0.4, 0.1]]},
    people={"S": {"a": 1, "b": 2}, "I": {"a": 1}, "V": 0},
    flows={
        "infection": Infection("S", "I", "I", 0.3),
        "recovery": Stay("I", "S", Sibuya(0.6, 0.4)),
        "jabs": Move("S", "V", total_rate={"a": 0.2, "b": [[0, 0.4], [1.5, 1.2]]}),
        "leaving": Move("V", None, total_rate=0.3),
        "waning": Move("V", "S", 0.3),
    },
    interventions={
        "closure": Intervention(start=0.5, end=2, factor={"a": 0.1}, settings="school"),
        "shielding": Intervention(start=1, ramp=1.5, activity={"a": 0.3}),
    },
    seasonality={"amplitude": 0.4, "peak": 1, "period": 5},
    death_rate=0.05,
    t_end=3,
    dt=1,
)


@functools.cache
def exact_law(flaw):
    return enumerate_law(TINY, Literal(TINY, flaw).chances)


@pytest.mark.parametrize(
    ("engine", "runs", "flaws"), [("fast", 500_000, FLAWS), thorough("mesa", 8000, FLAWS[:2])]
)
@pytest.mark.thorough
def test_the_exact_law_with_an_intervention_by_group_and_doses_that_run_out(engine, runs, flaws):
    found = build_engine(engine, TINY, 1).run(0, runs)
    seen = Counter(map(tuple, found.counts[:, -1].tolist()))
    assert set(seen) <= set(exact_law(None))
    for flaw in (None, *flaws):
        law = exact_law(flaw)
        p = chi_square_p([seen[state] for state in law], list(law.values()))
        assert (p > LEVEL) == (flaw is None)


@pytest.mark.parametrize("engine", ["fast", "mesa"])
def test_running_out_of_people_is_no_capped_step(engine):
    scenario = SMALL.as_compartments().replace({"flows.jabs": Move("S", "R", total_rate=400)})
    runs = build_engine(engine, scenario.replace(birth_rate=0), 1).run(0, 3)
    assert not runs.capped_steps.any()
    assert not runs.counts[:, 1:, 0].any()


@pytest.mark.parametrize("seed", [0, *map(thorough, range(1, 8))])
@pytest.mark.parametrize("engine", ["fast", "continuous"])
def test_large_runs_follow_the_equations(engine, seed):
    """The mean of a count near a kink is off by a part of its spread, so those are left out."""
    scenario = generated(seed).scaled(1e9 if engine == "fast" else 93_900).rounded()
    seen = build_engine(engine, scenario, 1).run(0, 60).counts[:, 4::4]
    solve = meanfield.solve if engine == "fast" else meanfield.solve_continuous
    columns = scenario.process.by_group(scenario.compartments)

    def largest_z(other):
        expected = solve(other)[columns].to_numpy()[4::4]
        z = np.abs(seen.mean(axis=0) - expected) / np.maximum(stats.sem(seen), 0.2)
        return z[expected > 500].max()

    limit = stats.t.isf(LEVEL / 2 / seen[0].size, 59)
    assert largest_z(scenario) < limit
    assert largest_z(scenario.replace({"interventions.more": {"activity": {"a": 0.95}}})) > limit


@pytest.mark.parametrize("engine", ["fast", "continuous", "mesa"])
def test_a_factor_is_the_same_as_a_table_of_rates(engine):
    named = SMALL.replace(interventions={"masks": Intervention(start=2, end=5, factor=0.5)})
    table = SMALL.replace(infection_rate=[[0, 0.02], [2, 0.01], [5, 0.02]])
    one, other = (build_engine(engine, each, 1).run(0, 3).counts for each in (named, table))
    np.testing.assert_array_equal(one, other)


def test_doses_are_events_of_the_mesa_model():
    model = FrSIRModel(TINY.scaled(400), rng=1, log_events=True)
    model.run_model()
    events = model.event_log()["event"].value_counts()
    assert events["jabs"] > 50
    assert model.infections == events["infection"]


# Two quotas from S, one from the infectious, and people who come back to S.
CHAIN = CompartmentScenario(
    people={"S": 2, "I": 1, "V": 0, "R": 0},
    flows={
        "infection": Infection("S", "I", "I", 0.8),
        "jabs": Move("S", "V", total_rate=0.7),
        "emigration": Move("S", None, total_rate=0.5),
        "isolation": Move("I", "R", total_rate=0.3),
        "waning": Stay("V", "S", Exponential(0.9)),
    },
    interventions={"masks": Intervention(start=1, factor=0.5)},
    network=nx.path_graph(3),
    initial_nodes={"I": [0]},
    death_rate=0.1,
    t_end=3,
    dt=1,
)
STATES = list(itertools.product("SIVR-", repeat=3))


def _pressure(people, me):
    return sum(people[other] == "I" for other in (me - 1, me + 1) if 0 <= other < 3)


def _step_on_the_chain(people, rate, doses):
    """Deaths and infections first, and then the quotas among those who are left."""
    alive, law = np.exp(-0.1), Counter()
    first = [
        {"-": 1 - alive, "new": alive * (1 - escape), state: alive * escape}
        if state != "-"
        else {"-": 1}
        for me, state in enumerate(people)
        for escape in [np.exp(-rate * _pressure(people, me)) if state == "S" else 1]
    ]
    for between in itertools.product(*first):
        waiting, cases = max(between.count("S"), doses + 0.5), max(between.count("I"), 0.3)
        fates = {
            "S": {"V": doses / waiting, "-": 0.5 / waiting, "S": 1 - (doses + 0.5) / waiting},
            "I": {"R": 0.3 / cases, "I": 1 - 0.3 / cases},
            "V": {"S": 1 - np.exp(-0.9), "V": np.exp(-0.9)},
            "new": {"I": 1},
        }
        second = [fates.get(state, {state: 1}) for state in between]
        chance = np.prod([own[state] for own, state in zip(first, between, strict=True)])
        for after in itertools.product(*second):
            law[after] += chance * np.prod([own[s] for own, s in zip(second, after, strict=True)])
    return [law[state] for state in STATES]


def _rates_on_the_chain(people, rate, doses):
    rates = Counter()
    for me, state in enumerate(people):
        alike = people.count(state)
        own = {
            "S": [("I", rate * _pressure(people, me)), ("V", doses / alike), ("-", 0.5 / alike)],
            "I": [("R", 0.3 / alike)],
            "V": [("S", 0.9)],
        }
        for target, each in [*own.get(state, []), ("-", 0.1)]:
            rates[(*people[:me], target, *people[me + 1 :])] += each
            rates[people] -= each
    return [rates[state] for state in STATES]


@pytest.mark.parametrize(
    ("engine", "runs"), [("fast", 6000), ("continuous", 6000), thorough("mesa", 3000)]
)
@pytest.mark.thorough
def test_the_exact_law_of_total_rates_on_a_graph(engine, runs):
    seen = Counter(map(tuple, build_engine(engine, CHAIN, 1).run(0, runs).counts[:, -1].tolist()))
    for doses in (0.7, 1.1):
        law, by_counts = np.eye(len(STATES))[STATES.index(("I", "S", "S"))], Counter()
        for rate in (0.8, 0.4, 0.4):
            if engine == "continuous":
                law = law @ linalg.expm([_rates_on_the_chain(s, rate, doses) for s in STATES])
            else:
                law = law @ [_step_on_the_chain(state, rate, doses) for state in STATES]
        for state, chance in zip(STATES, law, strict=True):
            by_counts[tuple(map(state.count, "SIVR"))] += chance
        p = chi_square_p([seen[key] for key in by_counts], list(by_counts.values()))
        assert (p > LEVEL) == (doses == 0.7)


@pytest.mark.parametrize("engine", ["fast", "continuous"])
@pytest.mark.thorough
def test_the_edge_theory_follows_doses_and_interventions(engine):
    scenario = CompartmentScenario(
        people={"S": 39_000, "I": 1000, "R": 0, "V": 0},
        flows={
            "infection": Infection("S", "I", "I", 0.2),
            "recovery": Stay("I", "R", stats.gamma(2, scale=1.5)),
            "jabs": Move("S", "V", total_rate=[[0, 0], [2, 1500]]),
            "boosters": Move("R", "V", total_rate=100),
        },
        interventions={"masks": Intervention(start=4, end=8, factor=0.4, ramp=1)},
        network=RandomGraph(degrees={2: 0.5, 8: 0.5}),
        t_end=12,
        dt=0.5,
    )
    seen = build_engine(engine, scenario, 1).run(0, 60).counts[:, 4::4]

    def largest_z(other):
        if engine == "fast":
            expected = meanfield.solve(other)
        else:
            expected = meanfield.solve_continuous(other, tolerance=1e-3)
        gaps = seen.mean(axis=0) - expected[list("SIRV")].to_numpy()[4::4]
        return np.abs(gaps / stats.sem(seen)).max()

    assert largest_z(scenario) < z_limit(seen[0].size)
    fewer = scenario.replace({"jabs.total_rate": [[0, 0], [2, 1470]]})
    assert largest_z(fewer) > z_limit(seen[0].size)
