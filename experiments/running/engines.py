"""Every kind of `engine` argument, behind one interface."""

import functools
import hashlib
import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abm.runs import Engine, Runs, replicate_generator, require_mesa_size
from experiments.running.choices import ENGINES, EngineChoice, ReplicateError
from experiments.running.parameters import WithParameters, bare
from experiments.running.reporters import reported
from frsir import FrsirWarning, ScenarioError, checks
from frsir.errors import unknown
from frsir.scenarios.base import BaseScenario


def engine_kind(engine: EngineChoice) -> str:
    """One of "fast", "continuous", "mesa" and "function"."""
    engine = bare(engine)
    if isinstance(engine, str):
        if engine not in ENGINES:
            raise unknown("engine", engine, ENGINES)
        return engine
    if isinstance(engine, type):
        from abm import FrSIRModel

        if issubclass(engine, FrSIRModel):
            return "mesa"
    elif callable(engine):
        return "function"
    raise ScenarioError(
        f"engine = {checks.shown(engine)}: give one of {', '.join(ENGINES)}, a subclass of "
        "FrSIRModel, or a function (scenario, rng) -> array."
    )


def engine_name(engine: EngineChoice) -> str:
    if isinstance(engine, str):
        return engine
    name = getattr(getattr(engine, "func", engine), "__name__", type(engine).__name__)
    values = f"({engine.described()})" if isinstance(engine, WithParameters) else ""
    return f"{name}{values} (user's own)"


def is_users_own(name: str) -> bool:
    """Whether the engine of this name may run another model than the scenario's."""
    return name not in ENGINES


def engine_notes(engine: EngineChoice) -> list[str]:
    """What a user should know about their engine before it runs."""
    if not isinstance(bare(engine), type):
        return []
    from abm.mesa_model.model import unused_step_notes

    return unused_step_notes(bare(engine))


def build_engine(
    engine: EngineChoice,
    scenario: BaseScenario,
    seed: int,
    flows_by_step: bool = False,
    reporters: Sequence[str] = (),
) -> Engine:
    """An engine for a scenario in whole people. Each library loads only if its engine is used."""
    kind, is_sir = engine_kind(engine), scenario.process.is_sir
    if scenario.network and kind in ("fast", "continuous"):
        from abm.network.engine import NetworkEngine

        return NetworkEngine(scenario, seed, flows_by_step, continuous=kind == "continuous")
    if kind == "fast" and is_sir and not flows_by_step:
        from abm.fast.sir import FastSirEngine

        return FastSirEngine(scenario, seed)
    if kind == "fast":
        from abm.fast.engine import FastEngine

        return FastEngine(scenario, seed, flows_by_step)
    if kind == "continuous":
        from abm.continuous.engine import ContinuousEngine
        from abm.continuous.sir import ContinuousSirEngine

        return (ContinuousSirEngine if is_sir else ContinuousEngine)(scenario, seed, flows_by_step)
    if kind == "function" and flows_by_step:
        raise ScenarioError(
            "A function engine returns only the compartments, so its flows cannot be recorded: "
            "leave out flows (--flows), or subclass FrSIRModel."
        )
    if kind == "function":
        return _FunctionEngine(engine, scenario, seed)
    from abm import FrSIRModel

    require_mesa_size(scenario)
    built = _MesaEngine(FrSIRModel if engine == "mesa" else engine, scenario, seed, flows_by_step)
    if reporters:
        built.reporters, built.dtype = tuple(reporters), np.float64
    return built


def block_size(kind: str, scenario: BaseScenario) -> int:
    """Replicates that are tallied together: some 20 ms of work, and never a matter of workers."""
    if scenario.network and kind in ("fast", "continuous"):
        nanoseconds = 3e5 + 30 * scenario.population * (5 + scenario.network.average_degree)
    elif kind == "fast":  # larger models get longer blocks, since their sums take longer to merge
        people = scenario.people_ever / scenario.process.shape[1]
        nanoseconds = 25 * scenario.steps + min(10 * people, 1000 * scenario.steps)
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

    def __init__(
        self, simulator: Any, scenario: BaseScenario, seed: int, flows_by_step: bool = False
    ) -> None:
        super().__init__(scenario, flows_by_step)
        self.simulator, self.scenario, self.seed = simulator, scenario, seed
        self.python_code = bare(simulator), getattr(bare(simulator), "agent_class", None)
        if isinstance(simulator, WithParameters):
            self.python_code += (simulator.keywords,)

    def fill(self, runs: Runs, first: int) -> None:
        for index in range(len(runs.counts)):
            where = f"replicate {first + index} of seed {self.seed}"
            try:
                run = self._simulate(replicate_generator(self.seed, first + index))
            except Exception as error:
                raise ReplicateError(
                    f"The engine raised {error!r} in {where}. To repeat it alone: "
                    f"run_replicate(scenario, {first + index}, seed={self.seed}, engine=...)."
                ) from error
            runs.counts[index], runs.flows[index] = self._checked(run.counts, where), run.flows
            runs.infections[index], runs.capped_steps[index] = run.infections, run.capped_steps
            runs.reported[index], runs.loads[index] = run.reported, run.loads

    @property
    def _path_shape(self) -> tuple[int, ...]:
        process = self.scenario.process
        return self.steps + 1, *(process.shape if process.groups else process.shape[:1])

    def _simulate(self, rng: np.random.Generator) -> "_Run":
        raise NotImplementedError

    def _checked(self, path: Any, where: str) -> Any:
        process, wanted = self.scenario.process, self._path_shape
        try:
            counts = np.asarray(path, dtype=float)
        except (TypeError, ValueError):
            counts = np.empty(())
        if counts.shape != wanted:
            got = f"shape {counts.shape}" if counts.ndim else checks.shown(path)
            raise ScenarioError(
                f"The engine returned {got} in {where}: it must return "
                f"{', '.join(process.compartments)}{' by group' if process.groups else ''} "
                f"at every step, time 0 included, as an array of shape {wanted}."
            )
        counts, names = counts.reshape(len(counts), -1), process.by_group(process.compartments)
        if len(wrong := np.argwhere(~((counts >= 0) & (counts < math.inf)))):
            step, column = wrong[0]
            raise ScenarioError(
                f"The engine returned {names[column]} = {counts[step, column]} at step {step} in "
                f"{where}: counts must be finite and not negative."
            )
        return counts


class _Run(NamedTuple):
    counts: Any
    flows: Any = math.nan
    infections: float = math.nan
    capped_steps: int = 0
    reported: Any = math.nan
    loads: Any = math.nan


class _MesaEngine(_PythonEngine):
    @functools.cached_property
    def _profiles(self) -> dict[int, checks.Floats]:
        from abm.mesa_model.loads import step_means

        return {c: step_means(self.scenario, c) for c in self.scenario.process.varied}

    def _simulate(self, rng: np.random.Generator) -> _Run:
        from abm import FrSIRModel

        with warnings.catch_warnings():  # the ensemble warns once for all its runs
            warnings.filterwarnings("ignore", r".*\.step is not called", FrsirWarning)
            model = self.simulator(self.scenario, rng=int.from_bytes(rng.bytes(16)))
        model.warns_of_cap = False
        counts, flows = [model._sizes()], [model._flow_totals()]
        own = [reported(model, self.reporters)]
        loads = [model._loads(self._profiles)] if self._profiles else []
        for step in range(self.steps, 0, -1):
            model.step()
            counts.append(model._sizes())
            if self.reporters:
                own.append(reported(model, self.reporters))
            if loads:
                loads.append(model._loads(self._profiles))
            if self.flows_by_step or step == 1:
                flows.append(model._flow_totals())
        by_row = np.diff(flows, axis=0, prepend=0) if self.flows_by_step else flows[-1]
        path = np.reshape(counts, self._path_shape)
        run = _Run(path, by_row, model.infections, model.capped_steps, own, loads or math.nan)
        if type(model) is FrSIRModel:  # a user may still hold a model of their own class
            model._fall_apart()
        return run


class _FunctionEngine(_PythonEngine):
    dtype = np.float64

    def fill(self, runs: Runs, first: int) -> None:
        super().fill(runs, first)
        process = self.scenario.process
        touching = [f for f in process.flows if {f.source, f.target} & set(process.susceptible)]
        only_infection = all(
            f.kind == "infection" and f.target not in process.susceptible for f in touching
        )
        # Only then do the counts tell the infections.
        if only_infection and not any(each.bound for each in (*process.births, *process.deaths)):
            lost = (runs.counts[:, 0] - runs.counts[:, -1]).reshape(-1, *process.shape)
            runs.infections[:] = lost[:, process.susceptible].sum(axis=(1, 2))

    def _simulate(self, rng: np.random.Generator) -> _Run:
        return _Run(self.simulator(self.scenario, rng))
