"""Where people settle under a fixed force of infection: the stationary law of a semi-Markov chain.

People then move independently. Each compartment fills in proportion to its visits times their mean
length, and the visits come from the elimination of Grassmann, Taksar and Heyman (1985), which keeps
the digits of the rarest of them.
"""

import math

import numpy as np

from frsir.checks import Floats
from frsir.model.roles import connected, reached
from frsir.model.sojourns import HeldRates


class LongRun:
    def __init__(self, rates: HeldRates) -> None:
        self.rates, self.process = rates, rates.process
        active = [(flow.source, flow.target) for flow in self.process.flows if flow.is_active]
        self._populations = connected(active, range(self.process.shape[0]))
        self._final_classes: dict[tuple[bytes, tuple[int, ...]], tuple[list[int], list[int]]] = {}

    def people(self, force: Floats) -> Floats | None:
        """By compartment and group; None if they depend on the past, or grow for ever."""
        process, visits = self.process, self.rates.visits(force)
        outside = process.shape[0]  # one more state, which births leave and deaths enter
        people, entered = np.zeros((outside + 1, process.shape[1])), self._entered
        for a, births in enumerate(self.rates.births):
            leads, length = np.zeros((outside + 1,) * 2), np.append(visits.length[a], 0.0)
            leads[:-1] = visits.leads[a]
            for members in self._populations:
                start = [c for c in members if process.people[c, a] or c in entered]
                is_fed = bool(births) and 0 in members
                leads[outside, 0] = is_fed
                final = self._final(leads, length, [*start, outside] if is_fed else start)
                if final is None:
                    return None
                stays = _visits(leads[np.ix_(final, final)])
                if is_fed and outside in final:
                    people[final, a] += births * length[final] * (stays / stays[-1])
                elif is_fed:
                    return None
                elif final and outside not in final:
                    people[final, a] = process.people[members, a].sum() * _shares(
                        stays, length[final]
                    )
        return people[:-1] if np.isfinite(people).all() else None

    @property
    def _entered(self) -> set[int]:
        return {flow.target for flow in self.process.infections}

    def _final(self, leads: Floats, length: Floats, start: list[int]) -> list[int] | None:
        """The one class of states in which everyone ends up, if there is just one."""
        key = (leads > 0).tobytes(), tuple(start)
        if key not in self._final_classes:
            edges = [(at, to) for at, to in np.argwhere(leads > 0).tolist()]
            within = reached(edges, start)
            final = within.intersection(*(reached(edges, [c]) for c in within))
            self._final_classes[key] = sorted(final), sorted(within - final)
        last, passed = self._final_classes[key]
        is_stuck = any(math.isinf(length[c]) and leads[c].sum() < 1 - 1e-9 for c in passed)
        return None if is_stuck or (start and not last) else last


def _visits(leads: Floats) -> Floats:
    """The stationary vector of an irreducible chain, up to a factor. `leads` is used up."""
    for k in range(len(leads) - 1, 0, -1):
        leads[:k, k] /= leads[k, :k].sum()
        leads[:k, :k] += leads[:k, k, None] * leads[k, :k]
    found = np.ones(len(leads))
    for k in range(1, len(leads)):
        found[k] = found[:k] @ leads[:k, k]
    return found


def _shares(visits: Floats, length: Floats) -> Floats:
    """A stay without a mean gathers everyone in the end."""
    endless = np.isinf(length)
    if endless.any():
        return endless * (1.0 if endless.sum() == 1 else math.nan)
    return visits * length / (visits @ length)
