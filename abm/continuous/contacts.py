"""Cases with a profile or a k, who each make their own contacts in the continuous engine.

A case with the factor ν makes candidate contacts at the rate ν·p(age)·B, where B bounds the rate at
which one whole case can infect. Each is thinned to the real rate of that moment. The case's entry
in the heap of their compartment is the next of those contacts, or else the end of their stay.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.sampling.gammas import total_factor
from abm.sampling.samplers import Counts, State, exponential, jit_internal, last_not_above
from frsir.checks import Floats
from frsir.intrinsics import never_inline
from frsir.model.process import OUT, Process

# The columns of a case's record.
ENTERED, PACE, LEVEL, END, STAY, HAS_CONTACT = FIELDS = range(6)
_YOUNGEST, _RATIO = 1e-12, 1.002


class Contacts(NamedTuple):
    """A row for each such compartment."""

    row_of: Counts  # by compartment, or OUT
    shapes: Floats  # k
    ages: Floats  # row, knot
    areas: Floats  # row, knot: the profile's integral up to that age
    bounds: Floats  # row, group: B
    weights: Floats  # infection, compartment: `by`


def contacts_of(process: Process, t_end: float) -> Contacts:
    """Between two knots, which are at most 0.2% apart, a profile is taken at its mean."""
    varied, horizon = process.varied, (t_end + process.oldest)
    profiles = [process.infectiousness[c].profile for c in varied]
    spread = horizon * _RATIO ** -np.arange(math.log(1 / _YOUNGEST, _RATIO))
    ages = np.unique(np.concatenate([[0], spread, *(each.breaks(horizon) for each in profiles)]))
    rates = np.array([[rate.bound for rate in flow.rates] for flow in process.infections])
    reach = (rates * _most_people(process)) @ process.highest_mixing
    row_of = np.full(process.shape[0], OUT)
    row_of[varied] = range(len(varied))
    return Contacts(
        row_of=row_of,
        shapes=np.array([process.infectiousness[c].k for c in varied]),
        ages=np.tile(ages, (len(varied), 1)),
        areas=np.array([np.append(0, np.cumsum(p.means(ages) * np.diff(ages))) for p in profiles]),
        bounds=process.weights[:, varied].T @ reach,
        weights=process.weights,
    )


def _most_people(process: Process) -> Floats:
    """By group. With births, the chance of ever passing it is below 1e-20."""
    found = process.people.sum(axis=0)
    for a, (births, deaths) in enumerate(zip(process.births, process.deaths, strict=True)):
        born = births.integrals(1)[0]
        most = found[a] + born
        if deaths.is_constant and deaths.bound:
            most = min(most, max(found[a], births.bound / deaths.bound))
        found[a] = most + 12 * math.sqrt(most) + 50 if born else found[a]
    return found


def initial_records(
    contacts: Contacts, c: int, a: int, ages: Floats, rng: np.random.Generator
) -> Floats:
    """Without their ends and stays. Each is due at once, to draw a first contact."""
    row, records = contacts.row_of[c], np.zeros((len(ages), len(FIELDS)))
    k = contacts.shapes[row]
    factors = rng.gamma(k, 1 / k, len(ages)) if k < math.inf else 1.0
    records[:, ENTERED], records[:, PACE] = -ages, factors * contacts.bounds[row, a]
    records[:, LEVEL] = np.interp(ages, contacts.ages[row], contacts.areas[row])
    return records


@jit_internal
def begin_record(
    state: State, contacts: Contacts, c: int, a: int, time: float, record: Floats
) -> None:
    never_inline()
    row = contacts.row_of[c]
    record[ENTERED], record[LEVEL] = time, 0.0
    record[PACE] = total_factor(state, np.int64(1), contacts.shapes[row]) * contacts.bounds[row, a]


@jit_internal
def next_event(state: State, contacts: Contacts, c: int, time: float, record: Floats) -> float:
    """The time of a case's next contact, or else of the end of their stay."""
    never_inline()
    ages, areas = contacts.ages[contacts.row_of[c]], contacts.areas[contacts.row_of[c]]
    record[LEVEL] += exponential(state) / record[PACE] if record[PACE] else math.inf
    record[HAS_CONTACT] = 1
    if not record[LEVEL] < areas[-1]:
        return float(record[END])
    k = last_not_above(areas, record[LEVEL])
    age = ages[k] + (ages[k + 1] - ages[k]) * (record[LEVEL] - areas[k]) / (areas[k + 1] - areas[k])
    return float(min(max(record[ENTERED] + age, time), record[END]))
