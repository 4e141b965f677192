"""The result of a comparison, and what it says."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from experiments.output import storage, style, words
from experiments.output.page import Page, Picture, figure
from experiments.output.result import Result
from frsir.base_scenario import BaseScenario
from frsir.errors import unknown
from frsir.process import ALL_INFECTIOUS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(Result):
    """Named cases on the same seeds. The first is the baseline, and `scenario` is its scenario.

    Attributes:
        differences: by case and outcome: `mean`, `baseline_mean`, and the `difference` and `ratio`
            of those, each with `_low` and `_high`, its paired 95% interval. `unpaired_low` and
            `unpaired_high` bound the difference as independent seeds would have.
        outcomes: by case and replicate.
        curves: by case, series and time: `mean`, and the quantiles `q0.05` and `q0.95`.
    """

    kind = "comparison"
    picture_names = ("comparison",)

    seed: int
    take_off: float
    engines: dict[str, str]
    records: dict[str, dict[str, Any]]
    differences: pd.DataFrame
    outcomes: pd.DataFrame
    curves: pd.DataFrame

    @property
    def scenarios(self) -> dict[str, BaseScenario]:
        return {name: storage.scenario_in(record) for name, record in self.records.items()}

    @property
    def replicates(self) -> int:
        return len(self.outcomes) // len(self.engines)

    def plot(self, ax: "Axes | None" = None, *, state: str = ALL_INFECTIOUS) -> "Axes":
        """Each case's mean and 5–95% band of a compartment, a recorded flow or a reporter."""
        known = list(self.curves.index.unique("series"))
        if state not in known:
            raise unknown("state", state, known)
        ax, chosen = style.axes(ax), self.curves.xs(state, level="series")
        colours = [style.CATEGORIES[3], *style.STATES.values(), *style.distinct(len(self.engines))]
        for place, name in enumerate(self.engines):
            if name in chosen.index.unique("case"):
                curve, colour = chosen.xs(name), colours[place]
                curve = curve.iloc[style.drawn_rows(self.scenario.process, [state], curve.index)]
                low, high = curve["q0.05"], curve["q0.95"]
                ax.fill_between(curve.index, low, high, color=colour, alpha=0.22, linewidth=0)
                dashes = ("-", "--", "-.", ":")[place % 4]  # for print without colour
                ax.plot(curve["mean"], color=colour, linestyle=dashes, label=style.literal(name))
        shown = self.scenario.process.headline if state == ALL_INFECTIOUS else state
        y = words.series(self.scenario, [shown], list(chosen.index.get_level_values("time")[:2]))
        y = y if y != "people" else f"people in {state}"
        title = f"Means of {self.replicates:,} runs, with 5–95% bands"
        return style.finish(ax, self.scenario.calendar.axis, style.literal(y), title)

    def page(self, full: bool) -> Page:
        baseline, *others = self.engines
        facts = {"seed": str(self.seed), "runs of each": f"{self.replicates:,}"}
        facts["took off"] = f"if {figure(self.take_off)} or more people were infectious at once"
        facts |= {f"case {name}": self._in_words(name, baseline) for name in self.engines}
        tables = {
            f"{name} against {baseline}: means of all runs, with paired 95% intervals": self._table(
                name
            )
            for name in others
        }
        headline = "\n".join(self._finding(name, baseline) for name in others)
        numbers = {"replicates": self.replicates, "differences": self.differences}
        return Page("Comparison", headline, facts, tables, numbers)

    def pictures(self) -> Iterator[Picture]:
        known = self.curves.index.unique("series")
        cases = [flow.name for flow in self.scenario.process.infections if flow.name in known]
        panels = style.panel_for_each(
            [ALL_INFECTIOUS, *cases[:1]], lambda ax, state: self.plot(ax, state=state), height=4
        )
        yield Picture("comparison", "Every case, over all of its runs.", panels)

    def _in_words(self, name: str, baseline: str) -> str:
        own, first = self.records[name], self.records[baseline]
        keys = [key for key in own | first if key != "name" and own.get(key) != first.get(key)]
        scenario = f"differs in {', '.join(keys)}" if keys else "the same scenario"
        return f"{'the baseline' if name == baseline else scenario}; engine {self.engines[name]}"

    def _finding(self, name: str, baseline: str) -> str:
        rows = self.differences.xs(name)
        known = "infections" in rows.index
        row = rows.loc["infections" if known else "peak"]
        what = "infections" if known else "people infectious at the peak"
        gap, low, high = (float(row[f"difference{end}"]) for end in ("", "_low", "_high"))  # type: ignore[arg-type]
        if low <= 0 <= high:
            return (
                f"These runs do not tell {name} from {baseline} in {what}: the difference is "
                f"{figure(gap)} (95%: {figure(low)} to {figure(high)})."
            )
        low, high = sorted((abs(low), abs(high)))
        return (
            f"On average, {name} has {figure(abs(gap))} {'more' if gap > 0 else 'fewer'} {what} "
            f"than {baseline} (95%: {figure(low)} to {figure(high)})."
        )

    def _table(self, name: str) -> pd.DataFrame:
        rows = self.differences.xs(name)
        table = {
            "outcome": rows.index,
            "baseline": rows["baseline_mean"],
            "this case": rows["mean"],
        }
        for key in ("difference", "ratio"):
            bounds = zip(rows[f"{key}_low"], rows[f"{key}_high"], strict=True)
            table |= {key: rows[key]}
            table[f"95% ({key})"] = [_span(low, high) for low, high in bounds]
        return pd.DataFrame(table).reset_index(drop=True)


def _span(low: float, high: float) -> str:
    return figure(None) if math.isnan(low) else f"{figure(low)} to {figure(high)}"
