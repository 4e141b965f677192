"""A table with named columns, which keeps account of every row and column that is left out.

Nothing here knows what a table is for. What could be read in two ways is refused.
"""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from frsir.errors import ScenarioError, unknown
from frsir.reading.account import Account
from frsir.reading.cells import MISSING, Cells, Marked, Row, read_cells
from frsir.reading.columns import Column
from frsir.reading.dates import days_in
from frsir.reading.headings import Heading
from frsir.reading.layout import Layout, find_layout, refuse_times_across
from frsir.reading.options import Choice, as_text, texts
from frsir.reading.text import counted, listed, quoted, readings
from frsir.reading.workbooks import UnsavedFormula

T = TypeVar("T")

_INFINITE = ("inf", "+inf", "infinity", "∞")


@dataclass(eq=False)
class Table:
    source: Cells
    choice: Choice
    lines: Sequence[int]
    columns: list[Column]
    steps: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    filters: list[int] = field(default_factory=list)  # the places of the columns in `where`

    @classmethod
    def read(
        cls, choice: Choice, *, numbers_per_row: int, fewest_columns: int, named: Iterable[Any] = ()
    ) -> "Table":
        """`named` has any headings that the user gave outside `choice`."""
        cells = read_cells(choice)
        if "time_column" in choice.use.options:
            refuse_times_across(cells)
        given = [*named, choice.column, choice.source, choice.target, *texts(choice.time_column)]
        known = {*choice.use.headings, *(Heading(as_text(each)).name for each in given if each)}

        def is_known(cell: str) -> bool:
            heading = Heading(cell)
            return heading.name in known or heading.is_time or heading.is_cumulative

        return cls.of(cells, choice, find_layout(cells, is_known, numbers_per_row, fewest_columns))

    @classmethod
    def of(cls, cells: Cells, choice: Choice, layout: Layout) -> "Table":
        width = max(len(layout.header), *(len(row.cells) for row in layout.body))
        columns = [[row.at(place) for row in layout.body] for place in range(width)]
        return cls.of_columns(cells, choice, layout, [row.line for row in layout.body], columns)

    @classmethod
    def of_columns(
        cls, cells: Cells, choice: Choice, layout: Layout, lines: Any, contents: Sequence[Any]
    ) -> "Table":
        left_out, cautions = list(layout.left_out), list(layout.cautions)
        table = cls(cells, choice, lines, columns=[], left_out=left_out, cautions=cautions)
        marks = set(texts(choice.missing)) - {""}
        for place, content in enumerate(contents):
            heading = Heading(Row(0, layout.header).at(place), Row(0, layout.units).at(place))
            if marks:
                content = _without_marks(content, marks, cells.separator)
            if heading.text or any(content):
                table.columns.append(Column(place + 1, heading, content))
        if cells.is_guessed:
            table.steps.append("The file is not UTF-8, and was read as Western European (cp1252)")
        for name, values in choice.conditions:
            table._keep_where(table.column(name), values)
        return table

    @property
    def unfiltered(self) -> list[Column]:
        """The columns that `where` does not name."""
        return [each for each in self.columns if each.place not in self.filters]

    @property
    def is_headed(self) -> bool:
        return any(each.heading.text for each in self.columns)

    def keep(self, rows: Sequence[int]) -> None:
        """Only these rows, in this order. The caller accounts for the others."""
        self.lines = [self.lines[row] for row in rows]
        self.columns = [each.with_cells([each.cells[row] for row in rows]) for each in self.columns]

    def _keep_where(self, column: Column, values: list[str]) -> None:
        wanted = {cell for value in values for cell in self.cells_called(column, value)}
        if not wanted:
            raise ScenarioError(f"where has no value for the column {column.label}: give one.")
        rows = [row for row, cell in enumerate(column.cells) if cell in wanted]
        others = counted(len(self.lines) - len(rows), "row")
        kept = listed(map(quoted, values), "or")
        self.left_out.append(f"{others} where {column.label} is not {kept}")
        self.filters.append(column.place)
        self.keep(rows)

    def cells_called(self, column: Column, value: str) -> list[str]:
        """Every spelling in the column of a value that a user names."""

        def form(text: str) -> Any:
            is_decimal = re.fullmatch(r"-?(0|[1-9]\d*)\.0+(e0)?", text)
            return text.partition(".")[0] if is_decimal else " ".join(text.casefold().split())

        if found := [cell for cell in column.distinct if form(cell) == form(value)]:
            return found
        raise ScenarioError(
            f"{self.source.name} has no row with {quoted(value)} in the column {column.label}"
            f"{' among those that `where` keeps' if self.filters else ''}. Choose from "
            f"{listed(map(quoted, sorted(column.distinct)), 'or', most=40)}."
        )

    def error(self, row: int, cause: str) -> ScenarioError:
        return self.source.error(self.lines[row], cause)

    def cell_error(self, columns: Sequence[Column], cell: str, cause: str) -> ScenarioError:
        row = next(each.cells.index(cell) for each in columns if cell in each.distinct)
        return self.error(row, f"{cell[:40]!r} {cause}")

    def with_data(self, wanted: int) -> list[Column]:
        """The columns of numbers or dates, less the row labels that R and pandas write first."""
        found = [each for each in self.unfiltered if each.has_data]
        if len(found) <= wanted or found[0].place != 1 or not found[-1].heading.text:
            return found
        return found[1:] if found[0].heading.is_row_label and not found[0].has_dates else found

    def called(self, names: Collection[str]) -> list[Column]:
        return [each for each in self.unfiltered if each.name in names]

    def column(self, wanted: Any) -> Column:
        """The column that a user names, by its heading or by its place from 1."""
        text = as_text(wanted)
        for matches in (
            [each for each in self.columns if each.heading.text == text],
            [each for each in self.columns if each.heading.text.lower() == text.strip().lower()],
            [each for each in self.columns if str(each.place) == text],
        ):
            if len(matches) > 1:
                raise ScenarioError(
                    f"{self.source.name}: columns {listed(str(each.place) for each in matches)} "
                    f"are both called {text!r}. Name the one to use by its number."
                )
            if matches:
                return matches[0]
        raise unknown(f"column of {self.source.name},", text, (str(c.key) for c in self.columns))

    def key_of(self, column: Column) -> str | int:
        """What advice calls a column: its place, if its heading is not its own."""
        twins = [each for each in self.columns if each.heading.text == column.heading.text]
        return column.place if len(twins) > 1 else column.key

    def numbers(self, *columns: Column, whole: bool = False) -> list[list[float]]:
        """Each column's finite numbers, under the one decimal mark that all of them allow.

        `whole` says that they are counts, in which 1,250 is not in doubt.
        """
        options = {}
        for column in columns:
            for cell in column.distinct:
                options[cell] = readings(cell) or days_in(cell)
                if not options[cell] or not all(map(math.isfinite, options[cell].values())):
                    raise self.error(column.cells.index(cell), self._no_number(cell, column))
        # Where commas part the cells, a point is a decimal point unless quoted cells say otherwise.
        if self.source.separator == "," and not any("," in cell for cell in options):
            options = {k: {".": v["."]} if "." in v else v for k, v in options.items()}
        elif whole and not all(re.search(r"[.,]000$", cell) for cell in options):
            thousands = {cell: _as_thousands(found) for cell, found in options.items()}
            if any(all(mark in found for found in thousands.values()) for mark in ".,"):
                options = thousands
        way_out = "Write numbers with a decimal point and no separator of thousands"
        values = self.one_reading(options, columns, way_out)
        return [[values[cell] for cell in column.cells] for column in columns]

    def _no_number(self, cell: str, column: Column) -> str:
        if re.match(r"[<>≤≥]|[\d.,]+(\+|\s*[-–]\s*\d)", cell):
            way_out = "Correct the row"
            if self.choice.use.given_as == "durations":
                way_out = "Give such durations in two columns, lower and upper, as 0 and 1 for <1"
            return f"{cell[:40]!r} is not a number, but a bound or a range. {way_out}"
        may_be_missing = self.choice.use.given_as == "durations" or (
            self.choice.use.given_as == "counts" and not column.heading.is_time
        )
        if any(map(str.isdigit, cell)) or not may_be_missing:
            return f"{cell[:40]!r} is not a number. Correct the row"
        marks = [*texts(self.choice.missing), cell[:40]]
        advice = self.choice.advice({"missing": marks if len(marks) > 1 else marks[0]})
        return (
            f"{cell[:40]!r} is not a number. Correct the row, or if that marks a value that is "
            f"not known, say so with {advice}"
        )

    def numbers_with_gaps(self, *columns: Column, whole: bool = False) -> list[list[float]]:
        """The same, with NaN for a missing value, and infinity where a cell says so."""
        gaps = dict.fromkeys(MISSING, math.nan) | dict.fromkeys(_INFINITE, math.inf)
        self.require_no_formula(*columns)
        filled = (
            each.with_cells(["0" if cell.lower() in gaps else cell for cell in each.cells])
            for each in columns
        )
        return [
            [gaps.get(cell.lower(), value) for cell, value in zip(each.cells, values, strict=True)]
            for each, values in zip(columns, self.numbers(*filled, whole=whole), strict=True)
        ]

    def require_filled(self, column: Column, what: str) -> None:
        self.require_no_formula(column)
        for cell in column.distinct:
            if cell.lower() in MISSING:
                cause = f"the {what} is missing. Fill the gap or delete the row"
                raise self.error(column.cells.index(cell), cause)

    def require_no_formula(self, *columns: Column) -> None:
        if self.source.separator:
            return  # only a workbook has none
        for cell in (cell for each in columns for cell in each.cells):
            if isinstance(cell, UnsavedFormula):
                raise ScenarioError(
                    f"{self.source.name}: cell {cell} has a formula, but no value is stored for "
                    "it. Open the workbook in a spreadsheet program, and save it."
                )

    def require_unscaled(self, column: Column, wanted: str) -> None:
        scale = column.heading.scale
        if scale and "%" not in column.first:
            raise ScenarioError(
                f"{self.source.name}: the heading {column.label} says {quoted(scale)}, but frsir "
                f"needs {wanted}. Name another column, or convert this one and its heading."
            )

    def one_reading(
        self, options: Mapping[str, Mapping[str, T]], columns: Sequence[Column], way_out: str
    ) -> dict[str, T]:
        """What each cell means under the one convention that all of them allow."""
        allowed: set[str] = set().union(*options.values())
        for cell, found in options.items():
            allowed &= set(found)
            if not allowed:
                raise self.cell_error(columns, cell, f"is written unlike the rows above. {way_out}")
        for cell, found in options.items():
            if len(meanings := {found[convention] for convention in allowed}) > 1:
                either = " or ".join(sorted(map(str, meanings)))
                raise self.cell_error(columns, cell, f"could be {either}. {way_out}")
        return {cell: found[min(allowed)] for cell, found in options.items()}

    def ways_to_select(self, rows: Sequence[int], taken: Collection[int] = ()) -> str:
        """Advice on `where`, for rows that clash: the other columns that tell them apart."""
        differing = [
            each
            for each in self.columns
            if each.place not in taken
            and len({each.cells[row] for row in rows}) > 1
            and len(each.distinct) < len(self.lines)
        ]
        differing = [each for each in differing if not each.has_data] or differing
        if not differing:
            return ""
        described = (
            f"{each.label} ({listed(map(quoted, sorted(each.distinct)), 'or', most=4)})"
            for each in differing
        )
        return (
            f"Those rows differ in {listed(described, most=6)}. If the table holds several series, "
            f"pick one with {self.choice.spelled({'where': {'COLUMN': 'VALUE'}})}"
        )

    def account(
        self,
        taken: Mapping[str, Column],
        *,
        how_to_name: str = "",
        needless: Collection[int] = (),
        **facts: Any,
    ) -> Account:
        """Every column that is not `taken` is reported.

        `how_to_name` is given where frsir chose the columns itself. Those that hold data then get
        a warning, but for the `needless`, which are known to add nothing.
        """
        used = {each.place for each in taken.values()}
        others = [each for each in self.unfiltered if each.place not in used]
        others = [each for each in others if each.heading.text or not each.counts_rows]
        left_out = list(self.left_out)
        if others:
            which = "column" if len(others) == 1 else "columns"
            left_out.insert(0, f"{which} {listed((each.label for each in others), most=30)}")
        overlooked = []
        if how_to_name:
            overlooked = [c.label for c in others if c.place not in needless and self._informs(c)]
        facts.setdefault("rows", len(self.lines))
        return Account(
            **facts,
            source=self.source.name,
            columns={role: each.label for role, each in taken.items()},
            steps=self.steps,
            left_out=left_out,
            cautions=self.cautions,
            overlooked=overlooked,
            how_to_name=how_to_name,
        )

    def _informs(self, column: Column) -> bool:
        """Row labels, remarks and a text that is the same in every row hold no data."""
        heading = column.heading
        if heading.is_identifier and len(column.distinct) == len(column.cells):
            is_index = column.place == 1 and (not heading.text or column.counts_rows)
            if is_index or heading.says("id|index|row"):
                return False
        # A remark such as "still ill" may be all that says which durations are censored.
        if heading.says("notes?|remarks?|comments?") and self.choice.use.given_as != "durations":
            return False
        return column.has_data or len(column.distinct) > 1


def _without_marks(cells: Sequence[str], marks: set[str], separator: str) -> list[str]:
    """A mark that is a number may be written in any way: pandas makes 999 into 999.0."""
    numbers = {readings(mark).get(".") for mark in marks} - {None}
    found = {cell: readings(cell) if numbers else {} for cell in set(cells)}
    points = {".", ","}.intersection(*filter(None, found.values())) or {".", ","}
    if separator == "," and not any("," in cell for cell in found):
        points = {"."}
    gaps = {}
    for cell, values in found.items():
        meanings = {values[point] for point in points & values.keys()}
        if cell in marks or (meanings and meanings <= numbers):
            gaps[cell] = Marked()
            gaps[cell].written = cell
    return [gaps.get(cell, cell) for cell in cells]


def _as_thousands(found: dict[str, float]) -> dict[str, float]:
    largest = max(found.values(), key=abs)
    return {mark: value for mark, value in found.items() if value == largest}
