"""Running the chains together: their warm-up, their tuning, and when they stop.

The proposal takes its shape from all chains, since one that sticks would learn too narrow a shape
alone. With a fixed number of samples it is held after the warm-up. With a target it is fitted again
each time that the chains have grown by a quarter, so ever more rarely, and the first third of the
steps counts as warm-up.
"""

import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from experiments.studies.fitting import diagnostics, proposals
from experiments.studies.fitting.chains import JUMP, WALK, Chain, Sampler
from experiments.studies.fitting.proposals import Mixture
from experiments.studies.fitting.refitting import Refitted
from frsir import ScenarioError
from frsir.checks import Floats

MOST_R_HAT = 1.05
_STAGES, _LEG, _GROWTH = 8, 200, 1.25
_WARM_UP_TO_A_TARGET = 400
_WIDEST = 3.0  # the variance of a logit, which is about that of a flat prior


class Length(NamedTuple):
    samples: int  # in each chain; with a target, their cap
    effective_samples: int | None

    @property
    def warm_up(self) -> int:
        half = self.samples // 2
        return min(half, _WARM_UP_TO_A_TARGET) if self.effective_samples else half

    @property
    def most_steps(self) -> int:
        return self.samples + self.samples // 2

    def tunings(self) -> Iterator[int]:
        """The steps after which the proposal is fitted again, and then the last."""
        yield from sorted({self.warm_up * stage // _STAGES for stage in range(1, _STAGES + 1)})
        step = 2 * self.warm_up
        while self.effective_samples and step < self.most_steps:
            yield step
            step = round(_GROWTH * step)
        yield self.most_steps


@dataclass
class State:
    """All that the chains need to go on."""

    chains: list[Chain]
    mixture: Mixture
    jumps: float  # their share of the proposals
    particles: int
    tuned: int = 0  # the last step after which they were

    @property
    def steps(self) -> int:
        return len(self.chains[0].logits) - 1

    def logits(self, first: int) -> Floats:
        """By chain and step, after that step."""
        return np.array([chain.logits[first + 1 :] for chain in self.chains])

    def kept(self, length: Length) -> Floats:
        """The points after the warm-up, by chain and step."""
        first = max(length.warm_up, self.steps // 3, self.steps - length.samples)
        return np.asarray(special.expit(self.logits(first)))


class Sampling:
    def __init__(self, sampler: Sampler, refitted: Refitted, length: Length, workers: int) -> None:
        self.sampler, self.refitted, self.length, self.workers = sampler, refitted, length, workers
        spread = np.sqrt(np.diag(refitted.covariance)).clip(max=0.5)
        self.centre = refitted.value.clip(spread, 1 - spread).clip(1e-9, 1 - 1e-9)
        slopes = 1 / (self.centre * (1 - self.centre))
        variances, axes = np.linalg.eigh(refitted.covariance * np.outer(slopes, slopes))
        self.first_guess = (axes * variances.clip(1e-13, _WIDEST)) @ axes.T

    def new_state(self, rngs: list[np.random.Generator]) -> State:
        means = special.logit(self.centre)[None]
        return State(
            chains=[Chain(rng, 2 / means.size**0.5) for rng in rngs],
            mixture=Mixture.of(np.ones(1), means, self.first_guess[None]),
            jumps=0.3,
            particles=self.sampler.particles,
        )

    def run(self, state: State, show: Callable[[int], None], save: Callable[[State], None]) -> None:
        """`save` is given each state from which the chains would go on just as they do now."""
        sampler, chains = self.sampler, state.chains
        sampler.particles = state.particles
        with ThreadPoolExecutor(self.workers) as threads:

            def for_all(task: Callable[..., None], *more: Any, among: list[Chain] = chains) -> None:
                tasks = [threads.submit(task, chain, *more) for chain in among]
                while wait(tasks, timeout=0.2).not_done:
                    show(sum(len(chain.logits) for chain in chains))
                for each in tasks:
                    each.result()

            try:
                if not chains[0].logits:
                    for_all(sampler.start, self.refitted.draws)
                for end in itertools.dropwhile(state.tuned.__ge__, self.length.tunings()):
                    while state.steps < end:
                        leg, floor = min(end, state.steps + _LEG), self._least_step_size(end)
                        for_all(sampler.walk, leg, state.mixture, state.jumps, floor)
                        save(state)
                    if end == self.length.most_steps or self._is_enough(state):
                        return
                    self._tune(state)
                    if end == self.length.warm_up // 2:
                        for_all(self._choose_particles_again, state, among=chains[:1])
            except BaseException:
                sampler.stop[0] = 1
                raise

    def _least_step_size(self, end: int) -> float | None:
        """A noisy filter accepts little at any step size, so that size has a floor."""
        if end > self.length.warm_up:
            return None
        return (0.1 if end <= self.length.warm_up // 2 else 1.2) / len(self.centre) ** 0.5

    def _is_enough(self, state: State) -> bool:
        target = self.length.effective_samples
        if not target or state.steps <= self.length.warm_up:
            return False
        of_keys = np.moveaxis(state.kept(self.length), 2, 0)
        return all(
            diagnostics.effective_size(each) >= target and diagnostics.r_hat(each) <= MOST_R_HAT
            for each in of_keys
        )

    def _tune(self, state: State) -> None:
        """An accepted jump is worth many steps, so jumps get most proposals unless few succeed."""
        state.tuned, chains = state.steps, state.chains
        if state.steps * len(chains) >= 40 and state.steps >= 6:
            state.mixture = proposals.fitted(state.logits(state.steps // 3), self.first_guess)
        tried, chances = (
            np.sum([vars(c)[key] for c in chains], axis=0) for key in ("tried", "chances")
        )
        accepted = (chances + 0.1) / (tried + 1)
        state.jumps = float(np.clip(1.5 * accepted[JUMP] / accepted[WALK], 0.2, 0.9))
        for chain in chains:
            chain.tried, chain.chances = [0, 0], [0.0, 0.0]

    def _choose_particles_again(self, chain: Chain, state: State) -> None:
        """The filter may be noisier or steadier where the chains are than where they began."""
        # A point of the chains, since the keys' own medians may lie off a curved ridge.
        logits = np.concatenate(state.logits(state.steps // 3))
        gaps = (logits - logits.mean(axis=0)) @ state.mixture.inverses[-1].T
        point = special.expit(logits[np.square(gaps).sum(axis=1).argmin()])
        with suppress(ScenarioError):
            self.sampler.choose_particles(point, chain.rng)
        state.particles = self.sampler.particles
