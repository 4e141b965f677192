"""No link is lost to a title, no other text passes for links, and long files read as short ones."""

import networkx as nx
import pandas as pd
import pytest

from frsir import ScenarioError
from frsir.reading import edge_tables
from tests.frsir.reading.support import links
from tests.frsir.reading.test_links import pairs

ENDS = {"source": 1, "target": 2}
PATH = pairs((1, 2), (2, 3), (3, 4), (4, 5))
GRAPHML = (
    '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><key id="w" for="edge" {}>'
    '<default>0.25</default></key><graph edgedefault="undirected"><edge source="a" target="b">'
    '<data key="w">2</data></edge><edge source="b" target="c"/></graph>{}</graphml>'
)
SYMMETRIC = "%%MatrixMarket matrix coordinate {} symmetric / "


@pytest.mark.parametrize(
    ("text", "options", "expected", "warning"),
    [
        ("a b {'weight': 2} / b c {}", {}, pairs(("a", "b", 2), "bc"), ""),
        ("1 2 # first / 2 3", ENDS, pairs((1, 2), (2, 3)), ""),
        ("a b home / c d / d e", {"header": False}, pairs("ab", "cd", "de"), "have spaces"),
        ("1 2 0,5 / 2 3 1,5", {}, pairs((1, 2, 0.5), (2, 3, 1.5)), ""),
        ("Our ward contacts / p q mins / 1 2 5 / 2 3 4", {}, pairs((1, 2, 5), (2, 3, 4)), ""),
        ("5 4 / 1 2 / 2 3 / 3 4 / 4 5", {"header": True}, PATH, ""),
        ("1.1,1.2 / 1.1,2.1", {}, pairs(("1.1", "1.2"), ("1.1", "2.1")), ""),
        ("i,j / 2001-3,2001-4", {}, pairs(("2001-3", "2001-4")), ""),
        ("0,2,15 / 0,3,11 / 1,2,12", {}, pairs((0, 2, 15), (0, 3, 11), (1, 2, 12)), ""),
        ("a,b / 0,1 / 0,2 / 1,3", {}, pairs((0, 1), (0, 2), (1, 3)), ""),
        ("from,to / EU,NA / NA,SA / SA,AF", {}, pairs(("SA", "AF")), "at both ends"),
        ("case,by / 1,0.0 / 2,1.0 / 3,", {"missing": 0}, pairs((1, 2)), ""),
        (SYMMETRIC.format("pattern") + "2 2 2 / 2 1 / 1 2", {}, pairs((1, 2)), ""),
        (
            "from,to / index,P1 / P1,P2 / P2,P3 / P3,P4",
            {"missing": ""},
            pairs(("index", "P1"), ("P1", "P2"), ("P2", "P3"), ("P3", "P4")),
            "",
        ),
        (
            GRAPHML.format('attr.name="weight" attr.type="double"', ""),
            {},
            pairs(("a", "b", 2), ("b", "c", 0.25)),
            "",
        ),
        (
            GRAPHML.format('attr.name="Weight" attr.type="string"', ""),
            {"weight": "Weight"},
            pairs(("a", "b", 2), ("b", "c", 0.25)),
            "",
        ),
    ],
)
def test_links_that_are_read(file, text, options, expected, warning):
    found, _, said = links(file(text), **options)
    assert (found, bool(said)) == (expected, bool(warning))
    assert warning in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a b 2 / b c / c d", "line 2: the weight is missing"),
        ("0 1 {'color': 'red'} / 1 2 {'weight': 3}", "line 1: .* unclear which two"),
        ("5 4 / 1 2 / 2 3 / 3 4 / 4 5", "numbers of people and of links"),
        (" / ".join(nx.generate_adjlist(nx.balanced_tree(2, 3))), "read_adjlist"),
        (" / ".join(nx.generate_multiline_adjlist(nx.cycle_graph(4))), "adjacency list"),
        (" / ".join(nx.generate_edgelist(nx.grid_2d_graph(2, 2), data=False)), "have spaces"),
        ("Ann Lee E1 {} / Bo Wu E1 {}", "have spaces"),
        (SYMMETRIC.format("real") + "2 2 2 / 2 1 3 / 1 2 3", "each pair once"),
        (SYMMETRIC.format("real") + "2 2 1 / 2 1 1200 0.5", "more than 3 cells"),
        (GRAPHML.format('attr.name="w"', "<graph ></graph>"), "several graphs"),
    ],
)
def test_texts_that_are_refused(file, text, message):
    with pytest.raises(ScenarioError, match=message):
        links(file(text))


@pytest.mark.parametrize(
    "line", ["5 7 1.500", "5 7 1\t", "-05 7 1", f"{2**63 - 1} 7 1", "\f", "5\xa07 1"]
)
@pytest.mark.parametrize("separator", " ;")
def test_long_files_read_as_short_ones_do(file, monkeypatch, line, separator):
    rows = ["i j weight", *(f"{k} {k + 1} {1 + k % 3}" for k in range(40))]
    rows.insert(20, line.replace("\t", " "))
    table = file("\n".join(rows).replace(" ", separator))

    def outcome():
        try:
            return links(table)
        except ScenarioError as error:
            return str(error)

    short = outcome()
    monkeypatch.setattr(edge_tables, "SAMPLE_LINES", 10)
    assert outcome() == short


def test_a_long_dataframe_with_a_note_of_two_lines():
    table = pd.DataFrame({"from": range(1200), "to": range(1, 1201), "note": "x"})
    table.loc[5, "note"] = "two\nlines"
    assert links(table)[0] == pairs(*((k, k + 1) for k in range(1200)))
