"""The particle filter against NumPy and the `particles` package, and the time of a fit."""

import math
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from timing import agreements, race, ratio, times

from experiments import fit, log_likelihood, run_replicate
from experiments.studies.fitting.diagnostics import effective_size
from frsir import Exponential, Scenario, Sibuya

PARTICLES, STEPS, REPORTING, SIZE = 1000, 10, 0.3, 10
OUTBREAK = Scenario(
    population=10_000, infected=20, contact_rate=0.4, recovery=Exponential(0.25), t_end=100, dt=0.1
)
HOW = {"observe": "incidence", "reporting": REPORTING, "dispersion": SIZE, "seed": 1}
PAIR_CHANCE, RECOVERY_CHANCE = -math.expm1(-0.4e-5), -math.expm1(-0.025)


def reports(scenario: Scenario) -> pd.Series:
    new = run_replicate(scenario, 0, seed=1, flows=True)["incidence"].to_numpy()[1:]
    means = REPORTING * new.reshape(-1, STEPS).sum(axis=1)
    counts = np.random.default_rng(1).negative_binomial(SIZE, SIZE / (SIZE + means))
    return pd.Series(counts, np.arange(1, len(counts) + 1))


def _one_day(rng: np.random.Generator, state: np.ndarray) -> np.ndarray:
    """From S and I to S, I and the day's new cases."""
    S, I = state[:, 0], state[:, 1]
    for _ in range(STEPS):
        cases = rng.binomial(S, PAIR_CHANCE * I)
        S, I = S - cases, I + cases - rng.binomial(I, RECOVERY_CHANCE)
    return np.column_stack([S, I, state[:, 0] - S])


def _log_chances(count: int, cases: np.ndarray) -> np.ndarray:
    return stats.nbinom.logpmf(count, SIZE, SIZE / (SIZE + REPORTING * cases))


def numpy_filter(counts: pd.Series) -> float:
    rng, total = np.random.default_rng(1), 0.0
    state = np.tile([9980, 20], (PARTICLES, 1))
    for count in counts:
        state = _one_day(rng, state)
        weights = np.exp(_log_chances(count, state[:, 2]))
        total += math.log(weights.mean())
        places = (rng.random() + np.arange(PARTICLES)) / PARTICLES
        state = state[np.searchsorted(np.cumsum(weights), places * weights.sum() * (1 - 1e-12))]
    return total


def package_filter(counts: pd.Series) -> float:
    import particles

    rng = np.random.default_rng(1)

    class Outbreak(particles.FeynmanKac):
        def M0(self, size: int) -> np.ndarray:
            return _one_day(rng, np.tile([9980, 20], (size, 1)))

        def M(self, day: int, before: np.ndarray) -> np.ndarray:
            return _one_day(rng, before)

        def logG(self, day: int, before: Any, state: np.ndarray) -> np.ndarray:
            return _log_chances(counts.iloc[day], state[:, 2])

    run = particles.SMC(fk=Outbreak(len(counts)), N=PARTICLES, collect="off")
    run.run()
    return run.logLt


def fits() -> None:
    heavy = OUTBREAK.replace(recovery=Sibuya(0.7, 0.3))
    counts, heavy_counts = reports(OUTBREAK), reports(heavy)
    ours, harder = "particle filter", "particle filter, Sibuya recovery"
    peers = "NumPy filter", "`particles` filter"
    found, _, *theirs = race(
        25,
        {
            ours: (lambda: log_likelihood(OUTBREAK.replace(), counts, **HOW), 1),
            harder: (lambda: log_likelihood(heavy.replace(), heavy_counts, **HOW), 1),
            peers[0]: (lambda: numpy_filter(counts), 1),
            peers[1]: (lambda: package_filter(counts), 1),
        },
    )
    for name, value in zip(peers, theirs, strict=True):
        agreements.append((f"{name}, log-likelihood", abs(value / found - 1), 0.005))
    ratio("the faster other filter / ours", peers, ours, "≥", 4)
    ratio("the same, with Sibuya recovery in ours", peers, harder, "≥", 1)
    free = {"contact_rate": (0.1, 2), "reporting": (0, 1)}
    race(
        2, {"`fit` of two keys to those counts": (lambda: fit(heavy, heavy_counts, free, **HOW), 1)}
    )


def package_chain(counts: pd.Series, start: np.ndarray, steps: int) -> np.ndarray:
    """The PMMH of `particles`, with its own adaptive random walk, and NumPy for the steps."""
    import particles
    from particles import distributions, mcmc, state_space_models

    rng = np.random.default_rng(1)
    np.random.seed(1)

    class Outbreak(particles.FeynmanKac):
        def __init__(self, ssm: Any, data: np.ndarray) -> None:
            self.T, self.data = len(data), data
            self.chances = -np.expm1(-0.25 * np.array([ssm.beta / 1010, ssm.gamma]))

        def M0(self, size: int) -> np.ndarray:
            return self.M(0, np.tile([1000, 10], (size, 1)))

        def M(self, day: int, before: np.ndarray) -> np.ndarray:
            S, I = before[:, 0], before[:, 1]
            for _ in range(4):
                cases = rng.binomial(S, self.chances[0] * I)
                S, I = S - cases, I + cases - rng.binomial(I, self.chances[1])
            return np.column_stack([S, I, before[:, 0] - S])

        def logG(self, day: int, before: Any, state: np.ndarray) -> np.ndarray:
            means = np.maximum(state[:, 2], 1e-100)
            return self.data[day] * np.log(means) - means

    class Prior(distributions.StructDist):
        def logpdf(self, theta: np.ndarray) -> float:  # NumPy 2 wants one number where it is used
            return super().logpdf(theta).item()

    prior = Prior(
        {"beta": distributions.Uniform(0.05, 1), "gamma": distributions.Uniform(0.02, 0.5)}
    )
    chain = mcmc.PMMH(
        niter=steps,
        ssm_cls=state_space_models.StateSpaceModel,
        prior=prior,
        data=counts.to_numpy(),
        fk_cls=Outbreak,
        Nx=200,
        theta0=np.array([tuple(np.mean(start, axis=0))], prior.dtype),
        rw_cov=np.cov(start.T),
    )
    chain.run()
    return np.column_stack([chain.chain.theta[key] for key in ("beta", "gamma")])


def posteriors() -> None:
    """Effective samples a second on one core. Ours has all of `fit`, with its search and warm-up.
    Theirs starts at the posterior's mean with its covariance, and none of its steps is dropped."""
    path = Path(__file__).parent.parent / "tests" / "data" / "mcstate_sir_incidence.csv"
    counts = pd.read_csv(path).set_index("day")["cases"]
    outbreak = Scenario(
        susceptible=1000,
        infected=10,
        contact_rate=0.2,
        recovery=Exponential(0.1),
        t_end=100,
        dt=0.25,
    )
    free = {"contact_rate": (0.05, 1), "recovery.rate": (0.02, 0.5)}
    how = {"observe": "incidence", "method": "particles", "seed": 1, "workers": 1}
    fit(outbreak, counts, free, **how, samples=20, replicates=40, starts=1)  # compiles
    began = time.perf_counter()
    ours = fit(outbreak, counts, free, **how)
    between = time.perf_counter()
    theirs = package_chain(counts, ours.draws.to_numpy(), 2000)
    sizes = ours.estimates["ess"].min(), min(effective_size(each[None]) for each in theirs.T)
    names = "an effective sample of ours", "an effective sample of the PMMH of `particles`"
    times[names[0]] = (between - began) / sizes[0]
    times[names[1]] = (time.perf_counter() - between) / sizes[1]
    rates = " / ".join(f"{1 / times[name]:.3g}" for name in names)
    print(f"Effective samples a second: {rates}", file=sys.stderr)
    ratio("effective samples a second, ours / `particles`", names[1], names[0], "≥", 20)
    for key, own in zip(free, theirs.T, strict=True):
        agreements.append(
            (f"posterior mean of {key}", abs(own.mean() / ours.draws[key].mean() - 1), 0.04)
        )
        agreements.append(
            (f"posterior sd of {key}", abs(own.std() / ours.draws[key].std() - 1), 0.25)
        )
