"""Future counts: at each draw of the fit, particles that have followed the counts run on."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from abm.runs import replicate_generator
from experiments.running.drawn_runs import Builder
from experiments.running.draws import Draws
from experiments.running.progress import progress_bar
from experiments.studies.fitting.likelihood import filter_of
from experiments.studies.fitting.posterior import Posterior
from frsir.checks import Floats
from frsir.compiling import interruptible, new_flag

PATHS_A_DRAW = 4


class Paths(NamedTuple):
    counts: Floats  # by path, and by row of the observations
    is_capped: bool


def future_counts(
    posterior: Posterior, paths: int, seed: int, workers: int, progress: bool | None
) -> Paths:
    """Path k depends on the seed and on k alone."""
    stop, builder = new_flag(), Builder()
    draws = Draws([posterior.draws]).values(seed, 0, -(-paths // PATHS_A_DRAW))

    def of_draw(number: int) -> Paths:
        rng = replicate_generator(seed, number)
        with builder.building(stop):
            scenario, seen = posterior.at(draws[number])

        def filtered(particles: int) -> Paths | None:
            with builder.building(stop):
                own_seed = int(rng.integers(2**53))
                run = filter_of(scenario, seen, particles, own_seed, stop, keep_paths=True)
            log_likelihood, found = run()
            if stop[0] or not np.isfinite(log_likelihood):
                return None
            truths = found.paths(rng.choice(particles, PATHS_A_DRAW, p=found.weights))
            return Paths(seen.draw(rng, truths[:, seen.in_time.argsort()]), bool(found.capped[0]))

        return posterior.with_enough_particles(filtered, draws[number])

    done = [interruptible(lambda: of_draw(0), stop)]  # which compiles the filter
    with ThreadPoolExecutor(workers) as threads, progress_bar("Paths", paths, progress) as show:
        try:
            for each in threads.map(of_draw, range(1, len(draws))):
                done.append(each)
                show(min(paths, PATHS_A_DRAW * len(done)))
        finally:
            stop[0] = 1
            threads.shutdown(cancel_futures=True)
    return Paths(np.vstack([each.counts for each in done])[:paths], any(e.is_capped for e in done))
