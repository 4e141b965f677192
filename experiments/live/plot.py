"""The live page's picture: one run over the mean field and its predicted band."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from abm import FrSIRModel
from experiments.estimates import Z_95
from experiments.live.graph import MOST_DRAWN, GraphDrawing
from experiments.output import style
from experiments.theory.curves import curves_of
from frsir import ScenarioError
from frsir.scenarios.base import BaseScenario
from meanfield.noise.table import predicted


def artist(scenario: BaseScenario) -> Callable[[FrSIRModel], Figure]:
    process, theory = scenario.process, curves_of(scenario, continuous=False)
    field, label = theory.own, "edge theory" if scenario.network else "mean field"
    colours = style.colours(process)
    try:
        noise = predicted(scenario, split=False)
        title = "One run over the mean field and its predicted 95% band"
        if not noise["applies"].all():
            title += "\nThe band is only a rough guide here: too few people are infectious."
    except ScenarioError:
        noise, title = None, "One run over the mean field (too many steps for a predicted band)"
    if scenario.network:
        title = "One run on the network"
    drawing = (
        GraphDrawing(colours) if scenario.network and scenario.population <= MOST_DRAWN else None
    )

    def draw(model: FrSIRModel) -> Figure:
        figure = Figure((10, 4.6), layout="constrained")
        curves, ages = figure.subplots(1, 2, width_ratios=(1 if drawing else 2, 1))
        run = model.datacollector.model_vars
        recorded = min(map(len, run.values()))  # another thread may be in the middle of a step
        for state, colour in colours.items():
            if noise is not None:
                half = Z_95 * np.sqrt(noise[f"{state}_var"])
                mean = field.loc[half.index, state]
                style.band(curves, mean - half, mean + half, colour, 0.2)
            curves.plot(
                run["time"][:recorded],
                run[state][:recorded],
                color=colour,
                linewidth=2,
                label=style.literal(state),
            )
            is_last = state == process.compartments[-1]
            if field[state].notna().any():
                curves.plot(field[state], **style.THEORY, label=label if is_last else None)
            if len(theory.well_mixed):
                look = style.WELL_MIXED | {"color": colour}
                curves.plot(
                    theory.well_mixed[state], **look, label="well mixed" if is_last else None
                )
        curves.set_ylim(0, 1.08 * theory.guide[list(colours)].fillna(0).max().max() or None)
        style.finish(curves, scenario, "people", title)
        if drawing:
            drawing.draw(ages, model)
            return figure
        # Whole steps to a bin, or some bins would hold more ages than others.
        oldest = model.clock + round(process.oldest / scenario.dt)
        width = oldest // 30 + 1
        edges = (np.arange(0, max(oldest, 10) + width + 1, width) - 0.5) * scenario.dt
        ages.hist(model.infection_ages(), edges, color=style.STATES["I"])
        limit = f"\n(a graph is drawn up to {MOST_DRAWN} people)" if scenario.network else ""
        style.finish(ages, "age of infection", "people", f"Current infections{limit}")
        return figure

    return draw
