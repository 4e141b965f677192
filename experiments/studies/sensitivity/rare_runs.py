"""Outcomes whose variance rests on so few runs that its shares cannot be told."""

import pandas as pd

_FEWEST_FOR_AN_INTERVAL, _FEWEST_FOR_A_SHARE = 50, 10


def without_intervals(outcomes: pd.DataFrame, samples: int) -> list[str]:
    """The columns whose intervals cannot be trusted."""
    return list(outcomes.columns[_telling_runs(outcomes, samples) < _FEWEST_FOR_AN_INTERVAL])


def without_shares(outcomes: pd.DataFrame, samples: int) -> pd.Index:
    """The columns whose estimates may be anything, even far beyond 0 and 1."""
    return outcomes.columns[_telling_runs(outcomes, samples) < _FEWEST_FOR_A_SHARE]


def _telling_runs(outcomes: pd.DataFrame, samples: int) -> "pd.Series[float]":
    """With kurtosis κ, a variance from n samples is as good as one from some n/κ runs."""
    squares = (outcomes - outcomes.mean()) ** 2
    return samples * squares.mean() ** 2 / (squares**2).mean()
