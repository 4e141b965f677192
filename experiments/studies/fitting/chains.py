"""Particle marginal Metropolis–Hastings (Andrieu, Doucet and Holenstein 2010): one chain's steps.

A chain moves in the logits of a point's coordinates, where it meets no bounds.
"""

import math
import threading
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from abm.fast.particles import Filtered
from experiments.studies.fitting.likelihood import filter_of, where_all_died
from experiments.studies.fitting.model import Model
from experiments.studies.fitting.proposals import Mixture
from frsir import ScenarioError
from frsir.checks import Floats
from frsir.compiling import Flag

FEWEST_PARTICLES, MOST_CHOSEN = 32, 5000
WALK, JUMP = range(2)
_AIMED_SPREAD = 0.9  # of the log-likelihood, near which a chain does most for its cost
_AIMED_ACCEPTANCE = 0.2
_PILOT_RUNS = 40


@dataclass
class Chain:
    rng: np.random.Generator
    step_size: float
    logits: list[Floats] = field(default_factory=list)  # after each step, and first its start
    log_target: float = math.nan  # the filter's estimate at the last of those, and the prior
    # By kind of move, since the last tuning: how many were tried, and the sum of their chances.
    tried: list[int] = field(default_factory=lambda: [0, 0])
    chances: list[float] = field(default_factory=lambda: [0.0, 0.0])
    capped: int = 0  # accepted points at which some particle's infection chance was capped


class Sampler:
    def __init__(self, model: Model, particles: int | None, stop: Flag) -> None:
        self.model, self.stop = model, stop
        self.particles, self.is_given = particles or 2 * FEWEST_PARTICLES, particles is not None
        # Threads that are both in Python lose much time in handing its lock to and fro.
        self._turn = threading.Lock()

    def filter(
        self, point: Floats, rng: np.random.Generator, *, to_end: bool = False
    ) -> tuple[float, Filtered]:
        with self._turn, self.model.memory.in_use():
            scenario, seen = self.model.for_runs(point, to_end=to_end)
            seed = int(rng.integers(2**53))
            run = filter_of(scenario, seen, self.particles, seed, self.stop, keep_paths=to_end)
        return run()

    def pilot(self, point: Floats, rng: np.random.Generator) -> tuple[float, float]:
        """ln of the mean likelihood of some runs of the filter, and their logarithms' spread."""
        logs = np.array([self.filter(point, rng)[0] for _ in range(_PILOT_RUNS)])
        spread = float(logs.std(ddof=1)) if np.isfinite(logs).all() else math.inf
        return float(np.logaddexp.reduce(logs) - math.log(len(logs))), spread

    def choose_particles(self, point: Floats, rng: np.random.Generator) -> None:
        """Unless they were given. The log-likelihood's variance falls as one over their number."""
        while not self.is_given and not self.stop[0]:
            factor = float(np.clip((self.pilot(point, rng)[1] / _AIMED_SPREAD) ** 2, 0.5, 3))
            wanted = 16 * math.ceil(self.particles * factor / 16)
            self.particles = min(max(wanted, FEWEST_PARTICLES), MOST_CHOSEN)
            if factor < 2 or self.particles == MOST_CHOSEN:
                return

    def start(self, chain: Chain, starts: Floats) -> None:
        """The best of a few starts, so that chains begin apart, but not where the filter fails."""
        tried: list[tuple[Floats, float]] = []
        rng, model = chain.rng, self.model
        for point in rng.permutation(starts)[:50].clip(1e-6, 1 - 1e-6):
            tried.append((special.logit(point), self._log_target(special.logit(point), rng)[0]))
            if len(tried) >= 3 and (best := max(tried, key=lambda pair: pair[1]))[1] > -math.inf:
                chain.logits, chain.log_target = [best[0]], best[1]
                return
        where = where_all_died(model.base, model.seen, self.filter(point, rng)[1])
        raise ScenarioError(
            f"The filter fails wherever a chain could start: at {model.in_words(point)}, all "
            f"particles died at {where}. Use more particles, or a model that can give these counts."
        )

    def walk(
        self, chain: Chain, end: int, mixture: Mixture, jumps: float, least_step_size: float | None
    ) -> None:
        """Go on up to step `end`, with that share of jumps. Given a least step size, the walk's own
        size adapts."""
        rng, here = chain.rng, chain.logits[-1]
        density = mixture.log_density(here)
        while len(chain.logits) <= end and not self.stop[0]:
            kind = JUMP if rng.random() < jumps else WALK
            there = (
                mixture.draw(rng) if kind == JUMP else here + chain.step_size * mixture.step(rng)
            )
            (target, is_capped), new_density = (
                self._log_target(there, rng),
                mixture.log_density(there),
            )
            log_ratio = target - chain.log_target
            if kind == JUMP:
                log_ratio += density - new_density
            chance = math.exp(min(0.0, log_ratio))
            if rng.random() < chance:
                here, density, chain.log_target = there, new_density, target
                chain.capped += is_capped
            chain.tried[kind] += 1
            chain.chances[kind] += chance
            if kind == WALK and least_step_size is not None:
                change = math.exp((chance - _AIMED_ACCEPTANCE) / math.sqrt(len(chain.logits) + 4))
                chain.step_size = max(chain.step_size * change, least_step_size)
            chain.logits.append(here)

    def _log_target(self, logits: Floats, rng: np.random.Generator) -> tuple[float, bool]:
        point = special.expit(logits)
        prior = self.model.log_prior(point) - np.logaddexp(logits / 2, -logits / 2).sum() * 2
        if not math.isfinite(prior):
            return -math.inf, False
        try:
            log_likelihood, found = self.filter(point, rng)
        except ScenarioError as error:
            self.model.refusal = f"At {self.model.in_words(point)}: {error}"
            return -math.inf, False
        return log_likelihood + float(prior), bool(found.capped[0])
