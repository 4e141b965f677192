"""The search for forces of infection that sustain themselves, by pseudo-transient continuation.

With G(λ) the force from the people who settle under the force λ, an endemic state has G(λ) = λ.
Newton's method alone may find any root, such as that of a strain which a rival would displace. So
the search follows d ln λ/dτ = ln G(λ) − ln λ to rest, and only then closes in. Each strain grows in
τ just when it could invade, so it ends where none can.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import LSODA
from scipy.optimize import root

from frsir.checks import Floats
from frsir.model.roles import reached
from frsir.model.sojourns import HeldRates
from meanfield.analysis.long_run import LongRun

# As shares of the highest force. The trickle lets a strain come back after it has fallen.
_TRICKLE, _ABSENT, _RARE = 1e-17, 1e-11, 1e-6
_LONGEST, _MOST_STEPS = 1e8, 3000


class SearchError(Exception):
    """The search came to no rest, which does not mean that there is no endemic state."""


class Search:
    """A force is an array by infection flow and group."""

    def __init__(self, rates: HeldRates) -> None:
        self.rates, self.long_run, process = rates, LongRun(rates), rates.process
        living = np.divide(rates.births, rates.deaths, 0 * rates.births, where=rates.deaths > 0)
        everyone = np.maximum(process.people.sum(axis=0), living)
        self.highest = rates.steady_force(np.zeros(process.shape) + np.where(everyone, everyone, 1))
        sources = process.flow_table(process.infections)[:, 1]
        self._shares_source = sources[:, None] == sources

    def starts(self) -> list[Floats]:
        """Everything common, everything rare, and each strain common alone."""
        strains = self._strains()
        alone = [np.where(each[:, None], 1, _RARE) for each in strains] if strains[1:] else []
        return [self.highest * share for share in (np.ones(1), np.full(1, _RARE), *alone)]

    def with_rivals(self, force: Floats) -> Floats:
        """Each flow's force together with those that leave the same compartment."""
        return self._shares_source @ force

    def people(self, force: Floats) -> Floats | None:
        if self.rates.dt:  # on the way, a step's chances may pass 1
            total = self.with_rivals(force)
            room = (1 - self.rates.deaths) * (1 - 1e-12)
            force = force * np.divide(room, total, np.ones_like(force), where=total > room)
        return self.long_run.people(force)

    def from_start(self, start: Floats) -> Floats:
        """The force at which the search comes to rest. It is 0 for whatever dies away."""
        is_live = self.highest > 0
        trickle = _TRICKLE * self.highest[is_live]

        def slope(_: float, logs: Floats) -> Floats:
            return np.log(self._following(logs, is_live) + trickle) - logs

        walk = LSODA(slope, 0, np.log(start[is_live] + trickle), _LONGEST, rtol=1e-7, atol=1e-5)
        earlier = walk.y
        for _ in range(_MOST_STEPS):
            earlier = walk.y if walk.t < _LONGEST / 10 else earlier
            walk.step()
            if walk.status != "running":
                break
        force = np.zeros_like(self.highest)
        # At the very threshold the force falls for ever, and ever more slowly.
        force[is_live] = np.where(walk.y < earlier - 1, 0, np.exp(walk.y))
        return self.closest(np.where(force < _ABSENT * self.highest, 0, force))

    def closest(self, near: Floats) -> Floats:
        """The root that Newton's method finds from `near`, with the same zeros."""
        is_live, force = near > 0, np.zeros_like(near)

        def excess(logs: Floats) -> Floats:
            return np.log(self._following(logs, is_live) + 1e-300) - logs

        if is_live.any():
            logs = np.log(near[is_live])
            if np.abs(excess(logs)).max() > 1e-12:
                logs = root(excess, logs, method="lm", options={"xtol": 1e-13}).x
            if not np.abs(excess(logs)).max() < 1e-8:
                raise SearchError
            force[is_live] = np.exp(logs)
        return force

    def _following(self, logs: Floats, is_live: NDArray[np.bool_]) -> Floats:
        force = np.zeros_like(self.highest)
        force[is_live] = np.exp(logs.clip(-600, 600))
        people = self.people(force)
        return 0 * logs if people is None else self.rates.steady_force(people)[is_live]

    def _strains(self) -> list[Floats]:
        """Sets of infection flows whose cases drive each other."""
        process = self.rates.process
        within = [edge for edge in process.roles.active if edge[1] in process.infected]
        drives = [
            (h, f)
            for h, flow in enumerate(process.infections)
            for c in reached(within, {flow.target} & set(process.infected))
            for f in np.flatnonzero(process.weights[:, c]).tolist()
        ]
        driven = [reached(drives, [f]) for f in range(len(process.infections))]
        found = {
            tuple(h in own and f in driven[h] for h in range(len(driven)))
            for f, own in enumerate(driven)
        }
        return [np.array(each) for each in sorted(found)]
