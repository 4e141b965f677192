"""The result of a sweep, and what it says."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from experiments.output import style, words
from experiments.output.page import Page, Picture, columns, with_errors
from experiments.output.result import Result
from experiments.studies.sweep import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(Result):
    """Ensembles at every point of a grid of scenarios.

    Attributes:
        table: a row for each point: its values and seed, the share that died out, and the mean and
            standard deviation of outcomes with their standard errors.
        varied: the keys that were varied.
        uncertain: for each key that the runs drew, where its values came from.
        scenario: the scenario before any key was varied.
        engine: the engine's name.
        seed: the seed from which each point's own follows.
        notes: what to know before relying on the result.
        accounts: how each table of input was read.
        versions: those of Python, frsir and the main libraries that made the result.

    Examples:
        >>> from experiments import sweep
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=1000, infected=10, r0=2, recovery=Exponential(1), t_end=10, dt=0.05
        ... )
        >>> found = sweep(flu, {"r0": [1.5, 2]}, replicates=20, seed=1)
        >>> found.varied, len(found.table)
        (['r0'], 2)
    """

    kind = "sweep"
    picture_names = ("sweep",)

    engine: str
    seed: int
    varied: list[str]
    table: pd.DataFrame
    uncertain: dict[str, str] = field(default_factory=dict)

    @classmethod
    def from_stored(cls, values: dict[str, Any]) -> Self:
        return super().from_stored({"uncertain": {}} | values)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        column: str = "peak_mean",
        label: str | None = None,
        color: Any = None,
    ) -> "Axes":
        """One column of the table against the first varied key, with 95% intervals."""
        return plots.swept(
            self.scenario,
            self._labelled(),
            self.varied,
            style.axes(ax),
            column=column,
            label=label,
            color=color,
        )

    def _labelled(self) -> pd.DataFrame:
        return self.table.replace(plots.short_labels(self.table, self.varied))

    def page(self, full: bool) -> Page:
        headings = {key: key for key in self.varied} | {"replicates": "runs"}
        shown = {"died_out": "died out", "peak_mean": "peak", "peak_sd": "its sd"}
        for column, heading in shown.items():
            headings |= {column: heading, f"{column}_se": f"± ({heading})"}
        table = with_errors(self._labelled(), {column: f"{column}_se" for column in shown})
        facts = {"engine": self.engine, "seed": str(self.seed)}
        facts |= words.uncertain_facts(self.uncertain)
        covers = " Each run has its own draw of the uncertain keys, which each sd covers too."
        covers = covers if self.uncertain else ""
        for key, labels in plots.short_labels(self.table, self.varied).items():
            facts |= {f"{key}, {short}": f"{value:.300}" for value, short in labels.items()}
        return Page(
            "Sweep",
            f"{len(self.table):,} points over {', '.join(self.varied)}.{covers}",
            facts,
            {"All runs, with standard errors (the saved table has more)": columns(table, headings)},
            numbers={"table": self.table},
        )

    def pictures(self) -> Iterator[Picture]:
        shown = ["died_out", "peak_mean", "peak_sd"]
        shown += [f"took_off_{name}" for name in ("peak_sd", "peak_time_mean", "infections_mean")]
        panels = style.panel_for_each(
            shown, lambda ax, name: self.plot(ax, column=name), per_row=2, height=3.2
        )
        caption = "The outcomes against the first key that was varied."
        if self.uncertain:
            caption += " The intervals cover the runs' sampling, and not the keys' own spread."
        yield Picture("sweep", caption, style.legend_above(panels))
