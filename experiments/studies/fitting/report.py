"""What a fit says: its page and its pictures."""

import itertools
from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from experiments.output import style, words
from experiments.output.page import Page, Picture, columns, with_intervals
from experiments.output.rounding import error_of, figure, to_error
from experiments.studies.fitting.cautions import RARE
from experiments.studies.fitting.model import counts_in_steps
from experiments.studies.fitting.observed import reported_events
from frsir import checks
from frsir.laws.named import as_law
from frsir.scenarios.intervention_changes import is_moment

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from experiments.studies.fitting.result import Fit

BAND_LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
PRIOR_LEVELS = np.concatenate([[0.001, 0.002], np.arange(1, 200) / 200, [0.998, 0.999]])
_MOST_PAIRS = 15
_INTERVAL = ["value", "low", "high"]


def page(fit: "Fit") -> Page:
    how, table = fit.settings, _rounded_estimates(fit)
    headings = {"key": "key", "value": "estimate", "low": "95% from", "high": "to"}
    facts: dict[str, str] = {}
    has_laws = not all(text.startswith("flat") for text in fit.priors.values())
    for name, series in fit.series.items():
        known = fit.series_bands.xs(name)["count"].notna().sum()
        data = f"{known:,} count{'s' if known > 1 else ''} from {series['source']}"
        if len(fit.series) == 1:
            facts |= {"data": data, "observed": _how_observed(fit, series)}
        else:
            facts[f"series {name}"] = f"{data}. Observed: {_how_observed(fit, series)}"
    if fit.method == "equations":
        headings["uncorrected"] = "before correction"
        what = "The posterior's mode under the equations was found" if has_laws else ""
        facts["method"] = (
            f"{what or 'The equations were fitted'}. The intervals and a correction for bias come "
            f"from refitting {how['replicates']:,} simulated outbreaks that took off."
        )
    else:
        headings |= {"r_hat": "R-hat", "ess": "effective samples"}
        facts["method"] = (
            f"Posterior medians and intervals{'' if has_laws else ' under flat priors'}, from "
            f"{how['chains']} chains of {how['samples']:,} samples with {how['particles']:,} "
            f"particles. {how['acceptance']:.0%} of proposals were accepted."
        )
        facts["log-likelihood"] = (
            f"{fit.log_likelihood:.2f} at the estimates; one run of the filter varies by "
            f"{how['filter_sd']:.2g}"
        )
    tests = [
        f"p = {each['misfit_p']:.2g}" + (f" for {name}" if len(fit.series) > 1 else "")
        for name, each in fit.series.items()
    ]
    facts["test of the fit"] = (
        f"{', '.join(tests)}; a small p means that the model rarely gives such counts"
    )
    lines = [
        f"{key} = {value} (95%: {low} to {high}).{_as_dates(fit, key)}"
        for key, value, low, high in table[_INTERVAL].itertuples()
    ]
    if missed := [name for name, each in fit.series.items() if each["misfit_p"] <= RARE]:
        which = f"the series {' and '.join(missed)}" if len(fit.series) > 1 else "these counts"
        lines.append(f"The model misses {which}, so read those intervals with care.")
    tables = {}
    if has_laws:
        tables["Each prior beside its posterior"] = _priors_table(fit, table)
    else:
        headings |= {"lower_bound": "bounds from", "upper_bound": "up to"}
    numbers = {"estimates": fit.estimates, "bands": fit.bands, "series_bands": fit.series_bands}
    tables = {"Estimates": columns(table, headings)} | tables
    return Page("Fit", "\n".join(lines), facts | {"seed": str(fit.seed)}, tables, numbers)


def _how_observed(fit: "Fit", series: Mapping[str, Any]) -> str:
    what, share = " + ".join(series["observe"]), f"{100 * series['reporting']:.3g}%"
    if series["is_survey"]:
        test = f", by a test that finds {share} of them" if series["reporting"] < 1 else ""
        return f"a survey of the share in {what}{test}"
    noise = "Poisson noise"
    if series["dispersion"]:
        noise = f"negative-binomial noise of size {figure(series['dispersion'])}"
    text = f"{what}, {share} reported, with {noise}"
    if series["delay"]:
        text += (
            f", after a delay from {as_law(series['delay']).in_words(fit.scenario.calendar.units)}"
        )
    return text.replace(", loc = 1e-12", "")  # the shift that lets a report come at once


def _as_dates(fit: "Fit", key: str) -> str:
    calendar, times = fit.scenario.calendar, fit.estimates.loc[[key], _INTERVAL].to_numpy(float)[0]
    if not (calendar.start and is_moment(key)):
        return ""
    value, low, high = (date[:10] for date in calendar.dates(times))
    return f" That is {value} ({low} to {high})."


def _priors_table(fit: "Fit", estimates: pd.DataFrame) -> pd.DataFrame:
    rows = [
        {
            "key": key,
            "prior": text,
            "its 95%": " to ".join(map(figure, fit.prior_quantiles[key][[0.025, 0.975]].tolist())),
            "posterior's 95%": f"{estimates['low'][key]} to {estimates['high'][key]}",
        }
        for key, text in fit.priors.items()
    ]
    return pd.DataFrame(rows)


def _rounded_estimates(fit: "Fit") -> pd.DataFrame:
    table = with_intervals(fit.estimates, *_INTERVAL)
    for key, row in fit.estimates[_INTERVAL].iterrows():
        if counts_in_steps(fit.scenario, str(key)):  # rounding could move it to another step
            table.loc[[key], _INTERVAL] = [f"{checks.floored(x * (1 + 1e-12), 6):g}" for x in row]
    if fit.method == "equations":
        rows = fit.estimates[["uncorrected", *_INTERVAL]].to_numpy()
        table["uncorrected"] = [to_error(before, error_of(*row)) for before, *row in rows]
        return table
    return table.round({"r_hat": 3, "ess": 0})


def plot_series(fit: "Fit", ax: "Axes", name: str) -> "Axes":
    series, bands, colour = fit.series[name], fit.series_bands.xs(name), style.STATES["I"]
    assert isinstance(bands, pd.DataFrame)
    what, events = " + ".join(series["observe"]), reported_events(name, series["observe"])
    if series["is_survey"]:
        bands, y = 100 * bands.div(bands["tested"], axis=0), f"positive per 100 tested ({what})"
    elif series["is_flow"] and len(bands) > 1:
        span = words.span(fit.scenario, bands.index.diff()[1:].to_series().median())
        y = f"{events} per {span}"
    else:
        y = events if series["is_flow"] else f"people reported in {what}"
    is_sparse = series["is_survey"] or len(bands) == 1
    for low, high, alpha, label in (
        ("q0.025", "q0.975", 0.2, "95%"),
        ("q0.25", "q0.75", 0.4, "50%"),
    ):
        look: dict[str, Any] = {"label": f"{label} predicted"}
        if is_sparse:
            ax.vlines(
                bands.index, bands[low], bands[high], colour, alpha=alpha, linewidth=7, **look
            )
        else:
            style.band(ax, bands[low], bands[high], colour, alpha, **look)
    marks: dict[str, Any] = {"marker": "_", "markersize": 12, "linestyle": ""} if is_sparse else {}
    ax.plot(bands["equations"], **style.THEORY | marks, label="the equations")
    ax.plot(bands["count"].dropna(), "o", color="black", markersize=3.5, label="counts")
    ax.update_datalim([(0, 0), (fit.scenario.t_end if is_sparse else 0, 0)])
    last = fit.series_bands["count"].dropna().index.get_level_values("time").max()
    title = "The bands follow this outbreak"
    if fit.method == "equations":
        title = "The bands are those of new outbreaks from time 0"
    if last < bands.index[-1]:
        ax.axvspan(last, bands.index[-1], color="0.5", alpha=0.1, linewidth=0)
        title += (
            ",\nso past the last count (shaded) they are not a forecast of this one"
            if fit.method == "equations"
            else ",\nand past the last count (shaded) they are its forecast"
        )
    if len(fit.series) > 1:
        missed = ", which the model misses" if series["misfit_p"] <= RARE else ""
        title = f"{style.literal(name)}{missed}\n{title}"
    ax.autoscale_view()
    return style.finish(ax, fit.scenario, style.literal(y), title)


def pictures(fit: "Fit") -> Iterator[Picture]:
    caption = (
        "The bands are those of new outbreaks that take off, so they are as wide as chance "
        "makes an outbreak's timing. They do not follow this outbreak's own course."
        if fit.method == "equations"
        else "The bands are those of counts around this outbreak's own likely course, which "
        "goes on to the end as a forecast."
    )
    panels = style.panel_for_each(
        list(fit.series), partial(plot_series, fit), per_row=2, height=4.2
    )
    yield Picture("fit", caption, panels)
    keys = list(fit.draws.columns)
    caption = "Plausible values of each key over its prior, with its estimate and 95% interval."
    panels = style.panel_for_each(keys, partial(_draws, fit), height=2.8)
    yield Picture("estimates", caption, style.legend_above(panels))
    strength = fit.draws.corr(method="spearman").abs().fillna(0)
    pairs = sorted(itertools.combinations(keys, 2), key=lambda pair: -strength.loc[pair])  # type: ignore[operator]
    if pairs:
        caption = "Pairs of keys. A thin line of points shows two that trade off."
        if len(pairs) > _MOST_PAIRS:
            caption += f" These are the {_MOST_PAIRS} of {len(pairs)} that are most correlated."
        panels = style.panel_for_each(pairs[:_MOST_PAIRS], partial(_pair, fit), height=2.8)
        yield Picture("pairs", caption, panels)
    if fit.posterior is not None:
        caption = "The chains after their warm-up. They should overlap, with no drift."
        yield Picture(
            "chains", caption, style.panel_for_each(keys, partial(_chains, fit), height=2.8)
        )


def _label(key: str) -> str:
    return style.literal(words.key(key.removeprefix("interventions.")))


def _draws(fit: "Fit", ax: "Axes", key: str) -> None:
    draws, prior = fit.draws[key].round(14), fit.prior_quantiles[key]
    values, levels = prior.to_numpy(), prior.index.to_numpy()
    bins: Any = 25
    if not np.any(values % 1) and not np.any(draws % 1):  # a law of whole numbers
        width = max(1, np.ptp(draws) // 25)
        bins = np.arange(draws.min() - 0.5, draws.max() + width, width)
        values, levels = np.unique(values) + 0.5, levels[np.append(np.diff(values) > 0, True)]
    ax.hist(draws, bins, density=True, color=style.STATES["S"], alpha=0.7, label="draws")
    highest, reach = ax.get_ylim()[1], 1.5 * np.ptp(draws) or 1
    ax.stairs(np.diff(levels) / np.diff(values).clip(1e-300), values, color="0.3", label="prior")
    for column, line in (("low", ":"), ("value", "-"), ("high", ":")):
        ax.axvline(fit.estimates[column][key], color="black", linestyle=line, linewidth=1)
    low = min(draws.min(), max(prior[0.005], draws.min() - reach))
    high = max(draws.max(), min(prior[0.995], draws.max() + reach))
    margin = 0.03 * (high - low) or 0.5
    ax.set(xlim=(low - margin, high + margin), ylim=(0, 1.15 * highest), yticks=[])
    ax.locator_params(axis="x", nbins=4)
    style.finish(ax, _label(key), "density")


def _pair(fit: "Fit", ax: "Axes", keys: tuple[str, str]) -> None:
    some = fit.draws.iloc[:: max(1, len(fit.draws) // 1000)]
    ax.plot(some[keys[0]], some[keys[1]], ".", color=style.STATES["S"], markersize=2)
    ax.locator_params(axis="x", nbins=3)
    style.finish(ax, *map(_label, keys))  # type: ignore[arg-type]


def _chains(fit: "Fit", ax: "Axes", key: str) -> None:
    assert fit.posterior is not None
    chains = fit.posterior[key].to_numpy()
    steps = np.arange(0, chains.shape[1], max(1, chains.shape[1] // 2000))
    for chain, colour in zip(chains, style.distinct(len(chains)), strict=True):
        ax.plot(steps, chain[steps], color=colour, linewidth=0.6)
    ax.locator_params(axis="x", nbins=4)
    style.finish(ax, "sample", _label(key))
