"""Particle marginal Metropolis–Hastings (Andrieu, Doucet and Holenstein 2010).

The priors are flat within the bounds. The proposal is a random walk that adapts in the warm-up.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abm.fast.particles import Filtered
from experiments.studies.fitting.likelihood import filtered, where_all_died
from experiments.studies.fitting.model import Model
from frsir import ScenarioError
from frsir.checks import Floats
from frsir.compiling import Flag

FEWEST_PARTICLES, MOST_CHOSEN = 100, 5000
_AIMED_SPREAD = 1.2  # of the log-likelihood, near which a chain does most for its cost
_AIMED_ACCEPTANCE = 0.2
_PILOT_RUNS, _STAGES, _WIDEST_STEP = 30, 8, 0.25


@dataclass
class Chain:
    rng: np.random.Generator
    points: Floats
    step_size: float
    point: Floats = field(init=False)
    log_likelihood: float = field(init=False)  # the filter's estimate at `point`
    steps: int = 0
    accepted: int = 0  # after the warm-up
    capped: int = 0  # accepted points at which some particle's infection chance was capped


class Sampler:
    def __init__(self, model: Model, particles: int | None, stop: Flag) -> None:
        self.model, self.stop = model, stop
        self.particles, self.is_given = particles or FEWEST_PARTICLES, particles is not None

    def filter(
        self, point: Floats, rng: np.random.Generator, *, to_end: bool = False
    ) -> tuple[float, Filtered]:
        seen, noise, seed = self.model.seen, self.model.noise(point), int(rng.integers(2**53))
        scenario = self.model.scenario(point, to_end=to_end).rounded()
        return filtered(scenario, seen, noise, self.particles, seed, self.stop, keep_paths=to_end)

    def pilot(self, point: Floats, rng: np.random.Generator) -> tuple[float, float]:
        """ln of the mean likelihood of some runs of the filter, and their logarithms' spread."""
        logs = np.array([self.filter(point, rng)[0] for _ in range(_PILOT_RUNS)])
        spread = float(logs.std(ddof=1)) if np.isfinite(logs).all() else math.inf
        return float(np.logaddexp.reduce(logs) - math.log(len(logs))), spread

    def choose_particles(self, point: Floats, rng: np.random.Generator) -> None:
        """Double the particles until the filter is steady enough here, unless they were given."""
        while (
            not self.is_given
            and self.particles < MOST_CHOSEN
            and self.pilot(point, rng)[1] > _AIMED_SPREAD
        ):
            self.particles = min(2 * self.particles, MOST_CHOSEN)

    def run(
        self,
        starts: Floats,
        covariance: Floats,
        samples: int,
        rngs: list[np.random.Generator],
        workers: int,
        show: Callable[[int], None],
    ) -> list[Chain]:
        """A chain for each generator. Each first takes half as many steps again, to warm up.

        The warm-up goes in stages. After each, the proposal takes its shape from all the chains
        together, since one that sticks would learn too narrow a shape alone. Then it is held.
        """
        warm_up, size = samples // 2, starts.shape[1]
        chains = [Chain(rng, np.empty((warm_up + samples, size)), 2 / size**0.5) for rng in rngs]
        shape = first = _no_wider_than_the_bounds(covariance)
        with ThreadPoolExecutor(workers) as threads:

            def for_all(task: Callable[..., None], *more: Any, among: list[Chain] = chains) -> None:
                tasks = [threads.submit(task, chain, *more) for chain in among]
                while wait(tasks, timeout=0.2).not_done:
                    show(sum(chain.steps for chain in chains))
                for each in tasks:
                    each.result()

            try:
                for_all(self._start, starts)
                for stage in range(1, _STAGES + 1):
                    end = warm_up * stage // _STAGES
                    # A noisy filter accepts little at any step size, so that size has a floor.
                    floor = (0.1 if stage <= _STAGES // 2 else 1.2) / size**0.5
                    for_all(self._walk, end, np.linalg.cholesky(shape), floor)
                    recent = np.vstack([chain.points[end // 3 : end] for chain in chains])
                    if len(recent) >= 30:
                        weight = min(0.95, len(recent) / 400)
                        shape = weight * np.cov(recent.T) + (1 - weight) ** 2 * first
                    if stage == _STAGES // 2:
                        for_all(self._choose_again, recent, among=chains[:1])
                for_all(self._walk, warm_up + samples, np.linalg.cholesky(shape), None)
            except BaseException:
                self.stop[0] = 1
                raise
        for chain in chains:
            chain.points = chain.points[warm_up:]
        return chains

    def _choose_again(self, chain: Chain, recent: Floats) -> None:
        """The filter may be noisier where the chains have gone than where they began."""
        with suppress(ScenarioError):
            self.choose_particles(np.median(recent, axis=0), chain.rng)

    def _walk(
        self, chain: Chain, end: int, cholesky: Floats, least_step_size: float | None
    ) -> None:
        """Go on up to step `end`. Given a least step size this is warm-up, and the size adapts."""
        prior, rng = self.model.log_prior, chain.rng
        while chain.steps < end and not self.stop[0]:
            proposal = chain.point + chain.step_size * cholesky @ rng.standard_normal(len(cholesky))
            new, is_capped = self._log_likelihood(proposal, rng)
            log_ratio = new + prior(proposal) - chain.log_likelihood - prior(chain.point)
            chance = math.exp(min(0.0, log_ratio))
            if rng.random() < chance:
                chain.point, chain.log_likelihood = proposal, new
                chain.accepted += least_step_size is None
                chain.capped += is_capped
            if least_step_size is not None:
                change = math.exp((chance - _AIMED_ACCEPTANCE) / math.sqrt(chain.steps + 4))
                chain.step_size = max(chain.step_size * change, least_step_size)
            chain.points[chain.steps] = chain.point
            chain.steps += 1

    def _start(self, chain: Chain, starts: Floats) -> None:
        """The best of a few starts, so that chains begin apart, but not where the filter fails."""
        tried: list[tuple[Floats, float]] = []
        rng = chain.rng
        for point in rng.permutation(starts)[:50].clip(1e-9, 1 - 1e-9):
            tried.append((point, self._log_likelihood(point, rng)[0]))
            if len(tried) >= 3 and (best := max(tried, key=lambda pair: pair[1]))[1] > -math.inf:
                chain.point, chain.log_likelihood = best
                return
        where = where_all_died(self.model.base, self.model.seen, self.filter(point, rng)[1])
        raise ScenarioError(
            f"The filter fails wherever a chain could start: at {self.model.in_words(point)}, all "
            f"particles died at {where}. Use more particles, or a model that can give these counts."
        )

    def _log_likelihood(self, point: Floats, rng: np.random.Generator) -> tuple[float, bool]:
        if self.model.log_prior(point) == -math.inf:
            return -math.inf, False
        try:
            log_likelihood, found = self.filter(point, rng)
        except ScenarioError as error:
            self.model.refusal = f"At {self.model.in_words(point)}: {error}"
            return -math.inf, False
        return log_likelihood, bool(found.capped[0])


def _no_wider_than_the_bounds(covariance: Floats) -> Floats:
    variances, axes = np.linalg.eigh(covariance)
    return (axes * variances.clip(1e-14, _WIDEST_STEP**2)) @ axes.T
