"""Every kind of `engine` argument, behind one interface."""

import hashlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from abm.runs import Engine, Runs, replicate_generator, require_size
from frsir import Scenario, ScenarioError, checks, limits
from frsir.errors import unknown

EngineChoice = str | Callable[..., Any]

_NAMES = ("fast", "mesa", "continuous")


class ReplicateError(RuntimeError):
    """An engine raised an error. The message names the replicate and the seed."""


def engine_kind(engine: EngineChoice) -> str:
    """One of "fast", "continuous", "mesa" and "function"."""
    if isinstance(engine, str):
        if engine not in _NAMES:
            raise unknown("engine", engine, _NAMES)
        return engine
    if isinstance(engine, type):
        from abm import FrSIRModel

        if issubclass(engine, FrSIRModel):
            return "mesa"
    elif callable(engine):
        return "function"
    raise ScenarioError(
        f"engine = {checks.shown(engine)}: give one of {', '.join(_NAMES)}, a subclass of "
        "FrSIRModel, or a function (scenario, rng) -> array."
    )


def engine_name(engine: EngineChoice) -> str:
    if isinstance(engine, str):
        return engine
    name = getattr(getattr(engine, "func", engine), "__name__", type(engine).__name__)
    return f"{name} (user's own)"


def is_users_own(name: str) -> bool:
    """Whether the engine of this name may run another model than the scenario's."""
    return name not in _NAMES


def build_engine(engine: EngineChoice, scenario: Scenario, seed: int) -> Engine:
    """An engine for a scenario in whole people. Each library loads only if its engine is used."""
    kind = engine_kind(engine)
    if kind == "fast":
        from abm.fast import FastEngine

        return FastEngine(scenario, seed)
    if kind == "continuous":
        from abm.continuous import ContinuousEngine

        return ContinuousEngine(scenario, seed)
    if kind == "function":
        return _FunctionEngine(engine, scenario, seed)
    from abm import FrSIRModel

    require_size(scenario, limits.MESA_POPULATION, "the Mesa model")
    return _MesaEngine(FrSIRModel if engine == "mesa" else engine, scenario, seed)


def block_size(kind: str, scenario: Scenario) -> int:
    """Replicates that are tallied together: some 20 ms of work, and never a matter of workers."""
    if kind == "fast":
        nanoseconds = 25 * scenario.steps + min(10 * scenario.people_ever, 1000 * scenario.steps)
    elif kind == "continuous":
        nanoseconds = 1e5 + 300 * scenario.people_ever
    else:
        return 1
    return 2 ** min(8, max(0, round(math.log2(2e7 / nanoseconds))))


def derived_seed(seed: int, label: object) -> int:
    """An independent seed for one part of a study, whatever other parts the study has."""
    return int.from_bytes(hashlib.sha256(f"{seed} {label}".encode()).digest()[:8]) >> 11


class _PythonEngine(Engine):
    is_compiled = False

    def __init__(self, simulator: Any, scenario: Scenario, seed: int) -> None:
        super().__init__(scenario)
        self.simulator, self.scenario, self.seed = simulator, scenario, seed
        self.python_code = simulator, getattr(simulator, "agent_class", None)

    def fill(self, runs: Runs, first: int) -> None:
        for index in range(len(runs.counts)):
            where = f"replicate {first + index} of seed {self.seed}"
            try:
                path, infections, capped = self._simulate(
                    replicate_generator(self.seed, first + index)
                )
            except Exception as error:
                raise ReplicateError(
                    f"The engine raised {error!r} in {where}. To repeat it alone: "
                    f"run_replicate(scenario, {first + index}, seed={self.seed}, engine=...)."
                ) from error
            runs.counts[index] = self._checked(path, where)
            runs.infections[index], runs.capped_steps[index] = infections, capped

    def _simulate(self, rng: np.random.Generator) -> tuple[Any, float, int]:
        raise NotImplementedError

    def _checked(self, path: Any, where: str) -> Any:
        wanted = (self.scenario.steps + 1, 3)
        try:
            counts = np.asarray(path, dtype=float)
        except (TypeError, ValueError):
            counts = np.empty(())
        if counts.shape != wanted:
            got = f"shape {counts.shape}" if counts.ndim else checks.shown(path)
            raise ScenarioError(
                f"The engine returned {got} in {where}: it must return S, I and R at every "
                f"step, time 0 included, as an array of shape {wanted}."
            )
        for step, state in np.argwhere(~((counts >= 0) & (counts < math.inf)))[:1]:
            raise ScenarioError(
                f"The engine returned {'SIR'[state]} = {counts[step, state]} at step {step} in "
                f"{where}: counts must be finite and not negative."
            )
        return counts


class _MesaEngine(_PythonEngine):
    def _simulate(self, rng: np.random.Generator) -> tuple[Any, float, int]:
        from abm import FrSIRModel

        model = self.simulator(self.scenario, rng=int.from_bytes(rng.bytes(16)))
        model.warns_of_cap = False  # the ensemble warns once for all its runs
        path = [(model.S, model.I, model.R)]
        for _ in range(self.scenario.steps):
            model.step()
            path.append((model.S, model.I, model.R))
        result = path, model.infections, model.capped_steps
        if type(model) is FrSIRModel:  # a user may still hold a model of their own class
            # Agents and model refer to each other. Parting them frees both at once, where the
            # garbage collector would spend a fifth of the run's time on finding them.
            while model.__dict__:
                model.__dict__.popitem()
        return result


class _FunctionEngine(_PythonEngine):
    dtype = np.float64

    def fill(self, runs: Runs, first: int) -> None:
        super().fill(runs, first)
        births, _, deaths = self.scenario.curves
        if not births.bound and not deaths.bound:  # only then do the counts tell the infections
            runs.infections[:] = runs.counts[:, 0, 0] - runs.counts[:, -1, 0]

    def _simulate(self, rng: np.random.Generator) -> tuple[Any, float, int]:
        return self.simulator(self.scenario, rng), math.nan, 0
