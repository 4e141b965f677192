"""The result of a comparison, and what it says."""

import collections
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from experiments.output import doses, marks, storage, style, words
from experiments.output.page import Page, Picture
from experiments.output.result import Result
from experiments.output.rounding import estimate, figure, interval, to_error
from experiments.output.scenario_words import changes_in_words
from experiments.studies.comparison.removals import WITHOUT, lacks_only
from frsir.checks import Floats
from frsir.errors import unknown
from frsir.model.process import ALL_INFECTIOUS, INFECTIONS
from frsir.scenarios.base import BaseScenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENDS = ("", "_low", "_high")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(Result):
    """Named cases on the same seeds. The first is the baseline.

    Attributes:
        differences: by case and outcome: `mean`, `baseline_mean`, and the `difference` and `ratio`
            of those, each with `_low` and `_high`, its paired 95% interval. `unpaired_low` and
            `unpaired_high` bound the difference as independent seeds would have.
        outcomes: by case and replicate.
        curves: by case, series and time: `mean`, and the quantiles `q0.05` and `q0.95`. With
            flows, the series `infections` is the sum of all infection flows.
        scenario: the baseline's scenario, in whole people.
        seed: the seed that all cases share.
        take_off: a run took off if this many people were infectious at once.
        engines: the name of each case's engine.
        records: each case's scenario as it is saved, from which `scenarios` builds it.
        notes: what to know before relying on the result.
        accounts: how each table of input was read.
        versions: those of Python, frsir and the main libraries that made the result.

    Examples:
        >>> from experiments import compare
        >>> from frsir import Exponential, Scenario
        >>> flu = Scenario(
        ...     population=1000, infected=10, r0=2, recovery=Exponential(1), t_end=10, dt=0.05
        ... )
        >>> found = compare({"usual": flu, "milder": flu.replace(r0=1.5)}, 50, seed=1)
        >>> found.engines
        {'usual': 'fast', 'milder': 'fast'}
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

    @functools.cached_property
    def scenarios(self) -> dict[str, BaseScenario]:
        """Each case's scenario, in whole people."""
        return {name: storage.scenario_in(record) for name, record in self.records.items()}

    @property
    def replicates(self) -> int:
        """How many runs each case has."""
        return len(self.outcomes) // len(self.engines)

    def plot(self, ax: "Axes | None" = None, *, state: str = ALL_INFECTIOUS) -> "Axes":
        """Each case's mean and 5–95% band of a compartment, a recorded flow or a reporter."""
        known = list(self._curves.index.unique("series"))
        if state not in known:
            raise unknown("state", state, known)
        ax, chosen, y, span = style.axes(ax), self._curves.xs(state, level="series"), "", 0.0
        colours = [style.CATEGORIES[3], *style.STATES.values(), *style.distinct(len(self.engines))]
        for place, (name, scenario) in enumerate(self.scenarios.items()):
            if name in chosen.index.unique("case"):
                curve, colour, process = chosen.xs(name), colours[place], scenario.process
                curve = curve.set_axis(self._aligned(scenario, curve.index.to_numpy()))
                shown = process.headline if state == ALL_INFECTIOUS else state
                y = y or words.series(scenario, [shown], list(curve.index[:2]))
                span = span or curve.index[1] - curve.index[0]
                if state in (INFECTIONS, *process.flow_names):  # per the first case's record
                    curve = curve * round(span / (curve.index[1] - curve.index[0]), 9)
                curve = curve.iloc[style.drawn_rows(process, [state], curve.index)]
                style.band(ax, curve["q0.05"], curve["q0.95"], colour, 0.22)
                dashes = ("-", "--", "-.", ":")[place % 4]  # for print without colour
                ax.plot(curve["mean"], color=colour, linestyle=dashes, label=style.literal(name))
        y = y if y != "people" else f"people in {state}"
        marks.draw(ax, self._spans())
        title = f"Means of {self.replicates:,} runs, with 5–95% bands"
        return style.finish(ax, self.scenario.calendar, style.literal(y), title)

    def page(self, full: bool) -> Page:
        baseline, *others = self.engines
        facts = {"seed": str(self.seed), "runs of each": f"{self.replicates:,}"}
        facts["took off"] = f"if {figure(self.take_off)} or more people were infectious at once"
        facts |= {f"case {name}": self._in_words(name, baseline) for name in self.engines}
        for name, scenario in self.scenarios.items():
            of_doses = doses.facts_of_runs(scenario, self.outcomes.loc[[name]])
            facts |= {f"{key} in {name}": text for key, text in of_doses.items()}
        caption = f"against {baseline}: means of all runs, with paired 95% intervals"
        tables = {f"{name} {caption}": self._table(name, full) for name in others}
        headline = "\n".join(self._finding(name, baseline) for name in others)
        numbers = {"replicates": self.replicates, "differences": self.differences}
        return Page("Comparison", headline, facts, tables, numbers)

    def pictures(self) -> Iterator[Picture]:
        known = self._curves.index.unique("series")
        shown = [name for name in (ALL_INFECTIOUS, INFECTIONS) if name in known]
        panels = style.panel_for_each(shown, lambda ax, state: self.plot(ax, state=state), height=4)
        yield Picture("comparison", "Every case, over all of its runs.", panels)

    @functools.cached_property
    def _curves(self) -> pd.DataFrame:
        """Before format 3 the infections were not summed. Their mean follows, but no band does."""
        sums = {}
        for name, scenario in self.scenarios.items():
            own, flows = self.curves.xs(name), [f.name for f in scenario.process.infections]
            known = set(own.index.unique("series"))
            if INFECTIONS not in known and flows and known.issuperset(flows):
                total = own.loc[flows].groupby("time").sum()
                sums[name, INFECTIONS] = total[["mean"]] if flows[1:] else total
        more = [pd.concat(sums, names=["case", "series"])] if sums else []
        return pd.concat([self.curves, *more])

    def _spans(self) -> dict[str, marks.Spans]:
        """When each intervention acts, with the cases that have it unless all do."""
        cases = collections.defaultdict(list)
        for case, scenario in self.scenarios.items():
            for name, spans in marks.spans_of(scenario).items():
                aligned = self._aligned(scenario, np.array(spans)).tolist()
                cases[name, tuple(map(tuple, aligned))].append(case)
        found: dict[str, marks.Spans] = {}
        for (name, spans), own in cases.items():
            is_clear = {*own, WITHOUT + name} >= set(self.engines)
            found[style.literal(name if is_clear else f"{name} ({', '.join(own)})")] = spans
        return found

    def _aligned(self, scenario: BaseScenario, times: Floats) -> Floats:
        """A case's times in the baseline's unit and from its start, where both name those."""
        own, first = scenario.calendar, self.scenario.calendar
        if own == first or not (own.unit and first.unit):
            return times
        lead = (own.start - first.start).days if own.start and first.start else 0
        return (lead + times * own.days) / first.days

    def _in_words(self, name: str, baseline: str) -> str:
        changes = changes_in_words(self.scenarios[baseline], self.scenarios[name])
        scenario = "the baseline" if name == baseline else changes or "the same scenario"
        return f"{scenario}; engine {self.engines[name]}"

    def _finding(self, name: str, baseline: str) -> str:
        rows = self.differences.xs(name)
        known = "infections" in rows.index
        row = rows.loc["infections" if known else "peak"]
        what = "infections" if known else "people infectious at the peak"
        gap, low, high = (float(row[f"difference{end}"]) for end in _ENDS)  # type: ignore[arg-type]
        if low <= 0 <= high:
            return (
                f"These runs do not tell {name} from {baseline} in {what}: the difference is "
                f"{interval(gap, low, high)}."
            )
        size, least, most = estimate(abs(gap), *sorted((abs(low), abs(high))))
        if lacks_only(self.scenarios[baseline], self.scenarios[name], name):
            return (
                f"On average, {name.removeprefix(WITHOUT)} {'averts' if gap > 0 else 'adds'} "
                f"{size} {what} (95%: {least} to {most})."
            )
        return (
            f"On average, {name} has {size} {'more' if gap > 0 else 'fewer'} {what} than "
            f"{baseline} (95%: {least} to {most})."
        )

    def _table(self, name: str, full: bool) -> pd.DataFrame:
        rows, outcomes = self.differences.xs(name), self.outcomes.groupby("case")
        if not full:
            means = rows[["mean", "baseline_mean"]].abs().max(axis=1).to_dict()
            rows = rows.loc[words.main_outcomes(self.scenario.process, means)]
        errors, table = outcomes.sem(), []
        for outcome, row in rows.iterrows():
            cells = {
                "outcome": outcome,
                "baseline": to_error(
                    row["baseline_mean"], errors.loc[next(iter(self.engines)), outcome]
                ),
                "this case": to_error(row["mean"], errors.loc[name, outcome]),
            }
            for key in ("difference", "ratio"):
                cells[key], low, high = estimate(*(row[key + end] for end in _ENDS))
                cells[f"95% ({key})"] = low if math.isnan(row[f"{key}_low"]) else f"{low} to {high}"
            table.append(cells)
        return pd.DataFrame(table)
