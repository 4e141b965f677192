"""One column of a table: its heading, its cells, and what kind of thing they hold."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from frsir.errors import ScenarioError
from frsir.reading.cells import MISSING, YEAR_AND_NUMBER, Dated, is_datum
from frsir.reading.dates import date_readings, days_in
from frsir.reading.headings import Heading
from frsir.reading.layout import counts_rows
from frsir.reading.text import quoted


@dataclass(frozen=True, eq=False)
class Column:
    place: int  # from 1
    heading: Heading
    cells: Sequence[str]
    is_joined: bool = False  # from several, such as a year and a week

    @property
    def name(self) -> str:
        return self.heading.name

    @property
    def key(self) -> str | int:
        """What an option calls it."""
        return self.heading.text or self.place

    @property
    def label(self) -> str:
        """What a message calls it."""
        return quoted(self.heading.text) if self.heading.text else str(self.place)

    @cached_property
    def distinct(self) -> list[str]:
        return list(dict.fromkeys(self.cells))

    @cached_property
    def first(self) -> str:
        """Its first cell that is not missing."""
        return next((cell for cell in self.cells if cell.lower() not in MISSING), "")

    @cached_property
    def has_data(self) -> bool:
        return is_datum(self.first) or any(map(is_datum, self.distinct))

    @property
    def counts_rows(self) -> bool:
        return counts_rows(self.cells, first=0) or counts_rows(self.cells, first=1)

    @property
    def has_dates(self) -> bool:
        cell = self.first
        return isinstance(cell, Dated) or bool(
            date_readings(cell) or YEAR_AND_NUMBER.fullmatch(cell)
        )

    @property
    def has_lengths(self) -> bool:
        """Whether its cells are lengths of time, as pandas writes them."""
        return bool(days_in(self.first))

    @property
    def unit(self) -> str | None:
        """The unit of time of its numbers, by its cells or else by its heading."""
        return "day" if self.has_lengths else self.heading.unit

    def with_cells(self, cells: Sequence[str]) -> "Column":
        return dataclasses.replace(self, cells=cells)


def require_different(*columns: Column) -> None:
    if len({each.place for each in columns}) < len(columns):
        raise ScenarioError("One column is named for two things: give each a column of its own.")
