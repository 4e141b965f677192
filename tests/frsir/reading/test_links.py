import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

from frsir import Exponential, Scenario, ScenarioError, limits
from tests.frsir.reading.support import links


def pairs(*ends):
    return {frozenset(each[:2]): (*each, 1)[2] for each in ends}


@pytest.mark.parametrize(
    ("text", "options", "expected", "alone", "warning"),
    [
        ("source,target / a,#1 / #1,b", {}, pairs(("a", "#1"), ("#1", "b")), (), ""),
        ("a %1 / % a comment / %1 b", {}, pairs(("a", "%1"), ("%1", "b")), (), ""),
        ("source,target / a,b / #c,b", {}, pairs("ab"), (), "line 3 could be data"),
        ("% sym unweighted / % 2 3 3 / 1 2 / 2 3", {}, pairs((1, 2), (2, 3)), (), ""),
        ("% sym unweighted / % 5 3 3 / 1 2 / 2 3", {}, pairs((1, 2), (2, 3)), (), "has 5 links"),
        ("case,infector / 1,NA / 2,1 / 3,NA", {}, pairs((1, 2)), {3}, ""),
        ("infector,case / NA,1 / 1,2 / unknown,3", {}, pairs((1, 2)), {3}, ""),
        ("case,by / 1,0 / 2,1 / 3,0", {}, pairs((0, 1), (1, 2), (0, 3)), (), 'missing = "0"'),
        ("case,by / 1,0 / 2,1 / 3,0", {"missing": "0"}, pairs((1, 2)), {3}, ""),
        ("from,to / EU,NA / NA,AS", {"missing": ""}, pairs(("EU", "NA"), ("NA", "AS")), (), ""),
        (
            "Anna,Bert / Cleo,anna",
            {},
            pairs(("Anna", "Bert"), ("Cleo", "anna")),
            (),
            "only in case",
        ),
        ("i,j / é,b / b,e\u0301", {}, pairs("éb", ("b", "e\u0301")), (), "Unicode form"),
        ("1,2,1 / 2,1,1 / 3,4,1", {}, pairs((1, 2), (3, 4)), (), "count once"),
        ("1,2,5 / 2,1,5 / 2,3,1 / 2,3,1", {}, pairs((1, 2, 5), (2, 3, 2)), (), "add up"),
        ("# t i j / 20 1 2 / 40 2 3", {"weight": False}, pairs((1, 2), (2, 3)), (), ""),
        ("i,j,at / a,b,home / b,c,work", {}, pairs("ab", "bc"), (), 'left out the column "at"'),
        ("i,j,at / a,b,home / b,c,work", {"where": "at=work"}, pairs("bc"), (), ""),
    ],
)
def test_every_row_is_a_link_or_is_reported(file, text, options, expected, alone, warning):
    found, people, said = links(file(text), **options)
    assert (found, people) == (expected, set(alone).union(*expected))
    assert warning in said
    assert bool(warning) == bool(said)


@pytest.mark.parametrize(
    "text",
    [
        "20 101 102 / 40 101 102",
        "20 1 2 / 40 2 3 / 60 1 3",
        "20 a b / 40 a b",
        "1241517799 84410399 102498342 / 1241517799 84410399 102498342",
        "time,a,b / 1,1,2 / 2,1,2",
    ],
)
@pytest.mark.filterwarnings("ignore:.*repeat another")
def test_times_never_become_people_or_weights(file, text):
    with pytest.raises(ScenarioError, match=r"times.* network\.source and network\.target"):
        links(file(text))
    with pytest.raises(ScenarioError, match="set that to false"):
        links(file(text), source=2, target=3)
    rows = [row.replace(",", " ").split()[1:] for row in text.split(" / ") if row[0].isdigit()]
    found = links(file(text), source=2, target=3, weight=False)[0]
    assert {frozenset(map(str, pair)) for pair in found} == set(map(frozenset, rows))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,1 / 1,0,0 / 1,0,0", "adjacency matrix"),
        ("0 2.5 / 2.5 0", "adjacency matrix"),
        ("a,b,c / 0,2,0 / 2,0,3 / 0,3,0", "adjacency matrix"),
        (",a,b / a,0,1 / b,1,0", "adjacency matrix"),
        ("*Vertices 2 / 1 a / 2 b / *Edges / 1 2", "Pajek"),
        ("graph G { / a -- b / }", "Graphviz"),
        ('{"nodes": [1, 2], / "links": [[1, 2]]}', "JSON"),
        ("<html> / <p>Not found</p>", "HTML"),
        ("c made up / p edge 2 1 / e 1 2", "not an edge list"),
        ("0 1 2 / 1 2 / 2", "read_adjlist"),
        ("dt = 1 / t_end = 5", "signs"),
        ("day,cases / 1,2 / 2,3", "holds times"),
        ("0,0.5 / 7,0.25", "fractions"),
        ("% asym unweighted / 1 2 / 2 3", "directed"),
        ("% bip unweighted / 1 1 / 2 1", "bipartite"),
        ("i,j,weight / a,b,1 / b,c,2 / Total,,3", "row of units or totals"),
        ("%%MatrixMarket matrix coordinate real symmetric / 2 2 1 / 2 1 0,5", "as MatrixMarket"),
        ("graph [ / node [ id 1", "as GML"),
    ],
)
def test_no_other_text_passes_as_an_edge_list(file, text, message):
    with pytest.raises(ScenarioError, match=message):
        links(file(text))


def test_a_dataframe_whose_gaps_make_its_labels_floats():
    table = pd.DataFrame({"case": [1, 2, 3, 4], "infector": [np.nan, 1, 1, np.nan]})
    assert links(table) == (pairs((1, 2), (1, 3)), {1, 2, 3, 4}, "")


def test_formats_that_scipy_and_networkx_read(tmp_path):
    club = nx.relabel_nodes(nx.karate_club_graph(), lambda node: node + 1)
    expected = pairs(*club.edges(data="weight"))
    io.mmwrite(tmp_path / "club.mtx", sparse.coo_matrix(nx.to_scipy_sparse_array(club)))
    assert links(tmp_path / "club.mtx") == (expected, set(club), "")
    named = nx.Graph((str(a), str(b), {"value": w}) for a, b, w in club.edges(data="weight"))
    for write in (nx.write_gml, nx.write_graphml):
        write(named, tmp_path / "club.txt")
        assert 'numbers "value" were left out' in links(tmp_path / "club.txt")[2]
        found = links(tmp_path / "club.txt", weight="value")
        assert found == (pairs(*named.edges(data="value")), set(named), "")


def test_labels_in_a_code_page_are_not_garbled_in_silence(file):
    table = file("from,to / Łucja,Żak / Żak,Ewa", encoding="cp1250")
    assert "network.encoding" in links(table)[2]
    assert links(table, encoding="cp1250")[1:] == ({"Łucja", "Żak", "Ewa"}, "")


def test_a_graph_of_another_size_is_answered_with_its_reading(file):
    with pytest.raises(ScenarioError, match=r"column 1 as the source .* only if this is") as error:
        Scenario(
            susceptible=9, infected=1, infection_rate=1, recovery=Exponential(1), t_end=1, dt=1,
            network=file("1,2 / 2,3"),
        )  # fmt: skip
    assert "add up to" not in str(error.value)


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize(
    ("line", "outcome"),
    [
        ("7,9000,0.1", (7, 9000, 0.1)),
        ("007,9000,0.1", ("007", "9000", 0.1)),
        ('# "7,9000,0.1', None),
        ("", None),
        ("7,NA,", None),
        ("7,9000,", "line 2002: the weight is missing"),
        ("7,9000,-1", "line 2002: the weight is -1"),
        ("7,9000,1,5", "line 2002: there are 4 columns"),
        ('"7,9000,1', "line 2002: a quote is not closed"),
    ],
)
def test_a_line_in_the_middle_of_a_long_file(file, separator, line, outcome):
    weights = np.random.default_rng(1).random(4000).tolist()
    chain = [(k, k + 1, weight) for k, weight in enumerate(weights)]
    rows = ["i,j,weight", *(",".join(map(str, each)) for each in chain)]
    rows.insert(2001, line)
    table = file("\n".join(rows).replace(",", separator))
    if isinstance(outcome, str):
        with pytest.raises(ScenarioError, match=outcome):
            links(table)
        return
    if outcome and isinstance(outcome[0], str):
        chain = [(str(a), str(b), weight) for a, b, weight in chain]
    assert links(table)[0] == pairs(*chain, *filter(None, [outcome]))


def test_a_long_dataframe_and_its_file_agree(tmp_path):
    table = pd.DataFrame({"from": np.arange(3000) * 10**7, "to": np.arange(1, 3001) * 10**7})
    table.to_csv(tmp_path / "links.csv")
    chain = pairs(*table.itertuples(index=False))
    assert links(table)[0] == links(tmp_path / "links.csv")[0] == chain


def test_an_edge_list_has_a_limit_of_its_own(file, monkeypatch):
    assert limits.EDGE_LIST_BYTES > limits.FILE_BYTES
    monkeypatch.setattr(limits, "EDGE_LIST_BYTES", 5)
    with pytest.raises(ScenarioError, match="past the limit"):
        links(file("1,2 / 2,3"))
