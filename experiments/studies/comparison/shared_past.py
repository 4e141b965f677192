"""The cases of a comparison from a fit by particles, which share the fitted outbreak's course."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from abm.extinction import EndRule
from abm.fast.branches import TRUNK, Run, Tree
from abm.fast.courses import Course, fitted_course
from abm.fast.parting import AT_THE_START
from abm.fast.stretches import Member
from abm.runs import Engine, Runs, replicate_generator
from experiments.output import words
from experiments.running.drawn_runs import Builder, DrawnScenarios
from experiments.running.draws import Draws
from experiments.studies.fitting.posterior import Posterior, last_count
from experiments.studies.fitting.result import Fit
from frsir import ScenarioError
from frsir.checks import Floats
from frsir.compiling import Flag, new_flag
from frsir.errors import silenced
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.rounding import whole_people

_KEPT_BYTES = 2**29


class SharedPast:
    """A replicate's runs of all cases are made at once. Each case is then run in turn, so the
    others' wait here while there is room, and are made again where there is none."""

    def __init__(self, fit: Fit, cases: Mapping[str, DrawnScenarios], seed: int) -> None:
        self.names, self.cases, self.seed = list(cases), list(cases.values()), seed
        self.t_end = max(last_count(fit), *(each.base.t_end for each in self.cases))
        self.posterior = Posterior(fit, self.t_end)
        self.known_until = self.posterior.seen.last_step
        self._waiting: dict[tuple[int, int], tuple[Run, EndRule]] = {}
        self._builder = Builder()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_waiting": {}}

    def in_words(self) -> dict[str, str]:
        """How far each case follows the fitted outbreak, at the middle of the draws."""
        with silenced():
            trunk, _ = self.posterior.at(self.posterior.draws.middles()[0])
            tree = Tree([trunk, *self._cases_at(self.cases[0].middle_values)], new_flag())
        found = {}
        for name, step in zip(self.names, tree.shared[TRUNK, TRUNK + 1 :].tolist(), strict=True):
            if step <= max(AT_THE_START, 0):
                found[name] = "differs from it from the start, and so is a new outbreak"
            elif step >= self.known_until:
                when = words.moment(trunk, trunk.times[self.known_until])
                found[name] = f"follows it until the last count, at {when}"
            else:
                found[name] = f"follows it until {words.moment(trunk, trunk.times[step])}"
        return found

    def run(self, case: int, replicate: int, stop: Flag) -> tuple[Run, EndRule]:
        if (found := self._waiting.pop((case, replicate), None)) is not None:
            return found
        runs = self._grown(replicate, stop)
        own, _ = runs[case]
        size = own.people.nbytes + own.flows.nbytes
        if size * len(self._waiting) < _KEPT_BYTES and not stop[0]:
            self._waiting |= {(k, replicate): runs[k] for k in range(case + 1, len(runs))}
        return runs[case]

    def _grown(self, replicate: int, stop: Flag) -> list[tuple[Run, EndRule]]:
        rng, posterior = replicate_generator(self.seed, replicate), self.posterior
        (of_fit,) = Draws([posterior.draws]).values(self.seed, replicate, 1)
        (values,) = self.cases[0].draws.values(self.seed, replicate, 1)
        which = f"Draw {replicate} of seed {self.seed}"
        with self.cases[0].about(which, values), self._builder.building(stop):
            trunk, seen = posterior.at(of_fit)
            cases = self._cases_at(values)
            tree, rules = Tree([trunk, *cases], stop), list(map(EndRule.of, cases))
        counted = seen.for_filter(self.known_until)

        def course_with(member: Member, stops: Collection[int]) -> Course:
            return posterior.with_enough_particles(
                lambda particles: fitted_course(member, counted, stops, particles, rng), of_fit
            )

        return list(zip(tree.grown(course_with, self.known_until, rng), rules, strict=True))

    def _cases_at(self, values: Floats) -> list[BaseScenario]:
        scenarios = [each.at(values).scenario for each in self.cases]
        longer = (
            s if s.t_end == self.t_end else s.changed({"t_end": self.t_end}) for s in scenarios
        )
        return [whole_people(each)[0] for each in longer]


class BranchEngine(Engine):
    """One case's runs."""

    def __init__(self, past: SharedPast, name: str, scenario: BaseScenario, flows: bool) -> None:
        super().__init__(scenario, flows)
        self.past, self.case = past, past.names.index(name)
        process = scenario.process
        self.infections = [process.flows.index(flow) for flow in process.infections]

    def fill(self, runs: Runs, first: int) -> None:
        rows = self.steps + 1
        for index in range(len(runs.counts)):
            try:
                (people, flows, capped), rule = self.past.run(self.case, first + index, self.stop)
            except ScenarioError:
                if self.stop[0]:  # a filter that is stopped finds nothing
                    return
                raise
            by_step = flows[:rows].reshape(rows, -1)[:, : self.widths[1]]
            runs.counts[index] = people[:rows].reshape(rows, -1)
            runs.flows[index] = by_step if self.flows_by_step else by_step.sum(axis=0)
            runs.infections[index] = np.sum(flows[:rows, self.infections])
            runs.capped_steps[index] = capped[0]
            runs.end_by(index, rule)
