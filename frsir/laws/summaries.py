"""A law's own parameters, from the median, or the mean and standard deviation, that people know."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from frsir import checks
from frsir.errors import ScenarioError

SUMMARIES = ("median", "mean", "sd")


def one_of(given: Mapping[str, Any], *keys: str) -> str | None:
    """Which of several keys for one thing is given."""
    found = [key for key in keys if given.get(key) is not None]
    if len(found) > 1:
        both = " and ".join(f"recovery.{key}" for key in found)
        raise ScenarioError(f"{both} say the same thing in different ways: keep one.")
    return found[0] if found else None


def positive(given: Mapping[str, Any], key: str) -> float:
    return checks.number(f"recovery.{key}", given[key], positive=True, at_most=1e100)


def root(excess: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(excess, low, high, xtol=1e-15, rtol=1e-15))


def scale_and_shape_keys(shapes: list[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The keys that set a SciPy family's scale, and those that set its shape if it has just one."""
    for_scale = ("scale", "median", "mean") if shapes else ("scale", *SUMMARIES)
    return for_scale, (shapes[0], "shape", "sd") if len(shapes) == 1 else ()


def scipy_parameters(family: Any, shapes: list[str], given: Mapping[str, Any]) -> dict[str, float]:
    """The keywords for a SciPy family. A lone shape may be called "shape", or be set by "sd"."""
    values = {key: checks.finite(f"recovery.{key}", value) for key, value in given.items()}
    size, spread = (one_of(given, *keys) for keys in scale_and_shape_keys(shapes))
    if spread is None and (missing := [shape for shape in shapes if shape not in given]):
        others = " Or give sd." if len(shapes) == 1 and not hasattr(family, "pmf") else ""
        raise ScenarioError(
            f"recovery.{missing[0]} is missing: the {family.name} law needs it.{others}"
        )
    own = {key: value for key, value in values.items() if key not in (*SUMMARIES, "shape")}
    if spread == "shape":
        own[shapes[0]] = values["shape"]

    def scale_for(parameters: Mapping[str, float]) -> float:
        if size in (None, "scale"):
            return parameters.get("scale", 1.0)
        plain = family(**{**parameters, "loc": 0})
        summary = {"median": plain.median, "mean": plain.mean, "sd": plain.std}[size]()
        shift = 0 if size == "sd" else own.get("loc", 0)
        return float((positive(given, size) - shift) / summary)

    with np.errstate(all="ignore"):
        if spread == "sd":

            def sd_at(shape: float) -> float:
                return scale_for(own | {shapes[0]: shape}) * family(shape).std()

            own[shapes[0]] = _shape_for(family.name, sd_at, positive(given, "sd"))
        if size in SUMMARIES:
            own["scale"] = scale_for(own)
            if not 0 < own["scale"] < math.inf:
                raise ScenarioError(
                    f"recovery.{size} = {values[size]:g} is not possible for this {family.name} "
                    f"law, whose {size} is infinite or not above loc: change its shape, or give "
                    "its median or scale."
                )
    return own


def _shape_for(name: str, sd_at: Callable[[float], float], sd: float) -> float:
    def excess(log_shape: float) -> float:
        found = sd_at(math.exp(log_shape))
        return sd / (sd + found) - 0.5 if found > 0 else -0.5 if math.isnan(found) else 0.5

    grid = np.linspace(-5, 9, 29)
    signs = np.sign([excess(each) for each in grid])
    found = {round(root(excess, grid[k], grid[k + 1]), 13) for k in np.flatnonzero(np.diff(signs))}
    shapes = [math.exp(each) for each in found if abs(excess(each)) < 1e-7]
    if len(shapes) != 1:
        raise ScenarioError(
            f"{'More than one' if shapes else 'No'} {name} law has recovery.sd = {sd:g} with its "
            "other keys: give its shape instead, or use a gamma or lognorm law."
        )
    return float(f"{shapes[0]:.12g}")
