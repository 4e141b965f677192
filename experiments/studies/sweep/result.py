"""The result of a sweep, and what it says."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from experiments.output import style
from experiments.output.page import Page, Picture, columns
from experiments.output.result import Result
from experiments.studies.sweep import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(Result):
    """`table` has a row for each point of the grid over the keys in `varied`."""

    kind = "sweep"
    picture_names = ("sweep",)

    engine: str
    seed: int
    varied: list[str]
    table: pd.DataFrame

    def plot(self, ax: "Axes | None" = None, *, column: str = "peak_mean") -> "Axes":
        """One column of the table against the first varied key, with 95% intervals."""
        return plots.swept(self.table, self.varied, style.axes(ax), column)

    def page(self, full: bool) -> Page:
        headings = {key: key for key in self.varied} | {"replicates": "runs"}
        for column, heading in (
            ("died_out", "died out"),
            ("peak_mean", "peak"),
            ("peak_sd", "its sd"),
        ):
            headings |= {column: heading, f"{column}_se": f"± ({heading})"}
        return Page(
            "Sweep",
            f"{len(self.table):,} points over {', '.join(self.varied)}.",
            {"engine": self.engine, "seed": str(self.seed)},
            {
                "All runs, with standard errors (the saved table has more)": columns(
                    self.table, headings
                )
            },
            {"table": self.table},
        )

    def pictures(self) -> Iterator[Picture]:
        shown = ["died_out", "peak_mean", "peak_sd"]
        shown += [f"took_off_{name}" for name in ("peak_sd", "peak_time_mean", "infections_mean")]
        panels = style.panel_for_each(
            shown, lambda ax, name: self.plot(ax, column=name), height=3.2
        )
        caption = "Above, all runs; below, those that took off. Bars are 95% intervals."
        yield Picture("sweep", caption, style.legend_above(panels))
