"""Plots of the equations' solutions, the paper's figures among them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from experiments.plots import style
from experiments.results import PaperFigures, Solution, TimeStepStudy

_NAMES = {"S": "susceptible", "I": "infectious"}


def curves(result: Solution, ax: Axes) -> Axes:
    for state, colour in style.STATES.items():
        ax.plot(result.solution[state], color=colour, linewidth=2, label=state)
    return style.finish(ax, "time", "people")


def ages(result: Solution, ax: Axes) -> Axes:
    cells, dt = result.ages.reset_index(), result.scenario.dt
    width = dt * (cells["age"].max() // (300 * dt) + 1)  # whole age classes, 300 bands at most
    bands = ((cells["age"] + dt / 2) // width).astype(int)
    table = cells["people"].groupby([bands, cells["time"]]).sum().unstack() / width
    table = table.reindex(range(bands.max() + 1))
    times, highest = table.columns.to_numpy(), table.max().max()
    mesh = ax.pcolormesh(
        np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]]),
        width * np.arange(len(table) + 1),
        table.to_numpy(),
        norm=LogNorm(highest / 1e5, highest),
    )
    ax.figure.colorbar(mesh, ax=ax, label="people per unit of age")
    return style.finish(ax, "time", "age of infection")


def step_errors(result: TimeStepStudy, ax: Axes) -> Axes:
    errors = result.table["error"]
    ax.plot(errors, "o-", color=style.STATES["I"], label="observed")
    if result.expected_order is not None:
        steps = errors.index.to_numpy()
        guide = errors.iloc[-1] * (steps / steps[-1]) ** result.expected_order
        ax.plot(steps, guide, **style.THEORY, label=f"order {result.expected_order:g}")
    ax.set_xscale("log")
    if (errors > 0).all():
        ax.set_yscale("log")
    return style.finish(ax, "dt", "largest error in I, per head")


def step_curves(result: TimeStepStudy, ax: Axes) -> Axes:
    discrete = result.curves.drop(columns="continuous")
    for name, colour in zip(discrete.columns, style.ordered(discrete.shape[1]), strict=True):
        ax.plot(discrete[name], color=colour, label=name.replace("=", " = "))
    ax.plot(result.curves["continuous"], **style.THEORY, label="continuous")
    # The differences lie around the peak, which a long tail would squeeze out of sight.
    ax.set_xlim(0, min(result.scenario.t_end, 3 * result.table["peak_time"].max()) or None)
    return style.finish(ax, "time", "infectious")


def steady_states(result: PaperFigures, ax: Axes) -> Axes:
    for state, line in (("S", "-"), ("I", "--")):
        ax.plot(
            result.steady_states[state],
            line,
            color=style.STATES[state],
            linewidth=2,
            label=_NAMES[state],
        )
    return style.finish(ax, "α", "endemic steady state, per 100")


def by_alpha(table: pd.DataFrame, ax: Axes, state: str) -> Axes:
    alphas = table.index.unique("alpha")
    for alpha, colour in zip(alphas, style.ordered(len(alphas)), strict=True):
        ax.plot(table.loc[alpha][state], color=colour, linewidth=1.8, label=f"α = {alpha:g}")
    return style.finish(ax, "time", f"{_NAMES[state]} per 100")


def with_agents(result: PaperFigures, ax: Axes, state: str) -> Axes:
    alphas = result.agents.index.unique("alpha")
    for alpha, colour in zip(alphas, style.ordered(len(alphas)), strict=True):
        table = result.agents.loc[alpha]
        low, high = table[f"{state}_q0.05"], table[f"{state}_q0.95"]
        ax.fill_between(table.index, low, high, color=colour, alpha=0.3, linewidth=0)
        ax.plot(table[f"{state}_mean"], color=colour, linewidth=2, label=f"α = {alpha:g}")
        ax.plot(table[state], **style.THEORY, label="mean field" if alpha == alphas[-1] else None)
    return style.finish(ax, "time", f"{_NAMES[state]} per 100")


def oscillations(result: PaperFigures, ax: Axes) -> Axes:
    later = result.oscillations.query("time >= 100")
    lines = zip(
        np.unique(later.index.get_level_values("alpha")),
        ("--", ":", "-"),
        style.ordered(3),
        strict=True,
    )
    for alpha, line, colour in lines:
        ax.plot(later.loc[alpha]["S"], line, color=colour, linewidth=1.8, label=f"α = {alpha:g}")
    return style.finish(ax, "time", "susceptible per 100")
