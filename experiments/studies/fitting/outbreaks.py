"""Outbreaks that are simulated at a point of the model, as they would have been observed."""

from collections.abc import Iterator

import numpy as np

from abm.extinction import still_infected
from abm.fast.engine import FastEngine
from experiments.studies.fitting.model import Model
from experiments.theory.curves import default_take_off
from frsir import ScenarioError
from frsir.checks import Floats
from meanfield.discrete.solver import attempt

_MOST_TRIES = 2000  # for one outbreak that takes off


def outbreaks(
    model: Model, point: Floats, rng: np.random.Generator, *, to_end: bool = False
) -> Iterator[Floats]:
    """The truth at each row, in runs that did not die out early, if the equations take off."""
    scenario, seen = model.for_runs(point, to_end=to_end)
    process, last = scenario.process, model.seen.last_step
    field = attempt(scenario)[0]
    threshold = default_take_off(scenario, field.table(scenario).iloc[: last + 1])
    takes_off = field.total(process.infectious)[: last + 1].max() >= threshold
    engine, tries = FastEngine(scenario, int(rng.integers(2**53)), flows_by_step=True), 0
    run = engine.blank(1)
    for replicate in range(2**53):
        engine.fill(run, replicate)
        people = run.counts[0].reshape(-1, *process.shape)
        peak = people[: last + 1, process.infectious].sum(axis=(1, 2)).max()
        if peak >= threshold or not takes_off or still_infected(process, run)[0, last]:
            flows, tries = run.flows[0].reshape(len(people), -1, process.shape[1]), 0
            yield seen.truth(people, flows)
        elif (tries := tries + 1) == _MOST_TRIES:
            raise ScenarioError(
                f"At {model.in_words(point)}, {tries:,} simulated outbreaks in a row died out "
                "early, so there are none to compare the counts with. Give more initial cases."
            )


def in_whole_units(model: Model, point: Floats) -> Floats:
    """Runs have whole people and whole steps, so errors are measured from those."""
    point = model.on_stairs(point)
    values = model.values(point)
    least = np.where(model.is_count, np.maximum(model.low, 0.5), model.low)
    whole = np.rint(values).clip(np.ceil(least), np.floor(model.high))
    return np.where(model.is_count | model.is_whole, model.point(whole), point).clip(0, 1)
