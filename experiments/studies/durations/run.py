"""Laws for observed durations, ranked by AIC, and a likelihood-ratio test for a heavy tail."""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from experiments.studies.durations.draws import parameter_draws
from experiments.studies.durations.families import (
    EXPONENTIAL,
    MITTAG_LEFFLER,
    USUAL,
    Family,
    family_called,
)
from experiments.studies.durations.likelihood import Fitted, Likelihood
from experiments.studies.durations.nonparametric import survival_curve
from experiments.studies.durations.result import DurationFit, no_draws
from frsir import ScenarioError
from frsir.errors import warn
from frsir.laws.base import name_in_words
from frsir.laws.named import as_law
from frsir.reading.durations import Durations, read_durations

_FEWEST_ENDS, _FEW_ENDS, _ROWS_NAMED = 3, 30, 5


def fit_durations(
    data: Any,
    laws: Sequence[str] | None = None,
    *,
    duration: Any = None,
    observed: Any = None,
    lower: Any = None,
    upper: Any = None,
    entry: Any = None,
    count: Any = None,
    rounded_to: float | None = None,
    sheet: Any = None,
    censored: Any = None,
    start: Any = None,
    end: Any = None,
    where: Any = None,
    time_format: str | None = None,
    missing: Any = None,
    encoding: str | None = None,
) -> DurationFit:
    """Fit laws to durations by maximum likelihood, and compare them by AIC.

    Args:
        data: a file, a DataFrame or a list. It has `duration` and perhaps `observed` (0 where
            censored), or else `lower` and `upper` (empty where open), and perhaps `entry`.
            In a frequency table, `count` says how many people each row stands for.
        laws: by default exponential, mittag-leffler, gamma, weibull_min, lognorm and fisk. The
            Mittag-Leffler law brings the exponential, lognorm and fisk along, to be judged by.
        duration, observed, lower, upper, entry, count: the columns, if they have other headings.
        rounded_to: the durations were rounded to the nearest multiple of this, such as 1 day.
        sheet: the sheet of a workbook.
        censored: in place of `observed`, a column with 1 where the duration had not ended. Either
            may also say which values are meant, as in observed="outcome=recovered,died".
        start, end: in place of `duration`, the columns with the dates or times that bound it.
        where: the rows to use, such as {"ward": "A"}.
        time_format: how the dates in `start` and `end` are written, such as "day-first".
        missing: any more marks of a value that is not known, such as "unknown" or -99.
        encoding: the code page of a file that is not UTF-8.

    Returns:
        A DurationFit: the laws in order of AIC, and their parameters with 95% intervals.

    Raises:
        ScenarioError: if the data cannot be read, if a law cannot be fitted, or if fewer than three
            durations are known to have ended.

    Examples:
        >>> from experiments import fit_durations
        >>> days = [2.1, 3.4, 3.9, 4.4, 5.0, 5.2, 6.3, 7.7, 8.1, 11.5]
        >>> fit_durations(days, ["exponential", "gamma"]).best
        'gamma'
    """
    families = _families(laws)
    named = {"duration": duration, "observed": observed, "lower": lower, "upper": upper}
    named |= {"entry": entry, "count": count, "censored": censored, "start": start, "end": end}
    options = {"where": where, "time_format": time_format, "missing": missing, "encoding": encoding}
    rows = read_durations(data, named, sheet=sheet, rounded_to=rounded_to, **options)
    ends, notes = int(np.isfinite(rows.upper).sum()), _unused_notes(rows) + rows.account.warnings
    if ends < _FEWEST_ENDS:
        raise ScenarioError(
            f"{rows.source} has {ends} durations that are known to have ended, and a fit needs "
            f"{_FEWEST_ENDS}. Check which columns it has. {' '.join(notes)}".strip()
        )
    likelihoods = {family.name: Likelihood(family, rows) for family in families}
    fits = {name: each.fitted() for name, each in likelihoods.items()}
    notes += [
        f"The likelihood of the {name_in_words(name)} law still rises where the search for its "
        f"{key} ends, so these data do not settle that law. Do not use its figures."
        for name, fit in fits.items()
        for key in fit.at_edge
    ]
    for note in notes:
        warn(note)
    if ends < _FEW_ENDS:
        notes.append(f"With only {ends} ended durations, the intervals and the test are rough.")
    exact = int(np.sum(rows.lower == rows.upper))
    return DurationFit(
        notes=notes + rows.notes,
        source=rows.source,
        accounts={"durations": rows.account.to_dict()},
        columns=rows.columns,
        rows={
            "exact": exact,
            "within an interval": ends - exact,
            "censored": len(rows.upper) - ends,
            "with late entry": int(np.count_nonzero(rows.entry)),
        },
        first_entry=float(rows.entry.min()),
        heavy_tail_p=heavy_tail_p(*(fits[name].log_likelihood for name in USUAL[:2]))
        if MITTAG_LEFFLER in fits
        else None,
        table=_table(fits),
        parameters=pd.DataFrame(
            [estimate for fit in fits.values() for estimate in fit.parameters.values()],
            pd.MultiIndex.from_tuples(
                [(name, key) for name, fit in fits.items() for key in fit.parameters],
                names=["law", "parameter"],
            ),
        ).sort_index(),
        draws=_draws(likelihoods, fits),
        curve=survival_curve(rows, float(rounded_to or 0)),
        unused=pd.DataFrame(rows.unused, columns=["row", "reason"], dtype=str),
    )


def heavy_tail_p(exponential: float, mittag_leffler: float) -> float:
    """α = 1 is on the boundary, so twice the gain in log-likelihood follows ½χ²₀ + ½χ²₁."""
    gain = mittag_leffler - exponential
    return float(special.chdtrc(1, 2 * gain) / 2) if gain > 1e-6 else 1.0


def _families(laws: Any) -> list[Family]:
    names = USUAL if laws is None else [laws] if isinstance(laws, str) else laws
    if not np.iterable(names) or not (asked := list(map(family_called, names))):
        raise ScenarioError(f"laws = {laws!r:.60}: name some, such as {list(USUAL)}.")
    if any(family.name == MITTAG_LEFFLER for family in asked):
        asked += map(family_called, (EXPONENTIAL, "lognorm", "fisk"))
    return list({family.name: family for family in asked}.values())


def _unused_notes(rows: Durations) -> list[str]:
    by_reason = collections.defaultdict(list)
    for row, reason in rows.unused:
        by_reason[reason].append(row)
    return [
        f"Left out: {len(names):,} of {rows.rows:,} rows, where {reason} "
        f"({', '.join(names[:_ROWS_NAMED])}"
        + (", and more in the table `unused`" if names[_ROWS_NAMED:] else "")
        + ")."
        for reason, names in by_reason.items()
    ]


def _draws(likelihoods: dict[str, Likelihood], fits: dict[str, Fitted]) -> pd.DataFrame:
    found = {name: parameter_draws(each, fits[name]) for name, each in likelihoods.items()}
    settled = {name: each for name, each in found.items() if each is not None}
    return pd.concat(settled, names=["law", "draw"]) if settled else no_draws()


def _table(fits: dict[str, Fitted]) -> pd.DataFrame:
    rows = {}
    for name, fit in fits.items():
        law = as_law({"law": name} | {key: each.value for key, each in fit.parameters.items()})
        with np.errstate(all="ignore"):
            frozen = getattr(law, "distribution", None)
            mean, median = (frozen.mean(), frozen.median()) if frozen else law.mean_and_median(1)
        rows[name] = {
            "log_likelihood": fit.log_likelihood,
            "parameters": len(fit.parameters),
            "aic": 2 * len(fit.parameters) - 2 * fit.log_likelihood,
            "median": float(median),
            "mean": float(np.nan_to_num(mean, nan=np.inf, posinf=np.inf)),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("law")
    table.insert(3, "delta_aic", table["aic"] - table["aic"].min())
    return table.sort_values("aic", kind="stable")
