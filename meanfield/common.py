"""What the solvers share."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from frsir import ScenarioError, checks
from frsir.checks import Floats
from frsir.compiling import compiler, inner_compiler, interruptible, new_flag
from frsir.errors import warn
from frsir.model.process import OUT, UNUSED, Process
from frsir.scenarios.base import BaseScenario

T = TypeVar("T")
Whole = NDArray[np.int64]

# Arithmetic on subnormal numbers is very slow, so amounts below this become zero.
TINY = 1e-300
# An outbreak has taken off once the infectious are this share of the way from their start to the
# mean field's peak.
TAKE_OFF_SHARE = 0.25
# The fluctuation theory applies where its relative error is below this.
APPLIES_BELOW = 0.1
# The columns of a table of flows.
FLOW, SOURCE, TARGET = range(3)

# Sums may be reordered, which lets them run in SIMD lanes; NaN and infinity keep their meaning.
jit = compiler(fastmath={"reassoc", "contract"})
# For loops that allocate nothing: counting references to their arrays would be most of their cost.
jit_without_refcounts = compiler(fastmath={"reassoc", "contract"}, _nrt=False)
jit_inlined = inner_compiler(fastmath={"reassoc", "contract"}, _nrt=False, forceinline=True)
jit_internal = inner_compiler(fastmath={"reassoc", "contract"}, _nrt=False, forceinline=False)


def clear_rise(infected: float) -> float:
    """n + 2·√n, and at least one more: what n first cases seldom reach by chance alone."""
    return infected + max(2 * math.sqrt(infected), 1)


class ModelArrays(NamedTuple):
    """A process's flows, for compiled code."""

    dependent: Whole  # those whose chances depend on the counts
    moves: Whole
    stays: Whole
    weights: Floats  # infection, compartment
    shares: Floats  # stay, group
    has_stays: NDArray[np.bool_]  # by compartment
    groups: int

    @classmethod
    def of(cls, process: Process) -> "ModelArrays":
        compartments, groups = process.shape
        return cls(
            dependent=process.flow_table(process.dependent),
            moves=process.flow_table(process.moves),
            stays=process.flow_table(process.stays),
            weights=process.weights,
            shares=np.array([stay.shares for stay in process.stays], float).reshape(-1, groups),
            has_stays=np.array([bool(process.stays_from(c)) for c in range(compartments)]),
            groups=groups,
        )


class Solved(NamedTuple):
    counts: Floats  # step, compartment, group
    flows: Floats  # step, flow, group: since the row before

    @classmethod
    def started(cls, process: Process, steps: int) -> "Solved":
        rows = steps + 1
        counts = np.zeros((rows, *process.shape))
        counts[0] = process.people
        return cls(counts, np.zeros((rows, len(process.flows), process.shape[1])))

    def total(self, compartments: list[int]) -> Floats:
        parts = (self.counts[:, c, a] for c in compartments for a in range(self.counts.shape[2]))
        return sum(parts, np.zeros(len(self.counts)))

    def arrivals(self, process: Process, births: Floats) -> Floats:
        """Those who enter each compartment, by step, compartment and group."""
        found = np.zeros_like(self.counts)
        found[:, 0] = births
        for place, flow in enumerate(process.flows):
            if flow.target != OUT:
                found[:, flow.target] += self.flows[:, place]
        return found

    def extrapolated(self, coarse: list["Solved"], orders: Sequence[float]) -> list["Solved"]:
        """The next row of Richardson's table, from the row that had twice the step."""
        row = [self]
        for order, earlier in zip(orders, coarse, strict=False):
            pairs = zip(row[-1], earlier, strict=True)
            row.append(Solved(*(new + (new - old) / (2**order - 1) for new, old in pairs)))
        return row

    def table(self, scenario: BaseScenario, accuracy: float = 1e-12) -> pd.DataFrame:
        process = scenario.process
        columns = process.columns(process.compartments, self.counts)
        columns |= process.columns(process.flow_names, self.flows)
        totals = {name: columns[name] for name in (*process.compartments, *process.flow_names)}
        if process.quotas:
            names = (UNUSED.format(flow.name) for flow in process.quotas)
            columns |= process.columns(names, self._unused(scenario, accuracy))
        return pd.DataFrame(totals | columns, pd.Index(scenario.times, name="time"), copy=False)

    def _unused(self, scenario: BaseScenario, accuracy: float) -> Floats:
        """What each quota offered and nobody took, beyond the solution's relative error.

        That error is a share of all the doses, which may be more than one row has. So where the
        source has run out, a shortfall is judged by the row's own doses.
        """
        process, offered = scenario.process, scenario.grid.offered
        quotas = process.flow_table(process.quotas)
        unused = offered - self.flows[:, quotas[:, FLOW]]
        is_short = unused > accuracy * offered.sum(axis=0)
        has_run_out = self.counts[:, quotas[:, SOURCE]] < offered
        is_short |= has_run_out & (unused > math.sqrt(accuracy) * offered)
        return np.where(is_short, unused, 0)


def call(kernel: Callable[..., T], *arguments: Any, size: float = math.inf) -> T:
    """Run a compiled loop whose last argument is the flag that Ctrl-C raises.

    One whose `size` in multiply-adds is small is not worth a thread.
    """
    stop = new_flag()
    if size < 1e7:
        return kernel(*arguments, stop)
    return interruptible(lambda: kernel(*arguments, stop), stop)


def fastest_rate(scenario: BaseScenario) -> float:
    """A bound on the rate at which anyone is infected, moves or dies."""
    process = scenario.process
    sizes = process.people.sum(axis=0)
    for group, (births, deaths) in enumerate(zip(process.births, process.deaths, strict=True)):
        most = sizes[group] + births.integrals(1)[0]
        if deaths.is_constant and deaths.bound:
            most = min(most, max(sizes[group], births.bound / deaths.bound))
        sizes[group] = most
    rates = np.zeros(process.shape) + [each.bound for each in process.deaths]
    weights = process.highest_weights(scenario.dt, scenario.steps)
    for flow in (*process.infections, *process.moves):
        by = (flow.by * weights).max()
        met = process.highest_mixing @ sizes * by if flow.kind == "infection" else 1
        rates[flow.source] += np.array([each.bound for each in flow.rates]) * met
    return float(rates.max())


def warn_of_underflow(scenario: BaseScenario, solved: Solved) -> None:
    """Say so if the infected faded below what a float holds, since a later wave would be missed."""
    process = scenario.process
    infected = solved.total(process.infected)
    faded = np.flatnonzero((infected > 0) & (infected < 1e-280))
    contacts = [rate for flow in process.infections for rate in flow.rates]
    might_return = (
        any(each.bound for each in process.births)
        or not all(each.is_constant for each in contacts)
        or process.contact_changes
        or any(flow.target in process.susceptible for flow in process.flows)
    )
    if faded.size and might_return and any(each.bound for each in contacts):
        who = process.headline if len(process.infected) == 1 else "The number infected"
        warn(
            f"{who} falls below 1e-280 at time {scenario.times[faded[0]]:g}, near the end of the "
            "floating-point range. If it would ever rise again, that wave is wrong or missing."
        )


def in_rows(arrays: list[Floats]) -> tuple[Floats, Whole]:
    """Arrays of any lengths as the rows of one, and their lengths."""
    lengths = np.array(list(map(len, arrays)), np.int64)
    rows = np.zeros((len(arrays), lengths.max(initial=0)))
    for row, array in zip(rows, arrays, strict=True):
        row[: len(array)] = array
    return rows, lengths


def steps_at(scenario: BaseScenario, times: Sequence[float]) -> NDArray[np.intp]:
    steps = []
    for time in checks.numbers("times", times):
        step = checks.whole_steps(time, scenario.dt)
        if step is None or step > scenario.steps:
            raise ScenarioError(
                f"Time {time:g} is not recorded: give multiples of dt = {scenario.dt:g} "
                f"up to t_end = {scenario.t_end:g}."
            )
        steps.append(step)
    return np.array(steps)
