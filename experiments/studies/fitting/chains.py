"""Particle-marginal Metropolis–Hastings, under priors that are flat within the bounds."""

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
    stride: float
    point: Floats = field(init=False)
    height: float = field(init=False)  # the filter's log-likelihood at `point`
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
        model, seed = self.model, int(rng.integers(2**53))
        scenario = model.scenario(point, to_end=to_end).rounded()
        return filtered(
            scenario,
            model.seen,
            model.noise(point),
            self.particles,
            seed,
            self.stop,
            keep_paths=to_end,
        )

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
                    # A noisy filter accepts little at any stride, so the stride has a floor.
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

    def _walk(self, chain: Chain, end: int, root: Floats, least_stride: float | None) -> None:
        """Go on up to step `end`. Given a least stride this is warm-up, and the stride adapts."""
        prior, rng = self.model.log_prior, chain.rng
        while chain.steps < end and not self.stop[0]:
            proposal = chain.point + chain.stride * root @ rng.standard_normal(len(root))
            new, is_capped = self._height(proposal, rng)
            chance = math.exp(min(0.0, new + prior(proposal) - chain.height - prior(chain.point)))
            if rng.random() < chance:
                chain.point, chain.height = proposal, new
                chain.accepted += least_stride is None
                chain.capped += is_capped
            if least_stride is not None:
                change = math.exp((chance - _AIMED_ACCEPTANCE) / math.sqrt(chain.steps + 4))
                chain.stride = max(chain.stride * change, least_stride)
            chain.points[chain.steps] = chain.point
            chain.steps += 1

    def _start(self, chain: Chain, starts: Floats) -> None:
        """The best of a few starts, so that chains begin apart, but not where the filter fails."""
        tried: list[tuple[Floats, float]] = []
        rng = chain.rng
        for point in rng.permutation(starts)[:50].clip(1e-9, 1 - 1e-9):
            tried.append((point, self._height(point, rng)[0]))
            if len(tried) >= 3 and (best := max(tried, key=lambda pair: pair[1]))[1] > -math.inf:
                chain.point, chain.height = best
                return
        where = where_all_died(self.model.base, self.model.seen, self.filter(point, rng)[1])
        raise ScenarioError(
            f"The filter fails wherever a chain could start: at {self.model.in_words(point)}, all "
            f"particles died at {where}. Use more particles, or a model that can give these counts."
        )

    def _height(self, point: Floats, rng: np.random.Generator) -> tuple[float, bool]:
        if self.model.log_prior(point) == -math.inf:
            return -math.inf, False
        try:
            height, found = self.filter(point, rng)
        except ScenarioError as error:
            self.model.refusal = f"At {self.model.in_words(point)}: {error}"
            return -math.inf, False
        return height, bool(found.capped[0])


def _no_wider_than_the_bounds(covariance: Floats) -> Floats:
    variances, axes = np.linalg.eigh(covariance)
    return (axes * variances.clip(1e-14, _WIDEST_STEP**2)) @ axes.T
