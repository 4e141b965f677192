"""A user's own engine, with values for its parameters."""

import functools
import inspect
import re
from collections.abc import Mapping
from typing import Any

from frsir.errors import ScenarioError, unknown

PREFIX = "engine."


class WithParameters(functools.partial[Any]):
    def described(self) -> str:
        """The same in every process, so without addresses."""
        pairs = (f"{key}={value!r:.100}" for key, value in sorted(self.keywords.items()))
        return re.sub(r" at 0x\w+", "", ", ".join(pairs))


def bare(engine: Any) -> Any:
    return engine.func if isinstance(engine, WithParameters) else engine


def parameters_of(engine: Any) -> dict[str, Any]:
    return engine.keywords if isinstance(engine, WithParameters) else {}


def split_keys(changes: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The scenario's keys, and the engine's, which are written engine.NAME."""
    own = {key: value for key, value in changes.items() if str(key).lower().startswith(PREFIX)}
    rest = {key: value for key, value in changes.items() if key not in own}
    return rest, {key[len(PREFIX) :]: value for key, value in own.items()}


def with_parameters(engine: Any, parameters: Mapping[str, Any] | None) -> Any:
    if parameters is not None and not isinstance(parameters, Mapping):
        raise ScenarioError(
            f'parameters = {parameters!r:.60}: give a dict, such as {{"threshold": 50}}.'
        )
    if not parameters:
        return engine
    if not callable(engine):
        raise ScenarioError(
            f"The engine {engine!r} has no parameters, so it cannot take "
            f"{', '.join(map(str, parameters))}: name your own model as the engine."
        )
    taken = list(inspect.signature(bare(engine)).parameters.values())
    is_open = any(each.kind is each.VAR_KEYWORD for each in taken)
    ours = {"rng", *(each.name for each in taken[: 1 if isinstance(bare(engine), type) else 2])}
    names = [each.name for each in taken if each.name not in ours and "*" not in str(each)[:1]]
    for name in parameters:
        if name in ours or not (is_open or names):
            raise ScenarioError(
                f"{name} cannot be set: give your engine keyword arguments of its own, after the "
                "scenario and rng."
            )
        if not is_open and name not in names:
            raise unknown("parameter of the engine", name, names)
    return WithParameters(bare(engine), **{**parameters_of(engine), **parameters})
