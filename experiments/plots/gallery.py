"""The pictures in each kind of report, with their captions."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments import results
from experiments.plots import ensembles, solutions, style, validations, variances

Pictures = Iterator[tuple[str, str, Figure]]  # file name, caption, figure


def _one(draw: Callable[[Any, Axes], Axes], subject: Any) -> Figure:
    figure, (ax,) = style.panels(1, height=4.2)
    draw(subject, ax)
    return figure


def _each(
    draw: Callable[[Any, Axes, Any], Axes], subject: Any, parts: Sequence[Any], **layout: Any
) -> Figure:
    figure, axes = style.panels(len(parts), **layout)
    for ax, part in zip(axes, parts, strict=True):
        draw(subject, ax, part)
    return figure


def _legend_above(figure: Figure) -> Figure:
    """One legend for all panels, in place of their own."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    for ax in figure.axes:
        if legend := ax.get_legend():
            legend.remove()
    if 0 < len(handles) <= 18:
        figure.legend(
            handles, labels, loc="outside upper center", ncols=6, frameon=False, fontsize=8
        )
    return figure


@functools.singledispatch
def pictures(result: results.Result) -> Pictures:
    yield from ()


@pictures.register
def _ensemble(result: results.Ensemble) -> Pictures:
    mixed = 0 < result.outcomes["took_off"].mean() < 1
    figure, axes = style.panels(1 + mixed, height=4.4, sharey=True)
    for ax, took_off in zip(axes, (False, True), strict=False):
        ensembles.bands(result, ax, took_off=took_off)
    yield "ensemble", "The ensemble over the mean field of the scenario that was simulated.", figure
    outcomes = _each(
        ensembles.histogram, result.outcomes, list(ensembles.OUTCOME_LABELS), height=3.2
    )
    yield "outcomes", "The outcomes of all runs.", outcomes


@pictures.register
def _validation(result: results.Validation) -> Pictures:
    sizes = result.populations.index.tolist()
    figure = _each(
        validations.band, result, sizes, per_row=2 if len(sizes) == 4 else 3, height=3, sharey=True
    )
    yield "ensembles", "The band of runs closes on the mean field as N grows.", figure
    caption = "Single runs should near the mean field as N^(−1/2), once few of them die out."
    yield "convergence", caption, _one(validations.convergence, result)
    figure = _each(
        validations.residuals, result, result.residuals.index.unique("equation").tolist()
    )
    caption = (
        "The equations' residuals have mean zero at any N. A point beyond the dashed lines fails."
    )
    yield "residuals", caption, _legend_above(figure)
    caption = (
        "Three errors part an ensemble's mean from the continuous model. More people cure only two."
    )
    yield "errors", caption, _one(validations.errors, result)


@pictures.register
def _variance(result: results.VarianceStudy) -> Pictures:
    sizes = result.scaling.index.tolist()
    cells = [(state, size) for size in sizes for state in "SIR"]
    figure = _each(
        lambda study, ax, cell: variances.over_time(study, ax, *cell), result, cells, height=2.6
    )
    yield (
        "variance",
        "Variance over all runs. The bands hold at each time alone, and assume no normality.",
        figure,
    )
    if "I_var_infection" in result.sources:
        figure = _legend_above(_each(variances.sources, result, "SIR", height=3.2))
        yield "sources", f"Where the predicted variance comes from, at N = {sizes[-1]:,}.", figure
    figure = _each(
        lambda study, ax, draw: draw(study, ax), result, [variances.scaling, variances.die_out]
    )
    yield "scaling", "The variance and the chance of dying out, against the population.", figure
    figure = _each(
        lambda table, ax, cell: ensembles.histogram(
            table.loc[cell[1]], ax, cell[0], f"N = {cell[1]:,}"
        ),
        result.outcomes,
        [(outcome, size) for size in sizes for outcome in ensembles.OUTCOME_LABELS],
        height=2.3,
    )
    yield "outcomes", "The outcomes of all runs.", figure


@pictures.register
def _sweep(result: results.Sweep) -> Pictures:
    columns = ["died_out", "peak_mean", "peak_sd"]
    columns += [f"took_off_{name}" for name in ("peak_sd", "peak_time_mean", "infections_mean")]
    caption = "Above, all runs; below, those that took off. Bars are 95% intervals."
    yield "sweep", caption, _legend_above(_each(variances.swept, result, columns, height=3.2))


@pictures.register
def _time_step(result: results.TimeStepStudy) -> Pictures:
    figure = _each(
        lambda study, ax, draw: draw(study, ax),
        result,
        [solutions.step_errors, solutions.step_curves],
    )
    yield "time_step", "The discrete equations against the continuous ones, as dt shrinks.", figure


@pictures.register
def _solution(result: results.Solution) -> Pictures:
    yield "solution", "The mean field.", _one(solutions.curves, result)
    if not result.ages.empty:
        yield "ages", "The infectious by age of infection, i(a, t).", _one(solutions.ages, result)


@pictures.register
def _figures(result: results.PaperFigures) -> Pictures:
    yield (
        "figure1",
        "Figure 1. The endemic steady state against α.",
        _one(solutions.steady_states, result),
    )
    caption = "Figure 2. The peak and the lasting level of infection rise as α falls."
    yield "figure2", caption, _each(solutions.by_alpha, result.epidemics, "SI")
    caption = (
        f"Figure 2 with agents: the mean of {result.replicates:,} runs of {result.population:,} "
        f"people, and the 5–95% band of the first {result.agents['runs'].iloc[0]:,}."
    )
    yield "figure2_agents", caption, _each(solutions.with_agents, result, "SI")
    caption = "Figure 3. The oscillations at α = 1 fade at 0.999 and 0.99."
    yield "figure3", caption, _one(solutions.oscillations, result)
