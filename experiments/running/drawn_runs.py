"""Runs that each have a scenario of their own, with one draw of the uncertain keys."""

import functools
import math
import re
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm.runs import Engine, Runs, stopped_by
from experiments.running.choices import EngineChoice
from experiments.running.draws import Draws, same_key
from experiments.running.engines import build_engine
from experiments.running.parameters import parameters_of, split_keys, with_parameters
from frsir import FrsirWarning, ScenarioError
from frsir.checks import Floats
from frsir.compiling import Flag
from frsir.errors import silenced
from frsir.reusing import Memory
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.rounding import is_count, whole_people
from frsir.scenarios.side_effects import with_transmission_of

_CHECKED_FIRST = 100_000
# Building a scenario holds Python's lock, so past this many runs processes repay their start.
_MANY_RUNS = 2000
_OF_NAMES = re.compile(r"\bUnknown |has no key|say the same thing")


class Drawn(NamedTuple):
    scenario: BaseScenario
    parameters: dict[str, Any]  # of a user's own engine


@dataclass(frozen=True, eq=False)
class DrawnScenarios:
    """A scenario, and how each draw changes it."""

    base: BaseScenario
    draws: Draws
    held: frozenset[str] = frozenset()  # the keys that keep the scenario's own value
    factors: Mapping[str, float] = field(default_factory=dict)
    shifts: Mapping[str, float] = field(default_factory=dict)
    transmission_of: "DrawnScenarios | None" = None
    population: float | None = None  # that `base` had, if it was brought to the draws' size

    @functools.cached_property
    def keys(self) -> list[str]:
        return [key for key in self.draws.keys if key not in self.held]

    @property
    def in_words(self) -> dict[str, str]:
        """Where each key's values come from."""
        found = {key: source.words for source in self.draws.sources for key in source.keys}
        found |= {key: f"{found[key]}, times {each:.4g}" for key, each in self.factors.items()}
        found |= {key: f"{found[key]}, moved by {each:+.4g}" for key, each in self.shifts.items()}
        return {key: found[key] for key in self.keys}

    @property
    def digest(self) -> str:
        """By which a resume knows the draws."""
        used = (each for each in self.draws.sources if set(each.keys) - self.held)
        parts = (f"{', '.join(map(same_key, each.keys))} ({each.digest})" for each in used)
        return "; ".join(parts)

    def table(self, seed: int, count: int) -> pd.DataFrame:
        """The first draws, as this scenario has them."""
        values = self._adjusted(self.draws.values(seed, 0, count))
        return pd.DataFrame(values, columns=self.draws.keys)[self.keys]

    def at(self, values: Floats) -> Drawn:
        changes, parameters = split_keys(self._changes(values))
        if self.population and "population" not in map(same_key, changes):
            changes["population"] = self.population
        scenario = self.base.changed(changes) if changes else self.base
        if self.transmission_of:
            scenario = with_transmission_of(self.transmission_of.at(values).scenario, scenario)
        return Drawn(scenario, parameters)

    @functools.cached_property
    def middle_values(self) -> Floats:
        medians, nearest = self.draws.middles()
        try:
            with silenced():
                self.at(medians)
        except ScenarioError:
            return nearest
        return medians

    def middle(self) -> Drawn:
        """With each key at its median."""
        with self.about("The middle of the draws", self.middle_values), silenced():
            return self.at(self.middle_values)

    def ready(self) -> "DrawnScenarios":
        """With each source's groundwork laid, and at the size that the draws suit."""
        base = self.base.as_certain()
        with silenced():
            for source in self.draws.sources:
                if source.groundwork and not self.held.issuperset(source.keys):
                    base = base.changed(source.groundwork)
            if (factor := math.prod(each.unscaling for each in self.draws.sources)) != 1:
                unscaled = base.scaled(factor * base.population)
                return replace(self, base=unscaled, population=base.population)
        return replace(self, base=base)

    def checked(self, engine: EngineChoice, seed: int, count: int) -> list[str]:
        """Try each key's most extreme draws before any run is made. Returns what to know."""
        values = self.draws.values(seed, 0, min(count, _CHECKED_FIRST))
        for draw in sorted({*values.argmin(axis=0).tolist(), *values.argmax(axis=0).tolist()}):
            with self.about(f"Draw {draw} of seed {seed}", values[draw]), silenced():
                with_parameters(engine, self.at(values[draw]).parameters)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FrsirWarning)
            self.base.replace(split_keys(self._changes(self.middle_values))[0])
        notes = [str(each.message) for each in caught if issubclass(each.category, FrsirWarning)]
        for key, column in zip(self.draws.keys, self._adjusted(values).T, strict=True):
            if key in self.keys and key in self._rounded and np.any(column % 1):
                none = np.count_nonzero(np.rint(column) == 0)
                lost = f" It rounds to 0 in {none:,} of {len(column):,} draws." if none else ""
                notes.append(f"Each draw of {key} is rounded to whole people.{lost}")
        return notes

    @contextmanager
    def about(self, which: str, values: Floats) -> Iterator[None]:
        """Name the draw in any ScenarioError from inside."""
        try:
            yield
        except ScenarioError as error:
            if _OF_NAMES.search(str(error)):  # no other value would mend that
                raise ScenarioError(f"uncertain: {error}") from error.__cause__
            named = ", ".join(f"{key} = {each:.6g}" for key, each in self._changes(values).items())
            raise ScenarioError(
                f"{which} ({named}) cannot be run: {error} No draw is left out, so give bounds, a "
                "law or a table whose values are all possible."
            ) from error.__cause__

    @functools.cached_property
    def _rounded(self) -> set[str]:
        sources = (each for each in self.draws.sources if not each.keeps_fractions)
        return {key for source in sources for key in source.keys if is_count(key)}

    def _adjusted(self, values: Floats) -> Floats:
        if not (self.factors or self.shifts):
            return values
        factors = [self.factors.get(key, 1.0) for key in self.draws.keys]
        return np.asarray(values * factors + [self.shifts.get(key, 0.0) for key in self.draws.keys])

    def _changes(self, values: Floats) -> dict[str, Any]:
        named = zip(
            self.draws.keys, self._adjusted(values).tolist(), self.draws.is_whole, strict=True
        )
        return {
            key: round(value) if key in self._rounded or (is_whole and not value % 1) else value
            for key, value, is_whole in named
            if key not in self.held
        }


class Builder:
    """For scenarios that are built as the runs go. It remembers what they have in common."""

    def __init__(self) -> None:
        self._memory, self._turn = Memory(), threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Builder, ()

    @contextmanager
    def building(self, stop: Flag) -> Iterator[None]:
        """Threads take turns, since they would only slow each other down."""
        with self._turn, self._memory.in_use(), silenced(), stopped_by(stop):
            yield


class DrawnEngine(Engine):
    def __init__(
        self,
        engine: EngineChoice,
        scenarios: DrawnScenarios,
        seed: int,
        *,
        flows_by_step: bool,
        reporters: Sequence[str] = (),
        runs: int = 1,
    ) -> None:
        middle = scenarios.middle()
        if both := [name for name in middle.parameters if name in parameters_of(engine)]:
            raise ScenarioError(
                f"The engine's {both[0]} is given a value, and is uncertain too: keep one."
            )
        super().__init__(middle.scenario, flows_by_step)
        self.load_width = 0
        self.prefers_processes, self._builder = runs > _MANY_RUNS, Builder()
        self.engine, self.scenarios, self.seed = engine, scenarios, seed
        self.reporters = tuple(reporters)
        self._middle = usual = self._built(middle)
        self.dtype, self.is_compiled = usual.dtype, usual.is_compiled
        self.python_code = usual.python_code

    def fill(self, runs: Runs, first: int) -> None:
        if not len(runs.counts):  # which is how an engine is compiled
            self._middle.fill(self._middle.blank(0), first)
        draws = self.scenarios.draws.values(self.seed, first, len(runs.counts))
        for index, values in enumerate(draws):
            if self.stop[0]:
                return
            which = f"Draw {first + index} of seed {self.seed}"
            with self.scenarios.about(which, values), self._builder.building(self.stop):
                engine = self._built(self.scenarios.at(values))
                if (engine.steps, engine.widths) != (self.steps, self.widths):
                    raise ScenarioError("Its steps or its flows are not those of the other draws.")
            # A draw may have a profile where the middle one has none, and so more loads.
            loads = np.empty((1, self.steps + 1, engine.load_width))
            engine.fill(runs.one(index)._replace(loads=loads), first + index)
            runs.end_by(index, engine.end_rule)

    def _built(self, drawn: Drawn) -> Engine:
        engine = with_parameters(self.engine, drawn.parameters)
        scenario, _ = whole_people(drawn.scenario)
        return build_engine(engine, scenario, self.seed, self.flows_by_step, self.reporters)
