"""The loops over lanes that make a step of the fast engine. A lane is one group of one run."""

from typing import Any

from numpy.typing import NDArray

from abm.fast.booking import ENDS, INTERRUPTED, Lags, book, book_from_stock, is_large
from abm.fast.exit_tables import ExitTable
from abm.sampling.binomials import Places, PoissonTables, binomials
from abm.sampling.samplers import Counts, State, jit_inlined, jit_internal, poisson
from frsir.checks import Floats
from frsir.intrinsics import never_inline


@jit_inlined
def add(totals: Counts, counts: Counts) -> None:
    for lane in range(len(totals)):
        totals[lane] += counts[lane]


@jit_inlined
def subtract(totals: Counts, counts: Counts) -> None:
    for lane in range(len(totals)):
        totals[lane] -= counts[lane]


@jit_inlined
def copy(copies: NDArray[Any], counts: NDArray[Any]) -> None:
    for lane in range(len(copies)):
        copies[lane] = counts[lane]


@jit_inlined
def clear(counts: NDArray[Any]) -> None:
    for lane in range(len(counts)):
        counts[lane] = 0


@jit_internal
def take(
    state: State,
    tables: PoissonTables,
    people: Counts,
    chances: Floats,
    places: Places,
    taken: Counts,
) -> None:
    """Take each of these people with their lane's chance."""
    never_inline()
    binomials(state, tables, people, chances, places, taken)
    for lane in range(len(people)):
        people[lane] -= taken[lane]


@jit_internal
def add_births(state: State, means: Floats, groups: Places, arrivals: Counts) -> None:
    never_inline()
    for lane in range(len(arrivals)):
        arrivals[lane] += poisson(state, means[groups[lane]])


@jit_internal
def sum_chances(rows: Counts, chances: Floats, totals: Floats) -> None:
    never_inline()
    for k in range(len(rows)):
        own = chances[rows[k]]
        for place in range(len(own)):
            totals[place] = own[place] + totals[place] if k else own[place]


@jit_internal
def divide(parts: Floats, wholes: Floats, shares: Floats) -> None:
    never_inline()
    for place in range(len(parts)):
        shares[place] = parts[place] / wholes[place] if parts[place] > 0 else 0.0


@jit_internal
def condition_on_surviving(risk: Floats, deaths: Floats, groups: Places) -> None:
    """Infection and death exclude each other, so survivors are infected with w·I / (1 − g)."""
    never_inline()
    for lane in range(len(risk)):
        risk[lane] = risk[lane] / (1 - deaths[groups[lane]]) if risk[lane] > 0 else 0.0


@jit_internal
def any_capped(risk: Floats, people: Counts) -> bool:
    never_inline()
    found = False
    for lane in range(len(risk)):
        found |= (risk[lane] > 1) & (people[lane] > 0)
    return found


@jit_internal
def read_calendar(calendar: Counts, n: int, ended: Counts, stopped: Counts) -> None:
    never_inline()
    for lane in range(len(ended)):
        ended[lane] = calendar[lane, n, ENDS]
        stopped[lane] = calendar[lane, n, INTERRUPTED] if calendar.shape[2] > 1 else 0


@jit_internal
def set_large_apart(people: Counts, fewest: int, large: Counts) -> bool:
    """Move the cohorts of at least `fewest` to `large`. Returns whether there are any."""
    never_inline()
    found = False
    for lane in range(len(people)):
        large[lane] = people[lane] if people[lane] >= fewest else 0
        people[lane] -= large[lane]
        found |= large[lane] > 0
    return found


@jit_internal
def book_each(
    state: State,
    people: Counts,
    n: int,
    table: ExitTable,
    stock: Lags,
    interruption: Floats,
    hazard: Floats,
    calendar: Counts,
) -> None:
    never_inline()
    a, never = 0, calendar.shape[1] - 1
    for lane in range(len(people)):
        cases, is_safe = people[lane], table.uses_predrawn_lags and hazard[a, never] == hazard[a, n]
        if is_safe and not is_large(cases, table, never - n):
            book_from_stock(state, cases, n, table, stock, calendar[lane])
        elif cases:
            book(state, cases, n, table, interruption[a], hazard[a], calendar[lane])
        a = a + 1 if a + 1 < len(hazard) else 0
