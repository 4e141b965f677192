"""Which rows of a table are its title, its headings, its units and its data.

Each row gets one of those parts. A row that could be data is never passed over as a title.
"""

import re
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from frsir.errors import ScenarioError
from frsir.reading.cells import MISSING, Cells, Row, is_datum
from frsir.reading.dates import date_readings
from frsir.reading.headings import Heading
from frsir.reading.text import counted, listed, quoted

_NUMBER_FIRST = re.compile(r"(?!1 ?/ ?[a-z])([<>≤≥~≈]=?\s*)?[-+−]?[.,]?\d")  # but not 1/day
_BOUND = re.compile(r"[<>≤≥~≈]=?\s*[\d.,]+")
_DASHES = ("-", "–", "—", "--", "[-]", "(-)")
_AVERAGE = r"mean|average|avg|median|mittelwert|std|st\.? ?dev|standard deviation|variance"
_REMARK = r"(\s*[(:,].*)?"  # as in "Total (n=3)"
TOTAL = re.compile(rf"((grand )?totals?|sum|summe|gesamt|insgesamt|{_AVERAGE}){_REMARK}", re.I)
# These could be people or places, so they are summaries only beside one of those above.
_STATISTIC = re.compile(
    rf"(s\.?[de]\.?m?|n|count|min(imum)?|max(imum)?|mode|range|iqr|q[1-3]|\d+%( ci)?){_REMARK}",
    re.I,
)
_LONGEST_PREAMBLE = 40

IsKnown = Callable[[str], bool]  # whether a cell is a heading that this use of a table knows


@dataclass
class Layout:
    body: list[Row]
    header: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    def leave_out(self, rows: list[Row], part: str) -> None:
        if rows:
            self.left_out.append(f"{lines_in_words([row.line for row in rows])} ({part})")


def lines_in_words(lines: list[int]) -> str:
    if len(lines) > 2 and lines[-1] - lines[0] == len(lines) - 1:
        return f"lines {lines[0]} to {lines[-1]}"
    return f"{'line' if len(lines) == 1 else 'lines'} {listed(map(str, lines), most=5)}"


def counts_rows(cells: Sequence[str], first: int) -> bool:
    return all(cell == str(number) for number, cell in enumerate(cells, first))


def find_layout(
    cells: Cells, is_known: IsKnown, numbers_per_row: int, fewest_columns: int
) -> Layout:
    """The data start at the first row that has so many numbers or dates."""
    if cells.is_pandas:
        if len(cells.rows) < 2:
            raise ScenarioError(f"{cells.name} has no rows: give at least one.")
        layout = Layout(cells.rows[1:], cells.rows[0].cells)
    else:
        start = _first_data_row(cells, is_known, numbers_per_row)
        layout = Layout(cells.rows[start:])
        _take_headings(layout, cells, cells.rows[:start], is_known, fewest_columns)
        account_for_comments(layout, cells, lambda found: _count_known(found, is_known) > 1)
    layout.leave_out(take_footnotes(layout.body), "a footnote")
    _take_summaries(layout, cells, is_known)
    return layout


def account_for_comments(layout: Layout, cells: Cells, are_headings: Callable[[Row], bool]) -> None:
    """A comment just above the data may have the headings, as NumPy writes them."""
    comments, first = list(cells.comments), layout.body[0]
    for row in comments:
        if row.line == first.line - 1 and not layout.header:
            bare = Row(row.line, [row.cells[0].lstrip("#% "), *row.cells[1:]])
            bare = Row(row.line, bare.filled)
            if bare.width == first.width and not bare.data and are_headings(bare):
                layout.header = bare.cells
                comments.remove(row)
                break
    layout.leave_out(comments, "comments")
    like_data = [
        row.line
        for row in comments
        if row.width == first.width
        and re.match(r"[#%][^\s#%]", row.cells[0])
        and (row.data or is_datum(row.cells[0][1:]) or row.line > first.line)
    ]
    if like_data:
        layout.cautions.append(
            f"{cells.name}: {lines_in_words(like_data)} could be data, but a line that starts "
            "with # is a comment, and is left out. To use such a row, put its first cell in double "
            "quotes. To keep it out without this warning, put a space after the #."
        )


def _first_data_row(cells: Cells, is_known: IsKnown, numbers_per_row: int) -> int:
    rows = cells.rows
    if len(rows) > 1 and _has_pandas_default_names(rows[0]):
        return 1
    after = _end_of_metadata(rows, is_known)
    start = next((at for at in range(after, len(rows)) if rows[at].data >= numbers_per_row), None)
    if start is None:
        wanted = (
            "two numbers: give a time and a value" if numbers_per_row > 1 else "numbers: give one"
        )
        comments = " Lines that start with # are comments." if cells.comments else ""
        raise ScenarioError(f"{cells.name} has no rows of {wanted} in each row.{comments}")
    places = [place for place, cell in enumerate(rows[start].cells) if is_datum(cell)]
    while start > after and _is_broken_data(rows[start - 1], is_first=start == 1):
        start -= 1
    # A row with a name and no value is data, if the headings of the values stand above it.
    top = start
    while top > after and not any(map(_is_given, map(rows[top - 1].at, places))):
        if all(map(is_unit, rows[top - 1].filled)):
            break
        top -= 1
    is_headed = top > after and all(map(_is_given, map(rows[top - 1].at, places)))
    return top if is_headed else start


def _is_given(cell: str) -> bool:
    return cell.lower() not in MISSING


def is_unit(cell: str) -> bool:
    """Whether it is marked as a cell in a row of units is."""
    return cell in _DASHES or cell[0] + cell[-1] in ("()", "[]")


def _end_of_metadata(rows: list[Row], is_known: IsKnown) -> int:
    """Lines such as "Exported,2024-03-31" may stand above known headings."""
    usual = statistics.median_low([row.data for row in rows[-9:]] or [0])
    for at, row in enumerate(rows[:_LONGEST_PREAMBLE]):
        if is_datum(row.cells[0]) or (row.data >= usual and row.width <= rows[-1].width):
            break
        if not row.data and _count_known(row, is_known) and row.width >= rows[-1].width:
            return at
    return 0


def _has_pandas_default_names(row: Row) -> bool:
    """pandas calls columns that have no names 0, 1 and so on, after the name of the index."""
    index, *names = row.cells
    is_name = not index or (index[0].isalpha() and index.lower() not in MISSING)
    return is_name and not is_datum(index) and bool(names) and counts_rows(names, first=0)


def _is_broken_data(row: Row, is_first: bool) -> bool:
    given = list(filter(_is_given, row.cells))
    if not given:
        return is_first or len(row.cells) == 1 or not set(row.filled) <= set(_DASHES)
    if len(row.cells) == 1 and is_first and sum(map(str.isalpha, given[0])) > 4:
        return False  # a title or a heading, such as "2020 admissions"
    return bool(_NUMBER_FIRST.match(given[0])) or any(
        is_datum(cell) or _BOUND.fullmatch(cell) for cell in given
    )


def _count_known(row: Row, is_known: IsKnown) -> int:
    return sum(map(is_known, row.filled))


def _take_headings(
    layout: Layout, cells: Cells, above: list[Row], is_known: IsKnown, fewest_columns: int
) -> None:
    prose = [each.line in cells.prose for each in above[-2:]]
    is_below_prose = prose == [True, False]
    if len(above) > 1 and _are_units(above[-1], above[-2], is_known, is_below_prose):
        layout.units = above[-1].cells
        layout.leave_out([above.pop()], "units")
    if above and _fit_headings(layout, cells, above[-1], is_known, fewest_columns):
        header = above.pop()
        _check_rivals(layout, cells, header, above, is_known)
    layout.leave_out(above, "a title")


def _are_units(row: Row, header: Row, is_known: IsKnown, is_below_prose: bool) -> bool:
    is_marked = list(map(is_unit, row.filled))
    if all(is_marked):
        return True
    if is_below_prose and _count_known(header, is_known) < len(header.filled):
        return False
    are_measures = all(is_unit(cell) or Heading(cell).is_measure for cell in row.filled)
    if not (are_measures and len(row.filled) <= len(header.filled) <= len(row.cells)):
        return False
    return any(is_marked) or _count_known(header, is_known) >= len(row.filled)


def _fit_headings(
    layout: Layout, cells: Cells, row: Row, is_known: IsKnown, fewest_columns: int
) -> bool:
    """Put this row over the columns, unless it is a title."""
    header, body = row.cells, layout.body
    if has_row_names(header, body, cells.separator):
        header = ["", *header]
        layout.units = ["", *layout.units]
    beyond = {tuple(each.cells[len(header) : each.width]) for each in body}
    if len(beyond) > 1 or any(map(is_datum, *beyond)):
        wide = [each for each in body if each.width > len(header)]
        is_plain = len(header) < fewest_columns or not _count_known(row, is_known)
        is_prose = row.line in cells.prose and all(each.data <= len(header) for each in body)
        if is_prose or (is_plain and len(wide) == len(body)):
            return False
        raise too_many_cells(cells, wide[0], len(header))
    layout.header = header
    if len(header) == 1 and not layout.units and Heading(unit := " ".join(*beyond)).unit:
        layout.units = [unit]  # "3 weeks", parted at its space
    return True


def has_row_names(header: list[str], body: list[Row], separator: str) -> bool:
    """R's write.table gives row names no heading."""
    if any(len(row.cells) != len(header) + 1 for row in body):
        return False
    names = [row.cells[0] for row in body]
    if len(header) == 1 and not all(row.data == 2 for row in body):
        return False
    is_named = separator in (" ", "\t") and len(header) > 1 and len(set(names)) == len(names)
    return counts_rows(names, first=1) or (is_named and all(row.cells[-1] for row in body))


def too_many_cells(cells: Cells, row: Row, headings: int) -> ScenarioError:
    way_out = "Give each column a heading"
    if cells.separator == ",":
        way_out = (
            "If a number has a comma in it, put it in double quotes, or separate the cells by "
            "semicolons. Otherwise give each column a heading"
        )
    return cells.error(
        row.line, f"there are {row.width} columns, but {counted(headings, 'heading')}. {way_out}"
    )


def _check_rivals(
    layout: Layout, cells: Cells, header: Row, above: list[Row], is_known: IsKnown
) -> None:
    """A row higher up may be the true headings, with broken rows below it."""
    score = _count_known(header, is_known)
    for distance, row in enumerate(reversed(above), 1):
        is_prose = row.line in cells.prose and header.line not in cells.prose
        if len(row.filled) != len(header.filled) or is_prose or row.cells[0].startswith("sep="):
            continue
        # Where spaces part the cells, a title such as "Days in hospital" may hold a known word.
        may_be_title = cells.separator == " " and 2 < len(row.filled) > _count_known(row, is_known)
        if _count_known(row, is_known) > score and not may_be_title:
            below = [*above, header][-distance]
            raise cells.error(
                below.line,
                f"{quoted(', '.join(below.filled)[:60])} is no row of data, but it stands under "
                f"the headings of line {row.line}. Correct it, or delete whichever of the two "
                "lines does not name the columns",
            )
        if row.line == header.line - 1 and (not score or _count_known(row, is_known)):
            layout.cautions.append(
                f"{cells.name}: line {header.line} was taken for the headings, and line "
                f"{row.line} for a title. If it is not one, delete whichever of the two lines "
                "does not name the columns."
            )


def take_footnotes(rows: list[Row]) -> list[Row]:
    notes: list[Row] = []
    while len(rows) > 1 and len(rows[0].filled) > 1 and _is_footnote(rows[-1]):
        notes.insert(0, rows.pop())
    return notes


def _take_summaries(layout: Layout, cells: Cells, is_known: IsKnown) -> None:
    body = layout.body
    for place in range(len(body[-1].cells)):
        labels, start = [row.at(place) for row in body], len(body)
        while start > 2 and labels.count(label := labels[start - 1]) == 1:
            is_total = TOTAL.fullmatch(label) and not is_known(label)
            if not (is_total or _STATISTIC.fullmatch(label)):
                break
            start -= 1
        has_average = any(re.match(_AVERAGE, label, re.I) for label in labels[start:])
        while not has_average and start < len(body) and not TOTAL.fullmatch(labels[start]):
            start += 1
        if summaries := body[start:]:
            says = "says" if len(summaries) == 1 else "say"
            layout.cautions.append(
                f"{cells.name}: {lines_in_words([row.line for row in summaries])} {says} "
                f"{listed(map(quoted, labels[start:]))}. Such a row is left out as a summary of "
                "those above. If it is data, give it another label."
            )
            layout.leave_out(summaries, "a summary")
            del body[start:]
            return


def _is_footnote(row: Row) -> bool:
    text = row.cells[0]
    is_sentence = ": " in text or text.count(" ") > 2
    return row.width == 1 and is_sentence and not (is_datum(text) or _NUMBER_FIRST.match(text))


def refuse_times_across(cells: Cells) -> None:
    """Johns Hopkins and the World Bank give each date or year a column of its own."""
    for row, below in zip(cells.rows[:_LONGEST_PREAMBLE], cells.rows[1:], strict=False):
        times = [cell for cell in row.cells if is_datum(cell)]
        if not times:
            if len(row.filled) >= len(below.filled) > 2:
                return  # these are headings
            continue
        labels = [cell for cell in row.cells if cell not in times]
        are_dates = all(map(date_readings, times)) and not any(map(date_readings, below.cells))
        are_numbered = times[0].isdecimal() and counts_rows(times, int(times[0]))
        is_headed = bool(row.cells[0]) and row.cells[0] in labels
        if len(times) > 2 and (are_dates or (are_numbered and is_headed and len(times) > 3)):
            raise _wide_table(cells, row, labels, "date" if are_dates else "time")
        if len(times) > 1:
            return


def _wide_table(cells: Cells, row: Row, labels: list[str], time: str) -> ScenarioError:
    names = [label or f"Unnamed: {row.cells.index(label)}" for label in labels]
    file, more = quoted(str(Path(cells.name.partition(", sheet ")[0]))), ""
    if row.line > 1:
        more += f", skiprows={row.line - 1}"
    if cells.is_pandas:
        table, names = "table", [label for label in labels if label]
    elif cells.separator:
        separator = r"\s+" if cells.separator == " " else cells.separator
        more += "" if separator == "," else f", sep={quoted(separator)}"
        table = f"pandas.read_csv({file}{more})"
    else:
        sheet = cells.name.partition(", sheet ")[2]
        table = f"pandas.read_excel({file}{f', {quoted(sheet)}' if sheet else ''}{more})"
    return ScenarioError(
        f"{cells.name} is a wide table, with its {time}s across the columns, and frsir needs a row "
        f"for each {time}. Reshape it with {table}.melt([{', '.join(map(quoted, names))}], "
        f'var_name="{time}", value_name="value").to_csv("long.csv", index=False). Then pick the '
        "rows with `where`, and say `cumulative` if the values are running totals."
    )
