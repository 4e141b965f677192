"""What a result says about itself, apart from how that is shown."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from experiments.output.rounding import estimate, to_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass
class Page:
    title: str
    headline: str
    facts: dict[str, str] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    # Numbers for scripts that the result's own fields do not hold.
    numbers: dict[str, Any] = field(default_factory=dict)
    verdict: str = ""
    preformatted: str = ""  # for the terminal, in place of a picture
    code: dict[str, str] = field(default_factory=dict)  # lines to copy, by caption


class Picture(NamedTuple):
    name: str
    caption: str
    figure: "Figure"


def columns(table: pd.DataFrame, headings: Mapping[str, str]) -> pd.DataFrame:
    return table.reset_index()[list(headings)].rename(columns=dict(headings))


def with_intervals(table: pd.DataFrame, value: str, low: str, high: str) -> pd.DataFrame:
    """The table with these three columns as text, rounded to each row's interval."""
    texts = [estimate(*row) for row in table[[value, low, high]].to_numpy(float).tolist()]
    return table.assign(
        **{name: [row[k] for row in texts] for k, name in enumerate((value, low, high))}
    )


def with_errors(table: pd.DataFrame, errors: Mapping[str, str]) -> pd.DataFrame:
    """The same for each of these columns and the column of its standard errors."""
    pairs = {error: error for error in errors.values()} | dict(errors)
    texts = {key: list(map(to_error, table[key], table[se])) for key, se in pairs.items()}
    return table.assign(**texts)
