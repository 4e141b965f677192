"""The edge theory in continuous time, by Richardson extrapolation of ever finer steps."""

import math
from collections.abc import Iterator

from frsir import ScenarioError
from frsir.model.network_theory import require_edge_theory
from frsir.model.sojourns import onward_links
from frsir.scenarios.base import BaseScenario
from meanfield.common import TINY, Solved
from meanfield.continuous.integral import aligned_cells, error_orders
from meanfield.discrete import edges

_MOST_CELLS, _MOST_WORK = 3 * 10**7, 10**10


def refinements(scenario: BaseScenario) -> Iterator[Solved]:
    """Halve the step h each time, and remove the errors in h, h², … by Richardson's rule."""
    require_edge_theory(scenario.process)
    limit = scenario.resolved().in_continuous_time()
    process, laws = limit.process, list(limit.laws.values())
    per_link = sum(flow.rates[0].bound * flow.by.max() for flow in process.infections)
    fastest = per_link * scenario.network.average_weight * (1 + onward_links(process))
    parts, aligned = max(1, math.ceil(2 * fastest * limit.dt)), aligned_cells(limit, laws)
    memory = sum(int((s.survival > TINY).sum()) for s in limit.grid.stays if s.mixture is None)

    def affordable(parts: int) -> bool:
        cells = limit.steps * parts * (1 + edges.link_tracks(process))
        return cells * process.width <= _MOST_CELLS and cells * memory * parts <= _MOST_WORK

    def solved(parts: int) -> Solved:
        counts, flows = edges.solution(limit.replace(dt=limit.dt / parts))
        sums = flows[::parts].copy()
        sums[1:] = flows[1:].reshape(limit.steps, parts, *flows.shape[1:]).sum(axis=1)
        return Solved(counts[::parts].copy(), sums)

    if affordable(16 * aligned * math.ceil(parts / aligned)):
        parts = aligned * math.ceil(parts / aligned)
    while parts > 1 and not affordable(4 * parts):
        parts //= 2
    if not affordable(4 * parts):
        raise ScenarioError(
            f"{limit.steps:,} steps are too many for the edge theory in continuous time: use a "
            "shorter t_end or a larger dt."
        )
    # A law that starts as 1 − t^a gives the powers 1 + a, 1 + 2a and so on.
    starts = [order - 1 for order in error_orders(limit, laws) if 1 < order < 2]
    fractional = {round(1 + k * a, 3) for a in starts for k in (1, 2, 3)}
    orders, coarse = sorted({1.0, 2.0, 3.0, *fractional})[:5], [solved(parts)]
    while affordable(2 * parts):
        parts *= 2
        coarse = solved(parts).extrapolated(coarse, orders)
        yield coarse[-1]
