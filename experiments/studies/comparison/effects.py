"""How a case differs from the baseline, over the pairs of runs that have the same draw and seed."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from experiments.studies.comparison import paired
from frsir.checks import Floats

_NOT_COMPARED = ("extinction_time", "took_off", "capped_steps")
_ENDS = ("", "_low", "_high")


def differences_of(outcomes: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Of the means, with the intervals that say how well these runs know them."""
    rows = {}
    for name, outcome, case, baseline in _pairs(outcomes):
        is_share = outcome == "died_out"
        gap = (paired.difference_of_shares if is_share else paired.difference)(case, baseline)
        ratio = (paired.ratio_of_shares if is_share else paired.ratio)(case, baseline)
        half = float("nan") if is_share else paired.unpaired_half_width(case, baseline)
        means = case.mean(), baseline.mean()
        rows[name, outcome] = [*means, *gap, *ratio, gap.value - half, gap.value + half]
    bounded = (key + end for key in ("difference", "ratio") for end in _ENDS)
    return _table(rows, ["mean", "baseline_mean", *bounded, "unpaired_low", "unpaired_high"])


def effects_of(outcomes: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The spread of the differences themselves, which more runs do not narrow."""
    rows = {}
    for name, outcome, case, baseline in _pairs(outcomes):
        gaps = case - baseline
        quantiles = np.quantile(gaps, [0.5, 0.025, 0.975])
        rows[name, outcome] = [*quantiles, np.mean(gaps < 0), np.mean(gaps > 0)]
    return _table(rows, ["median", "low", "high", "chance_lower", "chance_higher"])


def _pairs(outcomes: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, str, Floats, Floats]]:
    (_, first), *others = outcomes.items()
    for name, table in others:
        # An outcome that some runs lack has no mean over all of them.
        both = first.dropna(axis=1).columns.intersection(list(table.dropna(axis=1)), sort=False)
        for outcome in both.drop(list(_NOT_COMPARED), errors="ignore"):
            yield name, outcome, table[outcome].to_numpy(), first[outcome].to_numpy()


def _table(rows: Mapping[tuple[str, str], list[Any]], columns: list[str]) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(list(rows), names=["case", "outcome"])
    return pd.DataFrame(list(rows.values()), index, columns)
