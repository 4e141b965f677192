"""Particle-marginal Metropolis–Hastings, under priors that are flat within the bounds."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np

from abm.particles import Filtered
from experiments.studies.fitting.likelihood import filtered, where_all_died
from experiments.studies.fitting.model import Model
from frsir import ScenarioError
from frsir.checks import Floats
from frsir.compiling import Flag

FEWEST_PARTICLES, MOST_CHOSEN = 100, 5000
_AIMED_SPREAD = 1.2  # of the log-likelihood, near which a chain does most for its cost
_AIMED_ACCEPTANCE = 0.2
_PILOT_RUNS, _WIDEST_STEP = 20, 0.25


class Chain(NamedTuple):
    points: Floats
    log_likelihoods: Floats
    accepted: int
    capped: int  # accepted points at which some particle's infection chance was capped


class Sampler:
    def __init__(self, model: Model, particles: int, stop: Flag) -> None:
        self.model, self.particles, self.stop = model, particles, stop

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
        self.particles = FEWEST_PARTICLES
        while self.particles < MOST_CHOSEN and self.pilot(point, rng)[1] > _AIMED_SPREAD:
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
        """A chain for each generator. Each first takes half as many steps again, to warm up."""
        done = np.zeros((len(rngs), 1), np.int64)
        with ThreadPoolExecutor(workers) as threads:
            try:
                chains = [
                    threads.submit(self._chain, starts, covariance, samples, *own)
                    for own in zip(rngs, done, strict=True)
                ]
                while wait(chains, timeout=0.2).not_done:
                    show(int(done.sum()))
                return [chain.result() for chain in chains]
            except BaseException:
                self.stop[0] = 1
                raise

    def _chain(
        self,
        starts: Floats,
        covariance: Floats,
        samples: int,
        rng: np.random.Generator,
        done: np.ndarray,
    ) -> Chain:
        """In the warm-up the proposal learns the posterior's shape and size. Then it is held."""
        warm_up, size = samples // 2, starts.shape[1]
        point, height = self._start(starts, rng)
        points, heights = np.empty((warm_up + samples, size)), np.empty(warm_up + samples)
        first = _no_wider_than_the_bounds(covariance)
        root, stride, accepted, capped = np.linalg.cholesky(first), 2 / math.sqrt(size), 0, 0
        for step in range(len(points)):
            if self.stop[0]:
                break
            proposal = point + stride * root @ rng.standard_normal(size)
            new, is_capped = self._height(proposal, rng)
            gain = new + self.model.log_prior(proposal) - height - self.model.log_prior(point)
            chance = math.exp(min(0.0, gain))
            if rng.random() < chance:
                point, height = proposal, new
                accepted, capped = accepted + (step >= warm_up), capped + is_capped
            points[step], heights[step], done[0] = point, height, step + 1
            if step < warm_up:
                # A noisy filter accepts little at any stride, so the stride has a floor.
                stride *= math.exp((chance - _AIMED_ACCEPTANCE) / math.sqrt(step + 4))
                stride = max(stride, (0.1 if step < warm_up // 2 else 1.2) / math.sqrt(size))
                if step % 25 == 24 and step >= 49:
                    recent, weight = np.cov(points[step // 3 : step].T), min(0.95, step / 300)
                    root = np.linalg.cholesky(weight * recent + (1 - weight) ** 2 * first)
        return Chain(points[warm_up:], heights[warm_up:], accepted, capped)

    def _start(self, starts: Floats, rng: np.random.Generator) -> tuple[Floats, float]:
        """The best of a few starts, so that chains begin apart, but not where the filter fails."""
        tried: list[tuple[Floats, float]] = []
        for point in rng.permutation(starts)[:50].clip(1e-9, 1 - 1e-9):
            tried.append((point, self._height(point, rng)[0]))
            if len(tried) >= 3 and (best := max(tried, key=lambda pair: pair[1]))[1] > -math.inf:
                return best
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
