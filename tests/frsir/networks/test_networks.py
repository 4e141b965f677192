import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from frsir import Exponential, FrsirWarning, RandomGraph, Scenario, ScenarioError
from frsir.networks.given import as_network
from frsir.scenarios.records import from_record, to_record
from tests.support import TWO_GROUPS

POISSON = Scenario.load("network")
SIR = {"infected": 1, "infection_rate": 0.5, "recovery": Exponential(1), "t_end": 2, "dt": 0.5}


def links(network):
    graph = as_network(network).to_networkx()
    return {frozenset(ends): weight for *ends, weight in graph.edges(data="weight")}, set(graph)


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "links.csv").write_text(text, encoding="utf-8")
        return links({"file": tmp_path / "links.csv", **options})

    return from_text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2\n2,3\n", [(1, 2), (2, 3)]),
        ("# made up\n1 2\n2   3\n", [(1, 2), (2, 3)]),
        ("a,b\n1,2\n2,3\n", [(1, 2), (2, 3)]),
        ("Ann Lee;Bo, jr\nBo, jr;Cy\n", [("Ann Lee", "Bo, jr"), ("Bo, jr", "Cy")]),
        ("Source\tTarget\nann\tbo\n", [("ann", "bo")]),
        ("p1,p2\np3,p4\n", [("p1", "p2"), ("p3", "p4")]),
        ("007,7\n7,8\n", [("007", "7"), ("7", "8")]),
        ("i,j,n_20s\n0,1,3\n1,2,1\n", [(0, 1, 3), (1, 2, 1)]),
        ("x;y;0,5\ny;z;2\n", [("x", "y", 0.5), ("y", "z", 2)]),
        ("weight,to,from\n2.5,a,b\n", [("a", "b", 2.5)]),
        (",u,v\n0,5,6\n1,6,7\n", [(5, 6), (6, 7)]),
        ("0 1 {}\n1 2 {}\n", [(0, 1), (1, 2)]),
        ("0 1 {'weight': 4}\n1 2 {'weight': 0.5}\n", [(0, 1, 4), (1, 2, 0.5)]),
        ("Contacts on ward 3\nfrom,to,role\n1,2,nurse\n", [(1, 2)]),
    ],
)
def test_edge_lists(read, text, expected):
    assert read(text)[0] == {frozenset(each[:2]): (*each, 1)[2] for each in expected}


@pytest.mark.parametrize(
    ("text", "message", "way_out", "count"),
    [
        ("giver,taker\nann,bo\n", "header = true or false", {"header": True}, 1),
        ("t,i,j\n20,1,2\n40,2,3\n", "set that to false", {"weight": False}, 2),
        ("a,b,c,d\n1,2,x,y\n2,3,x,y\n", "network.source and", {"source": "a", "target": "b"}, 2),
        ("1,2,3\n2,3,\n", "line 2: the weight is missing", {"weight": "false"}, 2),
        ("i,j,n\n1,2,lost\n2,3,1\n", "line 2: 'lost' is not a number", {"weight": "false"}, 2),
        ("1,2,3\n2,3,-1\n", "line 2: the weight is -1", {"weight": "false"}, 2),
    ],
)
def test_what_is_unclear_is_refused_with_advice_that_works(read, text, message, way_out, count):
    with pytest.raises(ScenarioError, match=message):
        read(text)
    assert len(read(text, **way_out)[0]) == count


@pytest.mark.parametrize("text", ["i,j\nid,id2x\n1,2\n2,3\n3,4\n", 'a,"b\nc"\nb,a\n'])
def test_a_row_of_units_or_a_broken_line_is_no_link(read, text):
    with pytest.raises(ScenarioError, match=r"unlike the other labels|quote is not closed"):
        read(text)


def test_labels_in_the_index_of_a_dataframe_are_not_dropped():
    table = pd.DataFrame({"a": [1, 2, 3], "b": [2, 3, 1], "minutes": [5, 6, 7]})
    expected = links(nx.from_pandas_edgelist(table.assign(weight=[5, 6, 7]), "a", "b", "weight"))
    assert links(table.groupby(["a", "b"])["minutes"].sum()) == expected
    assert links(table.set_index(["a", "b"])) == expected
    assert links(table.set_index("a")["b"]) == links(table[["a", "b"]])
    for unclear in (table.set_index("a"), table[["a", "b"]].rename_axis("link")):
        with pytest.raises(ScenarioError, match="which two are a link's ends"):
            links(unclear)
    assert links({"file": table.set_index("a"), "source": "a", "target": "b"}) == expected


def test_self_links_repeats_and_people_without_links(read):
    with pytest.warns(FrsirWarning) as caught:
        found = read("1,2\n2,1\n1,2\n3,3\n4\n")
    assert found == ({frozenset((1, 2)): 1}, {1, 2, 3, 4})
    assert ["to themselves" in str(each.message) for each in caught] == [True, False]
    with pytest.warns(FrsirWarning, match="count once"):
        assert read("1,2,5\n2,1,5\n")[0] == {frozenset((1, 2)): 5}
    with pytest.warns(FrsirWarning, match="weights add up"):
        assert read("1,2,5\n2,1,1\n2,3,0\n") == ({frozenset((1, 2)): 6}, {1, 2, 3})


def test_every_kind_of_graph_is_the_same_and_is_saved_whole(tmp_path):
    club = nx.karate_club_graph()
    table, matrix = nx.to_pandas_edgelist(club), nx.to_scipy_sparse_array(club)
    table.to_excel(tmp_path / "club.xlsx")
    sparse.save_npz(tmp_path / "club.npz", matrix)
    given = (
        club,
        matrix,
        sparse.coo_matrix(matrix),
        table,
        tmp_path / "club.xlsx",
        tmp_path / "club.npz",
    )
    first, *others = (Scenario(**SIR, network=each) for each in given)
    assert all(each == first for each in others)
    assert (first.population, (first.network.to_scipy() != matrix).nnz) == (34, 0)
    assert first != first.replace(network=nx.cycle_graph(34))
    lattice = Scenario(**SIR, network=nx.grid_2d_graph(2, 3), initial_nodes=[(1, 2)])
    for scenario in (
        first,
        lattice,
        lattice.as_compartments(),
        POISSON.replace({"network.degrees": {2: 1}}),
    ):
        assert from_record(json.loads(json.dumps(to_record(scenario)))) == scenario
    assert lattice.process.placed == {1: [5]}


def test_files_and_dotted_keys(tmp_path):
    (tmp_path / "links.csv").write_text("t,i,j\n1,a,b\n2,b,c\n")
    (tmp_path / "degrees.csv").write_text("degree,people\n3,10\n12,30\n")
    start = "infected = 1\ninfection_rate = 1\nt_end = 1\ndt = 1\nrecovery = {alpha = 1}\n"

    def load(text, changes=None):
        (tmp_path / "s.toml").write_text(start + text)
        return Scenario.load(tmp_path / "s.toml", changes)

    found = load('network = "links.csv"\ninitial_nodes = "b"', {"network.weight": "false"})
    assert (found.population, found.process.placed) == (3, {1: [1]})
    for degrees in ('"degrees.csv"', "{3 = 0.25, 12 = 0.75}"):
        found = load(f"population = 99\n[network]\ndegrees = {degrees}")
        assert found.network == RandomGraph(degrees={12: 0.75, 3: 0.25})
    assert found.replace({"network.mean_degree": 4}).network == RandomGraph(mean_degree=4)


def test_rates_on_a_network():
    for scenario in (POISSON, POISSON.as_compartments()):
        larger, mixed = scenario.scaled(1e5), scenario.well_mixed()
        assert larger.process.infections[0].rates[0].bound == 0.25
        assert mixed.process.infections[0].rates[0].bound == pytest.approx(0.25 * 6 / 9999)
        assert mixed.network is None
    weighted = Scenario(**SIR, network=nx.Graph([(0, 1, {"weight": 4}), (1, 2, {"weight": 2})]))
    assert weighted.well_mixed().infection_rate == 0.5 * 4 / 2
    assert POISSON.replace(contact_rate=3).infection_rate == 0.5
    # R₀ = 6·ω^α/(μ + ω^α)
    assert POISSON.replace(r0=2).infection_rate == pytest.approx(0.5 ** (1 / 0.6))
    assert POISSON.as_compartments().replace(r0=2).well_mixed().process.infections[0].rates[
        0
    ].bound == pytest.approx(0.5 ** (1 / 0.6) * 6 / 9999)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"birth_rate": 1}, "no births on a network"),
        ({"life_expectancy": 70}, "no births on a network"),
        ({"r0": 6.5}, "R0 lies between"),
        ({"population": 6}, "nobody can have 6 links"),
        ({"population": 1e8}, "use at most 10,000,000"),
        ({"initial_nodes": [1]}, "nodes of a given graph"),
        ({"network": 6}, "RandomGraph"),
        ({"network.mean": 6}, "Unknown key of the network"),
        ({"network.degrees": {3: 0.5, 12: 0.4}}, "add up to 0.9"),
        ({"network.degrees": {2.5: 1}}, "whole number"),
        ({"network": nx.path_graph(200)}, "susceptible = 100"),
        ({"network": nx.DiGraph([(0, 1)])}, "to_undirected"),
        ({"network": sparse.csr_array([[0, 1], [0, 0]])}, "not symmetric"),
        ({"network": sparse.csr_array([[0, np.nan], [np.nan, 0]])}, "weight = nan"),
        ({"network": pd.DataFrame({"a": [1]})}, "two labels"),
        ({"infection_rate": 1e9}, "check the units"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ScenarioError, match=message):
        POISSON.replace(changes)


def test_a_given_graph_is_not_scaled_and_takes_no_groups():
    line = Scenario(**SIR, network=nx.path_graph(5))
    with pytest.raises(ScenarioError, match="cannot be scaled"):
        line.scaled(10)
    with pytest.raises(ScenarioError, match="no node of the network"):
        line.replace(initial_nodes=[9])
    with pytest.raises(ScenarioError, match="read alike"):
        line.replace(network=nx.Graph([(1, "1")]), initial_nodes=[1])
    with pytest.raises(ScenarioError, match="names 2 people in I, but I has 1"):
        line.replace(initial_nodes=[1, 2])
    with pytest.raises(ScenarioError, match="no groups on a network"):
        TWO_GROUPS.replace(network=RandomGraph(mean_degree=3))
    assert line.replace(network=nx.path_graph(8)).susceptible == 7
