"""The table of an edge list. Its first and last lines give the layout, and pandas reads it."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from frsir.errors import ScenarioError
from frsir.reading.cells import (
    COMMENT,
    NO_ONE,
    Cells,
    Row,
    as_csv,
    from_lines,
    from_pandas,
    from_workbook,
    is_datum,
    is_workbook,
    require_no_sheet,
)
from frsir.reading.headings import Heading
from frsir.reading.layout import (
    Layout,
    account_for_comments,
    has_row_names,
    is_unit,
    too_many_cells,
)
from frsir.reading.long_files import IrregularError, count_lines, find_comments, parse_table
from frsir.reading.options import Choice, is_false
from frsir.reading.tables import Table
from frsir.reading.text import decode

HEADINGS = {
    "source": r"source|from|src|i|u|ego|from ?node ?id|(node|id|person|vertex|v) ?(1|a|i)",
    "target": r"target|to|dst|j|v|alter|to ?node ?id|(node|id|person|vertex|v) ?(2|b|j)",
    "weight": r"weights?|w",
}
SAMPLE_LINES = 500  # at each end of a long file
_NETWORKX_DATA = re.compile(r"(?m)\{(?:'weight': (?:np\.\w+\()?([\w.+-]+)\)?)?\}$")
# Before an edge's attributes NetworkX writes two labels, unless they have spaces in them.
_NOT_TWO_LABELS = re.compile(r"(?m)^(?!#)(\S+|\S+ \S+ [^{\s][^{\n]*) \{(\}$|')|^\(.*, .*\) \(")
_OTHER_FORMATS = {
    r"\*(vertices|network)\b": "a Pajek file. Give networkx.read_pajek(path)",
    r"(strict )?(di)?graph\b[^\n]*\s*\{": "a Graphviz file. Give networkx.nx_pydot.read_dot(path)",
    r"(<\?xml[^>]*>\s*)?<gexf": "a GEXF file. Give networkx.read_gexf(path)",
    r"<[?!a-z][^>]*>(?<!<NA>)": "XML or HTML, and not GraphML. Give the graph as an edge list",
    r"\{\s*\"|\[\s*[\[{\"]|[\[{]\s*\n": "JSON. Give the graph that networkx makes of it",
    r"dl\s+n\s*=|nodedef>|p (edge|sp) \d|leda\.graph": "not an edge list. Export its links as CSV",
}


def read_edge_table(choice: Choice, data: bytes | None) -> Table:
    """`data` are the bytes of the file, unless the table is a pandas object."""
    if data is None and len(choice.file) > 2 * SAMPLE_LINES:
        cells = from_pandas(replace(choice, file=choice.file.head(2 * SAMPLE_LINES)))
        text = as_csv(choice.file)
        layout = _layout(cells, choice)
        with suppress(IrregularError):
            return parse_table(choice, cells, layout, text, b"", total=text.count("\n") + 1)
    if data is None:
        cells = from_pandas(choice)
    elif is_workbook(data):
        cells = from_workbook(data, choice, has_labels=True)
    else:
        return _from_text(choice, data)
    return Table.of(cells, choice, _layout(cells, choice))


def _from_text(choice: Choice, data: bytes) -> Table:
    name = str(choice.file)
    require_no_sheet(name, choice)
    text, is_guessed = decode(data, Path(name), choice.encoding)
    for start, cause in _OTHER_FORMATS.items():
        if re.match(rf"(\s*([%#]|//|c )[^\n]*\n)*+\s*({start})", text[:20_000], re.I):
            raise ScenarioError(f"{name} is {cause}.")
    if re.match(r"#.*\n# GMT .*\n#", text) or _NOT_TWO_LABELS.search(text[: 2**16]):
        raise ScenarioError(
            f"{name} is an adjacency list of NetworkX, or its labels have spaces in them. Give the "
            "graph that networkx.read_adjlist or read_multiline_adjlist makes of a list, or write "
            'the links with networkx.write_edgelist(graph, path, delimiter=";").'
        )
    if "}" in text:  # NetworkX writes each edge's attributes after it, and its default weight is 1
        default = "1" if "{'weight': " in text else ""
        text = _NETWORKX_DATA.sub(lambda found: found[1] or default, text)
    comment, total = _comment_pattern(text), count_lines(text, data)

    def cells_of(lines: list[tuple[int, str]]) -> Cells:
        return replace(from_lines(name, lines, comment, has_labels=True), is_guessed=is_guessed)

    if total > 2 * SAMPLE_LINES:
        head = text[: 2**18].split("\n")[:-1][:SAMPLE_LINES]
        tail = text[-(2**18) :].split("\n")[1:][-SAMPLE_LINES:]
        cells = cells_of([*enumerate(head, 1), *enumerate(tail, total - len(tail) + 1)])
        cells.comments = find_comments(text, comment, cells.separator)
        if sum(row.line <= len(head) for row in cells.rows) > 2:
            layout = _layout(cells, choice)
            if layout.body[0].line <= len(head):
                with suppress(IrregularError):
                    return parse_table(choice, cells, layout, text, data, total)
    cells = cells_of(list(enumerate(text.split("\n"), 1)))
    return Table.of(cells, choice, _layout(cells, choice))


def _comment_pattern(text: str) -> str:
    """Where some edge ends at a label such as #1, a line may also start with one."""
    patterns = []
    for mark, pattern in (("#", COMMENT), ("%", r"[^\S\n]*%")):
        in_later_cell = rf"(?m)^(?![#%][\s#%]).+?[,;|\t ]\"?{mark}(?!N/A)\w"
        if mark in text and re.search(in_later_cell, text[: 2**20]):
            pattern = rf"[^\S\n]*{mark}(?!\w)"
        patterns.append(pattern)
    return f"(?:{'|'.join(patterns)})"


def _layout(cells: Cells, choice: Choice) -> Layout:
    rows, titles = list(cells.rows), []
    while len(rows) > 1 and _is_title(cells, rows[0], rows[1:], choice):
        titles.append(rows.pop(0))
    if not rows:
        comments = " Lines that start with # or % are comments." if cells.comments else ""
        raise ScenarioError(f"{cells.name} has no rows: give one for each link.{comments}")
    layout = Layout(rows)
    layout.leave_out(titles, "a title")
    is_headed = choice.flag("header")
    if is_headed is None:
        is_headed = cells.is_pandas or _has_header(cells, rows, choice)
    if is_headed:
        header = rows.pop(0).cells
        if not rows:
            raise ScenarioError(
                f"{cells.name} has no rows with two labels: give one for each link."
            )
        is_indexed = has_row_names(header, rows, cells.separator) and all(
            row.cells[0].isdecimal() for row in rows
        )
        layout.header = ["", *header] if is_indexed else header
        for row in rows:
            if row.width > len(layout.header) and any(each.width < row.width for each in rows):
                raise too_many_cells(cells, row, len(layout.header))
        if len(rows) > 1 and _are_units(rows[0], rows[1:]):
            layout.leave_out([rows.pop(0)], "units")
    account_for_comments(layout, cells, lambda row: choice.header is None and _names_ends(row))
    is_wordy = cells.separator == " " and not any(map(str.isdigit, "".join(rows[0].cells[:2])))
    if titles and not is_headed and (is_wordy or any(" " in cell for cell in rows[0].cells)):
        layout.cautions.append(
            f"{cells.name}: what stands above line {rows[0].line} was taken for a title. If it "
            "names people, move it below the links. If it is a title, start it with #."
        )
    return layout


def _is_title(cells: Cells, row: Row, rest: list[Row], choice: Choice) -> bool:
    first = row.filled[0]
    if any(first in each.cells for each in rest):
        return False
    if len(row.filled) == 1:
        return " " in first or first.startswith("sep=")
    if cells.separator != " ":
        return row.line in cells.prose and " " in first and rest[0].line > row.line + 1
    if row.data > 1 or _names_ends(row) or _are_units(rest[0], rest[1:]):
        return False
    # Spaces part the words of a title as they part the cells of an edge.
    below, labels = rest[0], {cell for each in rest for cell in each.cells[:2]}
    are_words = not below.data and NO_ONE.isdisjoint(below.filled) and len(rest) > 1
    are_headings = are_words and below.width == rest[-1].width and all(r.data for r in rest[1:])
    if choice.flag("header") is not False and (are_headings or _names_ends(below)):
        return True
    is_like_edge = row.cells[1] in labels or _shapes(row.cells[:2]) <= _shapes(labels)
    if row.width <= rest[-1].width or (is_like_edge and not choice.flag("header")):
        return False
    if all(re.search(r"\d", label) for label in labels - NO_ONE):
        return True
    return choice.flag("header") is not False and not re.match(r"[\d{#]", row.at(2))


def _shapes(labels: Iterable[str]) -> set[str]:
    return {re.sub(r"\d+", "0", label) for label in labels}


def _are_units(row: Row, rest: list[Row]) -> bool:
    are_marked = all(is_unit(cell) and not re.search(r"\d", cell) for cell in row.filled)
    return are_marked and not any(cell in each.cells for cell in row.filled for each in rest)


def _names_ends(row: Row) -> bool:
    names = [Heading(cell).name for cell in row.cells]
    return all(any(re.fullmatch(HEADINGS[key], n) for n in names) for key in ("source", "target"))


def _has_header(cells: Cells, rows: list[Row], choice: Choice) -> bool:
    first, rest = rows[0].cells, rows[1:]
    named = [choice.source, choice.target, choice.weight, *(name for name, _ in choice.conditions)]
    named = [each for each in named if isinstance(each, str)]
    if any(not each.isdecimal() and not is_false(each) for each in named):
        return not any(_names_ends(row) for row in cells.comments[-1:]) or _names_ends(rows[0])
    if not first[0] and len(first) > 2:
        return True
    over_numbers = [
        cell
        for place, cell in enumerate(first)
        if not is_datum(cell) and _holds_numbers(rest, place) and cell not in NO_ONE
    ]
    labels = {cell for row in rest for cell in row.cells[:2]}
    is_edge = bool((labels - NO_ONE) & set(first[:2])) or any(map(is_datum, first))
    if over_numbers and (not is_edge or len(over_numbers) > 1 or not any(map(is_datum, first))):
        return True
    if is_edge:
        return False
    if _names_ends(rows[0]):
        return True
    # A label that comes again in another case, as Anna and anna do, is no heading.
    recurs = set(map(str.casefold, first[:2])) & set(map(str.casefold, labels))
    if not rest or recurs or _shapes(first[:2]) <= _shapes(labels):
        return False
    raise cells.error(
        rows[0].line,
        f"{', '.join(first):.80} could be a header or a link. Say which, with network.header = "
        "true or false",
    )


def _holds_numbers(rows: list[Row], place: int) -> bool:
    cells = [row.at(place) for row in rows[:200]]
    return any(cells) and all(is_datum(cell) or cell in NO_ONE for cell in cells)
