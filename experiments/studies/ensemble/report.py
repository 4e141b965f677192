"""What an ensemble says: its page and its pictures."""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from experiments.output import doses, style, words
from experiments.output.page import Page, Picture, columns, with_errors
from experiments.output.rounding import figure, percent, percent_interval
from experiments.output.scenario_words import network_in_words
from experiments.running.engines import is_users_own
from experiments.studies.ensemble import plots
from experiments.theory.predictions import (
    ERROR_HEADINGS,
    ERRORS_CAPTION,
    errors_of,
    predicted_die_out,
)
from frsir.model.process import Process
from frsir.networks.graphs import Graph
from frsir.reading.text import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from experiments.studies.ensemble.result import Ensemble

STATISTICS_HEADINGS = {"outcome": "outcome", "n": "runs", "mean": "mean", "mean_se": "± s.e."}
STATISTICS_HEADINGS |= {"sd": "sd", "q05": "5%", "q50": "median", "q95": "95%"}
_MOST_GROUPS, _MOST_FLOWS = 16, 12


def rounded_statistics(statistics: pd.DataFrame) -> pd.DataFrame:
    of_mean = dict.fromkeys(("mean", "q05", "q50", "q95"), "mean_se")
    return with_errors(statistics, of_mean | {"sd": "sd_se"})


def first_susceptible(process: Process) -> str:
    return (process.naive_names or process.compartments)[0]


def page(ensemble: "Ensemble", full: bool) -> Page:
    took_off, predicted = int(ensemble.outcomes["took_off"].sum()), predicted_die_out(ensemble)
    died_out = percent_interval(*ensemble.died_out)
    if not math.isnan(predicted):
        died_out += f"; the branching process gives {percent(predicted)}"
    threshold, own = figure(ensemble.take_off), is_users_own(ensemble.engine)
    # The threshold may rest on the unchanged model, so with a changed one it shows no more
    # than that the runs stayed below it.
    found = Page(
        "Ensemble",
        _headline(ensemble),
        {
            "engine": ensemble.engine,
            "seed": str(ensemble.seed),
            "took off": f"{took_off:,} runs had {threshold} or more people infectious at once",
            f"ended below {threshold}" if own else "died out early": died_out,
        },
        numbers={"replicates": ensemble.replicates, "died_out": ensemble.died_out._asdict()},
    )
    found.numbers |= {"died_out_predicted": predicted, "statistics": ensemble.statistics}
    found.facts |= words.uncertain_facts(ensemble.uncertain)
    if ensemble.scenario.process.quotas and not ensemble.uncertain:
        found.facts |= doses.facts_of_runs(ensemble.scenario, ensemble.outcomes)
        found.numbers["unused"] = ensemble.unused
    statistics = ensemble.statistics[ensemble.statistics["n"] > 0]
    if not full:
        shown = words.main_outcomes(
            ensemble.scenario.process, statistics.xs("all")["mean"].to_dict()
        )
        statistics = statistics[statistics.index.isin(shown, level="outcome")]
    statistics = rounded_statistics(statistics)
    found.tables["All runs"] = columns(statistics.xs("all"), STATISTICS_HEADINGS)
    if 0 < took_off < ensemble.replicates:
        found.tables["Runs that took off"] = columns(statistics.xs("took_off"), STATISTICS_HEADINGS)
    if ensemble.scenario.network:
        found.facts["network"] = network_in_words(ensemble.scenario.network)
        found.numbers["gaps"] = ensemble.gaps
        found.tables |= _gap_tables(ensemble)
    elif full and not (own or ensemble.uncertain):
        found.tables[ERRORS_CAPTION] = columns(pd.DataFrame([errors_of(ensemble)]), ERROR_HEADINGS)
    return found


def _headline(ensemble: "Ensemble") -> str:
    runs, people = f"{ensemble.replicates:,} runs", f"{ensemble.scenario.population:,.0f} people"
    if not ensemble.uncertain:
        return f"{runs} of {people}."
    return (
        f"{runs}, each with its own draw of {listed(ensemble.uncertain, most=6)}. The spread "
        "covers those as well as chance. The scenario shown, and its mean field, have each key at "
        "its median."
    )


def _gap_tables(ensemble: "Ensemble") -> dict[str, pd.DataFrame]:
    headings = {
        "gap": "gap",
        "infectious": "infectious, at its largest",
        "final": f"{first_susceptible(ensemble.scenario.process)} at the end",
    }
    which = "runs that took off" if ensemble.outcomes["took_off"].any() else "all runs"
    caption = f"Gaps per 100 people, for the mean of {which}"
    if isinstance(ensemble.scenario.network, Graph) and ensemble.mean_field.notna().any(axis=None):
        caption += (
            ". The theory knows only the graph's degrees and weights, so its gap from the runs "
            "shows clustering, small size and where the first cases are"
        )
    return {caption: columns(100 * ensemble.gaps, headings)} if len(ensemble.gaps) else {}


def pictures(ensemble: "Ensemble") -> Iterator[Picture]:
    mixed = 0 < ensemble.outcomes["took_off"].mean() < 1
    everyone = style.panel_for_each(
        [False, True] if mixed else [False],
        lambda ax, took_off: ensemble.plot(ax, took_off=took_off),
        height=4.4,
        sharey=True,
    )
    but = ", without any change that your engine makes" if is_users_own(ensemble.engine) else ""
    but += ", with each uncertain key at its median" if ensemble.uncertain else ""
    caption = f"The runs over the theory of the scenario{but}."
    yield Picture("ensemble", caption, style.legend_above(everyone))
    process = ensemble.scenario.process
    cases = [flow.name for flow in process.infections if flow.name in ensemble.mean_field]
    panels = style.panel_for_each(
        [[process.headline], cases] if cases else [[process.headline]],
        lambda ax, names: ensemble.plot(ax, states=names, took_off=mixed),
    )
    more = ", and new infections." if cases else ". Record flows to see new infections too."
    yield Picture("infectious", f"The infectious{more}", panels)
    if process.groups:
        groups = process.groups[:_MOST_GROUPS]
        panels = style.panel_for_each(
            groups, partial(_group_panel, ensemble), per_row=4 if len(groups) > 6 else 3, height=2.8
        )
        caption = "Each group's mean and 5–95% band, over its mean field."
        caption += _of_draws(ensemble) + _left_out(len(process.groups), _MOST_GROUPS, "groups")
        yield Picture("groups", caption, style.legend_above(panels))
    if flows := [name for name in process.flow_names if name in ensemble.mean_field]:
        panels = style.panel_for_each(flows[:_MOST_FLOWS], partial(_panel, ensemble), height=2.8)
        caption = (
            "Each flow's count since the record before: the mean and the 5–95% band, over "
            f"the mean field (dashed).{_of_draws(ensemble)}"
        )
        caption += _left_out(len(flows), _MOST_FLOWS, "flows")
        if len(set(np.diff(ensemble.summary.index).round(9))) > 1:
            caption += " The last record covers a shorter time, and is not drawn."
        yield Picture("flows", caption, panels)
    panels = plots.histograms(ensemble.scenario, {"": ensemble.outcomes})
    yield Picture("outcomes", "The outcomes of the runs.", panels)


def _panel(ensemble: "Ensemble", ax: "Axes", name: str) -> None:
    ensemble.plot(ax, states=[name]).set_title(style.literal(name), fontsize="medium")
    if legend := ax.get_legend():
        legend.remove()


def _group_panel(ensemble: "Ensemble", ax: "Axes", group: str) -> None:
    process = ensemble.scenario.process
    shown = [process.compartments[c] for c in process.infectious or [0]]
    ensemble.plot(ax, states=[f"{name}[{group}]" for name in shown])
    ax.set_title(style.literal(group), fontsize="medium")
    for name, line, band in itertools.zip_longest(shown, ax.lines[: len(shown)], ax.collections):
        line.set_label(style.literal(f"{name}, mean of the runs"))
        if band:
            band.set_label(style.literal(f"{name}, 5–95% of the runs"))


def _of_draws(ensemble: "Ensemble") -> str:
    covers = (
        " The band covers the uncertain keys too, and the mean field has them at their medians."
    )
    return covers if ensemble.uncertain else ""


def _left_out(count: int, most: int, what: str) -> str:
    return f" Only the first {most} of the {count} {what} are drawn." if count > most else ""
