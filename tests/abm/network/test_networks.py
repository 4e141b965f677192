import collections
import copy
import itertools
import math

import mesa
import networkx as nx
import numpy as np
import pytest
from scipy import linalg, sparse, stats
from scipy.sparse import csgraph

from abm import FrSIRModel, Person
from abm.network import first_passage
from abm.network.engine import NetworkEngine
from experiments.running.engines import build_engine
from frsir import (
    CompartmentScenario,
    Exponential,
    FixedDuration,
    Infection,
    Move,
    RandomGraph,
    Scenario,
    ScenarioError,
    Sibuya,
    Stay,
)
from tests.network_witnesses import exact_law, sibuya_fates
from tests.support import LEVEL, chi_square_p, z_limit

# A triangle with a tail.
LINKS = {(0, 1): 1, (0, 2): 1, (1, 2): 1, (2, 3): 1}
WEIGHTED = {(0, 1): 0.5, (0, 2): 2, (1, 2): 1}
RUNS = [("fast", 12_000), pytest.param("mesa", 2500, marks=pytest.mark.thorough)]


def graph(links):
    return nx.Graph([(*ends, {"weight": weight}) for ends, weight in links.items()])


def p_value(finals, law, names):
    chances = collections.Counter()
    for people, chance in law.items():
        chances[tuple(sum(state[0] == name for state in people) for name in names)] += chance
    seen = collections.Counter(map(tuple, finals.tolist()))
    if not seen.keys() <= chances.keys():
        return 0.0
    return chi_square_p([seen[key] for key in chances], list(chances.values()))


@pytest.mark.parametrize(("engine", "runs"), RUNS)
@pytest.mark.parametrize("after", ["R", "S"])
def test_the_exact_law_on_a_graph_with_a_triangle(engine, runs, after):
    scenario = CompartmentScenario(
        people={"S": 3, "I": 1, "R": 0},
        flows={
            "infection": Infection("S", "I", "I", 0.5),
            "recovery": Stay("I", after, Sibuya(0.6, 0.7)),
        },
        network=graph(LINKS),
        t_end=4,
        dt=1,
    )
    finals = build_engine(engine, scenario, 1).run(0, runs).counts[:, -1]

    def law(links):
        def fates(state, step):
            return 0, sibuya_fates(state, after, 0.6, 0.7) if state[0] == "I" else [(state, 1)]

        start = set(itertools.permutations("ISSS"))
        return exact_law(links, start, 4, fates, lambda step: [("S", "I", {"I": 1}, 0.5)])

    assert p_value(finals, law(LINKS), "SIR") > LEVEL
    assert p_value(finals, law(LINKS | {(0, 2): 0}), "SIR") < LEVEL


def tangle(**changes):
    """Two infections out of S, a compartment that infects and is infected, moves and deaths."""
    return CompartmentScenario(
        people={"S": 1, "A": 1, "I": 1, "V": 0},
        flows={
            "mild": Infection("S", "A", {"A": 1, "I": 0.5}, [[0, 0.6], [2, 0.1]]),
            "severe": Infection("S", "I", "I", 0.4),
            "worse": Infection("A", "I", {"A": 0.5, "I": 1}, 0.3),
            "clearing": Move("A", "S", 0.4),
            "vaccine": Move("S", "V", 0.2),
            "treated": Move("I", "V", 0.15),
            "waning": Move("V", "S", 0.5),
            "back": Stay("I", "S", Exponential(0.9), share=0.7),
            "fatal": Stay("I", None, Exponential(0.9), share=0.3),
        },
        death_rate=0.08,
        network=graph(WEIGHTED),
        initial_nodes={"A": [0], "I": [2]},
        t_end=3,
        dt=1,
    ).replace(changes)


def tangles_infections(step):
    return [
        ("S", "A", {"A": 1, "I": 0.5}, 0.6 if step <= 2 else 0.1),
        ("S", "I", {"I": 1}, 0.4),
        ("A", "I", {"A": 0.5, "I": 1}, 0.3),
    ]


MOVES = {"A": ("S", 0.4), "S": ("V", 0.2), "I": ("V", 0.15), "V": ("S", 0.5)}


@pytest.mark.parametrize(("engine", "runs"), RUNS)
@pytest.mark.thorough
def test_the_exact_law_with_weights_and_every_kind_of_flow(engine, runs):
    def fates(state, step):
        target, rate = MOVES[state[0]]
        stays, ends = math.exp(-rate), (state[0] == "I") * -math.expm1(-0.9)
        found = [((target, 0), 1 - stays), (state, stays * (1 - ends))]
        return -math.expm1(-0.08), [
            *found,
            (("S", 0), 0.7 * stays * ends),
            (("", 0), 0.3 * stays * ends),
        ]

    finals = build_engine(engine, tangle(), 2).run(0, runs).counts[:, -1]
    assert (
        p_value(finals, exact_law(WEIGHTED, ["ASI"], 3, fates, tangles_infections), "SAIV") > LEVEL
    )
    coarser = exact_law(WEIGHTED, ["ASI"], 3, fates, tangles_infections, dt=1.6)
    assert p_value(finals, coarser, "SAIV") < LEVEL


@pytest.mark.thorough
def test_the_continuous_engine_has_the_law_of_the_markov_chain():
    states = list(itertools.product(["S", "A", "I", "V", ""], repeat=3))

    def generator(mild):
        rates = np.zeros((len(states),) * 2)
        for row, people in enumerate(states):
            for me, name in enumerate(people):
                ways = [("", 0.08), MOVES[name]] if name else []
                ways += [("S", 0.63), ("", 0.27)] * (name == "I")
                for (a, b), weight in WEIGHTED.items():
                    for source, target, by, rate in tangles_infections(1):
                        if me in (a, b) and name == source:
                            rate = mild if target == "A" else rate
                            ways.append((target, rate * weight * by.get(people[a + b - me], 0)))
                for target, rate in ways:
                    rates[row, states.index((*people[:me], target, *people[me + 1 :]))] += rate
        return rates - np.diag(rates.sum(axis=1))

    def law(mild):
        chances = np.eye(len(states))[states.index(tuple("ASI"))]
        for time in np.arange(0.025, 1.5, 0.05):
            chances = chances @ linalg.expm(0.05 * generator(mild(time)))
        return {
            tuple((name,) for name in people): p for people, p in zip(states, chances, strict=True)
        }

    def wave(time):
        return 1 + math.cos(2 * time)

    scenario = tangle(**{"mild.infection_rate": wave, "t_end": 1.5, "dt": 0.5})
    finals = NetworkEngine(scenario, 3, continuous=True).run(0, 12_000).counts[:, -1]
    assert p_value(finals, law(wave), "SAIV") > LEVEL
    assert p_value(finals, law(lambda time: 2), "SAIV") < LEVEL


@pytest.mark.parametrize("engine", ["fast", "continuous", "mesa"])
def test_along_a_line_from_a_named_node_with_initial_ages(engine):
    line = Scenario(
        infected=1, infection_rate=1e4, recovery=FixedDuration(2.5), initial_ages={1: 1},
        network=nx.path_graph("abcd"), initial_nodes="a", t_end=4, dt=1,
    )  # fmt: skip
    infectious = build_engine(engine, line, 1).run(0, 1).counts[0, :, 1].tolist()
    assert infectious == ([1, 4, 3, 0, 0] if engine == "continuous" else [1, 2, 2, 3, 2])


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.thorough
def test_percolation_and_events_give_the_same_law(continuous, weighted):
    club = nx.karate_club_graph()
    scenario = CompartmentScenario(
        people={"S": 28, "E": 1, "A": 1, "I": 1, "R": 3},
        flows={
            "infection": Infection("S", "E", {"I": 1, "A": 0.1}, 0.4 if weighted else 1.2),
            "onset": Stay("E", "I", stats.gamma(0.3, scale=0.2), share=0.8),
            "silence": Stay("E", "A", FixedDuration(0.5), share=0.2),
            "recovery": Stay("I", None, Sibuya(0.7, 1.5)),
        },
        initial_ages={"I": {1: 1}},
        network=club if weighted else nx.Graph(club.edges),
        t_end=1.5,
        dt=0.25,
    )

    def runs(scenario, seed, method):
        engine = NetworkEngine(scenario, seed, continuous=continuous)
        assert type(engine.method).__name__ == method
        return engine.run(0, 1200).counts[:, [2, 6]].reshape(1200, -1)

    def z(other):
        errors = np.sqrt((ours.var(axis=0) + other.var(axis=0)) / 1200)
        return np.abs(ours.mean(axis=0) - other.mean(axis=0)) / errors.clip(1e-9)

    ours, rarely_dying = runs(scenario, 1, "PercolationRuns"), scenario.replace(death_rate=1e-12)
    assert z(runs(rarely_dying, 2, "EventRuns")).max() < z_limit(10)
    faster = scenario.replace({"infection.infection_rate": 0.5 if weighted else 1.5})
    assert z(runs(faster, 2, "PercolationRuns")).max() > z_limit(10)


def test_first_passage_times_are_the_shortest_paths_of_its_own_delays():
    """One wide bucket keeps every delay, and leaves the order to the repeated passes."""
    rng = np.random.default_rng(1)
    network = RandomGraph(mean_degree=8).draw(300, rng)
    search = first_passage.new_search(network, False, 1e3, 100, np.zeros(1, np.int64))
    search.state[:], search.opens[:], search.lengths[:], search.rates[:] = (1, 2, 3, 4), 0.1, 1, 0.5
    search.people[0], search.earliest[0], search.is_found[0] = 0, 0, True
    search.counters[first_passage.FOUND] = supplied = 1
    while not first_passage.advance(search, supplied) and supplied < 250:
        supplied += 1
    firings = slice(search.counters[first_passage.PENDING])
    ends = search.people[search.owners[firings]], network.neighbours[search.edges[firings]]
    paths = csgraph.dijkstra(
        sparse.csr_matrix((search.delays[firings], ends), (300, 300)), indices=0
    )
    assert first_passage.advance(search._replace(rates=0 * search.rates), 300)
    assert np.isfinite(paths).sum() > 250
    np.testing.assert_allclose(search.earliest[np.isfinite(paths)], paths[np.isfinite(paths)])


def test_the_queue_grows_for_a_dense_graph_on_which_links_fire_again_and_again():
    dense = tangle(
        network=nx.complete_graph(60), initial_nodes=None, death_rate=0, **{"people.S": 58}
    )
    runs = NetworkEngine(dense.replace(t_end=30), 1, True, continuous=True).run(0, 2)
    assert runs.counts.min() == 0
    np.testing.assert_array_equal(
        60 - runs.counts[:, -1].sum(axis=1), runs.flows[:, :, -1].sum(axis=1)
    )
    assert runs.infections.min() > 200


def test_random_graphs_have_their_degrees():
    rng = np.random.default_rng(1)
    degrees = np.diff(RandomGraph(mean_degree=6).draw(50_000, rng).starts)
    chances = np.diff(stats.binom(49_999, 6 / 49_999).cdf(range(-1, 40)))
    assert chi_square_p(np.bincount(degrees, minlength=40), chances) > LEVEL
    assert nx.density(RandomGraph(mean_degree=29).draw(30, rng).to_networkx()) == 1
    two = RandomGraph(degrees={3: 0.25, 12: 0.75}).draw(50_000, rng).to_scipy()
    assert (two != two.T).nnz == two.diagonal().sum() == 0
    assert np.isin(two.sum(axis=1), [3, 12]).mean() > 0.999
    assert stats.binomtest(int(np.sum(two.sum(axis=1) <= 3)), 50_000, 0.25).pvalue > LEVEL


SMALL = Scenario.load("network", {"population": 200, "death_rate": 0.02, "infection_rate": 0.6})


def test_mesas_space_neighbours_and_the_infector():
    model = FrSIRModel(SMALL, rng=1, log_events=True)
    assert isinstance(model.grid, mesa.discrete_space.Network)
    nodes = {person.unique_id: person.node for person in model.agents}
    model.run_model()
    for person in model.agents:
        assert set(person.neighbours()) == set(person.cell.neighborhood.agents)
    log = model.event_log()
    cases = log[(log["event"] == "infection") & (log["step"] > 0)]
    assert len(cases) == model.infections == log["infector"].count() > 50
    began = log[log["event"] == "infection"].set_index("agent")["step"]
    ended = log[log["event"].isin(["recovery", "death"])].groupby("agent")["step"].min()
    for agent, step, infector in cases[["agent", "step", "infector"]].to_numpy():
        assert model.grid.G.has_edge(nodes[agent], nodes[infector])
        assert began[infector] < step <= ended.get(infector, math.inf)


def test_a_subclass_may_cut_links_add_them_and_refuse_infections():
    class Wary(Person):
        def infect(self):
            self.model.attempts.append((self.infector.node, self.node))
            if self.node != "c":
                super().infect()

    class Model(FrSIRModel):
        agent_class = Wary

    links = nx.Graph([("a", "b"), ("a", "c"), ("d", "e")])
    model = Model(
        Scenario(
            infected=1,
            infection_rate=1e4,
            recovery=FixedDuration(9),
            network=links,
            initial_nodes="a",
            t_end=3,
            dt=1,
        ),
        rng=1,
    )
    model.attempts, space = [], model.grid
    space.remove_connection(space["a"], space["b"])
    model.step()
    space.add_connection(space["a"], space["d"])
    twin = copy.deepcopy(model)
    for each in (model, twin):
        each.run_model()
        assert sorted(each.attempts) == [("a", "c")] * 3 + [("a", "d"), ("d", "e")]
    assert links.has_edge("a", "b")


def test_what_has_no_meaning_on_a_network_is_refused():
    class Lockdown(FrSIRModel):
        def infection_chance(self):
            return 0

    with pytest.raises(ScenarioError, match=r"override Person\.infect instead"):
        Lockdown(SMALL)
    with pytest.raises(ScenarioError, match="nobody can be created later"):
        Person(FrSIRModel(SMALL, rng=1))
    with pytest.raises(ScenarioError, match="use the fast engine"):
        FrSIRModel(SMALL.scaled(1e6))
