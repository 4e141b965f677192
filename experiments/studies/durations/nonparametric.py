"""The Kaplan–Meier (1958) and Turnbull (1976) estimates of survival, which assume no law."""

import numpy as np
import pandas as pd

from frsir.checks import Floats
from frsir.reading.durations import Durations

_MOST_ROUNDS, _MOST_WORK = 20_000, 2 * 10**8


def survival_curve(data: Durations, rounded_to: float = 0.0) -> pd.DataFrame:
    """Turnbull's estimate, by EM on the hazard at each time at which a duration may have ended.

        hazard = expected ends there / (entered − censored − expected ends before)

    Without intervals the first round gives Kaplan and Meier's estimate. With late entry the curve
    is that of those who last until the first entry. Those censored at a rounded time are at risk
    for half of its interval, as in a life table.
    """
    is_open = np.isinf(data.upper)
    times = np.unique(np.append(data.upper[~is_open], data.entry[data.entry > 0]))
    last_seen = np.sort(data.lower[is_open])
    gone = sum(np.searchsorted(last_seen, times - lag) for lag in (0, 0.75 * rounded_to)) / 2
    followed = np.searchsorted(np.sort(data.entry), times) - gone
    exact = np.bincount(
        np.searchsorted(times, data.upper[data.lower == data.upper]), minlength=len(times)
    )
    within = ~is_open & (data.lower < data.upper)
    spans = np.searchsorted(times, [data.lower[within], data.upper[within]], side="right")
    (first, stop), counts = np.unique(spans, axis=1, return_counts=True)

    def following(survival: Floats) -> Floats:
        weights = counts / np.maximum(survival[first] - survival[stop], 1e-300)
        size = len(survival)
        covering = np.cumsum(np.bincount(first, weights, size) - np.bincount(stop, weights, size))
        ends = exact - np.diff(survival) * covering[:-1].clip(0)
        at_risk = followed - (np.cumsum(ends) - ends)
        hazard = np.divide(ends, at_risk, np.zeros_like(ends), where=at_risk > 1e-9)
        return np.append(1.0, np.cumprod(1 - hazard.clip(0, 1)))

    survival = np.linspace(1, 0.01, len(times) + 1)
    for _ in range(min(_MOST_ROUNDS, _MOST_WORK // len(times))):
        earlier, survival = survival, following(survival)
        if np.abs(survival - earlier).max() < 1e-8:
            break
    drops = -np.diff(survival) > 1e-6 * survival[:-1]
    return pd.DataFrame({"survival": survival[1:][drops]}, pd.Index(times[drops], name="duration"))
