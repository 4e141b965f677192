"""With keys drawn from the prior, a right range holds the truth as often as it says."""

import functools
import warnings

import loky
import numpy as np
import pytest
from scipy import stats

from experiments import compare, fit, forecast
from frsir import Exponential, Intervention, Scenario
from tests.support import LEVEL

OUTBREAKS, PEOPLE, DAYS, KNOWN = 200, 3000, 70, 35
TOWN = Scenario(
    population=PEOPLE, infected=10, contact_rate=0.3, recovery=Exponential(0.2), t_end=DAYS, dt=1
)
FREE = {"contact_rate": (0.25, 0.45), "reporting": (0.2, 0.6)}
STARTS = {"past": 21, "future": 42}


def literal_outbreak(rng, contact_rate, factor, start=None, shared=None):
    """Each day's new cases, with the day on which each recovers. It has `shared` until `start`."""
    days = [1 + np.floor(rng.exponential(5, 10))] if shared is None else shared[: start + 1]
    for day in range(len(days), DAYS + 1):
        ends = np.concatenate(days)
        chance = -np.expm1(-factor * contact_rate / PEOPLE) * np.sum(ends >= day)
        cases = rng.binomial(PEOPLE - len(ends), chance)
        days.append(day + 1 + np.floor(rng.exponential(5, cases)))
    return days


def one_outbreak(number):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([24, number])
    weekly = np.zeros(1)
    while not weekly[
        : KNOWN // 7
    ].any():  # which a fit refuses; leaving them out keeps the coverage
        rate, reporting = (rng.uniform(*bounds) for bounds in FREE.values())
        days = literal_outbreak(rng, rate, 1)
        weekly = rng.poisson(reporting * np.reshape(list(map(len, days[1:])), (-1, 7)).sum(axis=1))
    counts = dict(zip(range(7, DAYS + 1, 7), weekly.tolist(), strict=True))
    how = {"seed": number, "workers": 1}
    found = fit(
        TOWN, {t: n for t, n in counts.items() if t <= KNOWN}, FREE, observe="incidence",
        method="particles", chains=2, samples=600, particles=100, starts=2, replicates=100, **how,
    )  # fmt: skip
    ahead = forecast(found, KNOWN + 7, counts=counts, replicates=800, **how)
    cases = {"as it was": found.scenario} | {
        name: found.scenario.replace(interventions={"measure": Intervention(start, factor=0.6)})
        for name, start in STARTS.items()
    }
    ranges = compare(cases, 400, uncertain=found, **how).effects
    means = compare(cases, 400, **how).differences
    row = {"forecast": ahead.scores["in_90"].item()}
    for name, start in STARTS.items():
        effect = sum(map(len, literal_outbreak(rng, rate, 0.6, start, days))) - sum(map(len, days))
        own, plain = ranges.loc[name, "infections"], means.loc[name, "infections"]
        row[name] = own["low"] <= effect <= own["high"]
        row[f"{name}, by the mean"] = plain["difference_low"] <= effect <= plain["difference_high"]
    return row


@functools.cache
def held():
    rows = list(loky.get_reusable_executor(2).map(one_outbreak, range(OUTBREAKS)))
    return {key: sum(bool(row[key]) for row in rows) for key in rows[0]}


@pytest.mark.slow
def test_forecasts_and_effects_hold_the_truth_as_often_as_they_say():
    print(f"Of {OUTBREAKS} outbreaks, the truth was held in: {held()}")
    assert 0.83 <= held()["forecast"] / OUTBREAKS <= 0.96
    for name in STARTS:
        assert stats.binomtest(held()[name], OUTBREAKS, 0.95).pvalue > LEVEL
        assert stats.binomtest(held()[f"{name}, by the mean"], OUTBREAKS, 0.95).pvalue < LEVEL
