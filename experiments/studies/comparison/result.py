"""The result of a comparison, and what it says."""

import collections
import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from experiments.output import marks, storage, style, words
from experiments.output.page import Page, Picture
from experiments.output.result import Result
from experiments.running.engines import is_users_own
from experiments.running.reporters import MISPLACED, are_misplaced_in_case
from experiments.studies.comparison import findings
from experiments.studies.comparison.effects import effects_of
from experiments.studies.comparison.removals import WITHOUT
from frsir.checks import Floats
from frsir.errors import unknown
from frsir.model.process import ALL_INFECTIOUS, INFECTIONS
from frsir.scenarios.base import BaseScenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(Result):
    """Named cases on the same seeds. The first is the baseline.

    Attributes:
        differences: by case and outcome: `mean`, `baseline_mean`, and the `difference` and `ratio`
            of those, each with `_low` and `_high`, its paired 95% interval. `unpaired_low` and
            `unpaired_high` bound the difference as independent seeds would have.
        outcomes: by case and replicate, with a column for each key that the case draws.
        uncertain: for each case, where the values of each key that it draws came from.
        shared_past: from a fit by particles, how far each case follows the fitted outbreak.
        curves: by case, series and time: `mean`, and the quantiles `q0.05` and `q0.95`. With
            flows, the series `infections` is the sum of all infection flows.
        scenario: the baseline's scenario, in whole people and with any uncertain key at its
            median.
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
    picture_names = ("comparison", "effects")

    seed: int
    take_off: float
    engines: dict[str, str]
    records: dict[str, dict[str, Any]]
    differences: pd.DataFrame
    outcomes: pd.DataFrame
    curves: pd.DataFrame
    uncertain: dict[str, dict[str, str]] = field(default_factory=dict)
    shared_past: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.engines:
            self.uncertain.setdefault(name, {})

    @classmethod
    def from_stored(cls, values: dict[str, Any]) -> Self:
        found = super().from_stored({"uncertain": {}, "shared_past": {}} | values)
        if MISPLACED not in found.notes and found._has_misplaced_reporters():
            found.notes.append(MISPLACED)
        return found

    def _has_misplaced_reporters(self) -> bool:
        own = (name for name, engine in self.engines.items() if is_users_own(engine))
        return any(
            are_misplaced_in_case(
                self.scenarios[name].process, self.curves.loc[name], self.outcomes.loc[name]
            )
            for name in own
        )

    @property
    def is_uncertain(self) -> bool:
        """Whether any key was drawn."""
        return any(self.uncertain.values())

    @functools.cached_property
    def effects(self) -> pd.DataFrame:
        """By case and outcome, each run less the baseline's run with the same draw: the `median`,
        the 95% range from `low` to `high`, and the shares `chance_lower` and `chance_higher`."""
        drawn = list({key for keys in self.uncertain.values() for key in keys})
        return effects_of(
            {name: self.outcomes.xs(name).drop(columns=drawn) for name in self.engines}
        )  # type: ignore[misc]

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
                if state == INFECTIONS and not self._reports_infections:
                    shown = process.infections[0].name  # their sum is drawn as any of them is
                y = y or words.series(scenario, [shown], list(curve.index[:2]))
                span = span or curve.index[1] - curve.index[0]
                if shown in process.flow_names:  # per the first case's record
                    curve = curve * round(span / (curve.index[1] - curve.index[0]), 9)
                curve = curve.iloc[style.drawn_rows(process, [shown], curve.index)]
                style.band(ax, curve["q0.05"], curve["q0.95"], colour, 0.22)
                dashes = ("-", "--", "-.", ":")[place % 4]  # for print without colour
                ax.plot(curve["mean"], color=colour, linestyle=dashes, label=style.literal(name))
        y = y if y != "people" else f"people in {state}"
        marks.draw(ax, self._spans())
        title = f"Means of {self.replicates:,} runs, with 5–95% bands"
        title += "\nover chance and the uncertain keys" if self.is_uncertain else ""
        return style.finish(ax, self.scenario.calendar, style.literal(y), title)

    def page(self, full: bool) -> Page:
        return findings.page(self, full)

    def pictures(self) -> Iterator[Picture]:
        known = self._curves.index.unique("series")
        shown = [name for name in (ALL_INFECTIOUS, INFECTIONS) if name in known]
        panels = style.panel_for_each(shown, lambda ax, state: self.plot(ax, state=state), height=4)
        yield Picture("comparison", "Every case, over all of its runs.", panels)
        if self.is_uncertain:
            panels = style.panel_for_each(list(self.engines)[1:], self._plot_effect, height=3.2)
            caption = "The difference in each pair of runs, with its median and its 95% range."
            yield Picture("effects", caption, panels)

    def tables_for_papers(self) -> dict[str, pd.DataFrame]:
        return {"effects": self.effects}

    def _plot_effect(self, ax: "Axes", name: str) -> None:
        baseline, (outcome, what) = next(iter(self.engines)), findings.leading_outcome(self, name)
        gaps = self.outcomes.xs(name)[outcome] - self.outcomes.xs(baseline)[outcome]
        median, *ends = self.effects.xs(name).loc[outcome].iloc[:3]
        ax.hist(gaps, min(35, gaps.nunique()), color=style.CATEGORIES[3], alpha=0.6)
        ax.axvline(median, color="black", linewidth=1.5, label="median")
        for end, label in zip(ends, ("95% range", None), strict=True):
            ax.axvline(end, color="black", linewidth=1, linestyle="--", label=label)
        if np.ptp(ax.get_xlim()) > 1e4:
            ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.locator_params(axis="x", nbins=4)
        title = style.literal(f"“{name}” less “{baseline}”")
        style.finish(ax, f"difference in {what}", "runs", title)

    @property
    def _reports_infections(self) -> bool:
        """Whether a user's reporter has taken the name of the summed infections."""
        return f"final_{INFECTIONS}" in self.outcomes

    @functools.cached_property
    def _curves(self) -> pd.DataFrame:
        """Before format 3 the infections were not summed. Their mean follows, but no band does."""
        if self._reports_infections:
            return self.curves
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
