"""The outset of an outbreak: the susceptible before it uses them up, and when it has taken off."""

import numpy as np

from frsir.checks import Floats
from frsir.model.sojourns import HeldRates, reproduction_number
from frsir.scenarios.base import BaseScenario
from meanfield.common import TAKE_OFF_SHARE, clear_rise
from meanfield.discrete.solver import solution
from meanfield.transmission import Chances

_DRIFT = 0.01
# With this many chains that last, the chance that none does is about exp(−10).
_ENOUGH_CHAINS = 10
_MOST_STEPS_TRIED = 80


class Outset:
    def __init__(self, scenario: BaseScenario) -> None:
        self._scenario, grid, chances = scenario, scenario.grid, Chances.of(scenario.grid)
        nobody_infects = grid.transmission._replace(pair_chance=0 * grid.pair_chance)
        self._spared = solution(scenario, chances._replace(transmission=nobody_infects)).counts
        self._by_step = chances.death, chances.move, grid.pair_chance, grid.transmission.matrix_of

    def people(self, steps: int) -> Floats:
        """By step, as they would be without infection. Unless that moves them, they are held."""
        spared, first = self._spared[:steps], self._scenario.process.people
        return spared if self._drift(steps) else np.broadcast_to(first, spared.shape)

    def varies(self, steps: int) -> bool:
        """Whether the rates or the susceptible change within these first steps."""
        rates = (each[1 : steps + 1] for each in self._by_step)
        return self._drift(steps) or any(np.ptp(each, axis=0).any() for each in rates)

    def reproduction_number(self, step: int) -> float:
        held = HeldRates.in_step(self._scenario.grid, step)
        return reproduction_number(held, self.people(step)[-1])

    def take_off_step(self) -> int:
        """The step from which the rates may be held, or the last if the mean field never takes off.

        It is one at which the infected have clearly risen and R is above 1. Of those, it is the
        nearest to the usual mark with enough chains that would last, infected·(1 − 1/R), or else
        the one with the most. So a weekend or a season at the mark itself does not decide.
        Superspreading leaves only about k/(1 + k) of those chains."""
        scenario, process = self._scenario, self._scenario.process
        solved = solution(scenario)  # which also refuses a step that is too coarse
        if not self.varies(scenario.steps):
            return scenario.steps
        infectious, infected = solved.total(process.infectious), solved.total(process.infected)
        risen = np.flatnonzero(infected[: infected.argmax() + 1] >= clear_rise(infected[0]))
        if not len(risen):
            return scenario.steps
        cases = infectious if infectious.max() > infectious[0] else infected
        mark = np.argmax(cases >= cases[0] + TAKE_OFF_SHARE * (cases.max() - cases[0]))
        nearest_first = risen[np.argsort(abs(risen - mark), kind="stable")]
        # Ever wider gaps, which no period of the rates can match.
        places = np.unique(np.geomspace(1, len(risen), _MOST_STEPS_TRIED).round().astype(int)) - 1
        best, most = scenario.steps, 0.0
        evenness = 1 / (1 + sum(1 / own.k for own in process.infectiousness.values()))
        for step in nearest_first[places].tolist():
            chains = evenness * infected[step] * (1 - 1 / max(1, self.reproduction_number(step)))
            if chains >= _ENOUGH_CHAINS:
                return int(step)
            if chains > most:
                best, most = step, chains
        return best

    def _drift(self, steps: int) -> bool:
        """Whether some susceptible class moves by more than the first cases, who may join it as
        they recover, or by 1% of its population's susceptible. A small class may carry all of R."""
        process, spared = self._scenario.process, self._spared[:steps]
        first_cases = process.people[process.infected].sum()
        for population, _ in process.roles.populations:
            own = [c for c in population if c in process.susceptible]
            allowed = np.minimum(first_cases + 0.5, _DRIFT * process.people[own].sum(axis=0))
            if (np.ptp(spared[:, own], axis=0) > allowed).any():
                return True
        return False
