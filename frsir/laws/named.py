"""Recovery laws from the names and keys that scenario files use."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from frsir import checks
from frsir.errors import ScenarioError, unknown
from frsir.laws.base import RecoveryLaw
from frsir.laws.durations import Exponential, FixedDuration, MittagLeffler
from frsir.laws.scipy_laws import ScipyLaw, scipy_shapes
from frsir.laws.summaries import SUMMARIES, scale_and_shape_keys, scipy_parameters
from frsir.laws.survival_tables import read_survival_table
from frsir.laws.walks import DiscreteWalk, Sibuya
from frsir.reusing import reused

_LAWS: dict[str, Callable[..., RecoveryLaw]] = {
    "sibuya": Sibuya,
    "mittag-leffler": MittagLeffler,
    "exponential": Exponential,
    "fixed": FixedDuration,
    "table": read_survival_table,
    "walk": DiscreteWalk,
}


def as_law(value: Any) -> RecoveryLaw:
    if isinstance(value, RecoveryLaw):
        return value
    if isinstance(value, Mapping):
        return _from_keys(*value.items())
    if hasattr(value, "dist") and hasattr(value, "sf"):
        return ScipyLaw(value)
    if hasattr(value, "freeze") and not value.shapes:  # such as an rv_histogram
        return ScipyLaw(value.freeze())
    raise ScenarioError(
        f"recovery = {checks.shown(value)}: give a law such as Sibuya(alpha=0.7), a frozen "
        "distribution such as scipy.stats.gamma(3, scale=2), or in a file a [recovery] section."
    )


def law_keys(name: Any) -> dict[str, bool]:
    """The keys that the law of this name takes, and whether each is required."""
    return _keys_of(_plain(name))


@functools.cache
def _keys_of(name: str) -> dict[str, bool]:
    if name in _LAWS:
        parameters = inspect.signature(_LAWS[name]).parameters
        return {key: each.default is each.empty for key, each in parameters.items()}
    family = _scipy_family(name)
    shapes = scipy_shapes(family)
    keys = [*shapes, "loc", "shape"] if len(shapes) == 1 else [*shapes, "loc"]
    if not hasattr(family, "pmf"):
        keys += ["scale", *SUMMARIES] if len(shapes) < 2 else ["scale", "median", "mean"]
    return dict.fromkeys(keys, False)


def rival_keys(name: Any) -> list[tuple[str, ...]]:
    """Sets of keys of which each says the same thing about a law."""
    if _plain(name) in _LAWS:
        return [("mu", "rate", "duration", "median", "mean")]
    shapes = scipy_shapes(_scipy_family(_plain(name)))
    return [keys for keys in scale_and_shape_keys(shapes) if keys]


@reused
def _from_keys(*keys_and_values: tuple[str, Any]) -> RecoveryLaw:
    settings = dict(keys_and_values)
    name = _plain(settings.pop("law", "sibuya"))
    keys = law_keys(name)
    for key in settings:
        if key not in keys:
            raise _unknown_key(name, key, list(keys))
    for key, required in keys.items():
        if required and key not in settings:
            raise ScenarioError(f"recovery.{key} is missing: the {name} law needs it.")
    for key in settings.keys() & {"initial_cases", "interpolation"}:
        settings[key] = _plain(settings[key])
    if name in _LAWS:
        return _LAWS[name](**settings)
    family = _scipy_family(name)
    law = ScipyLaw(family(**scipy_parameters(family, scipy_shapes(family), settings)))
    if settings.keys() & {*SUMMARIES, "shape"}:
        law._remember({key: float(value) for key, value in settings.items()})
    return law


def _unknown_key(law: str, key: str, keys: list[str]) -> ScenarioError:
    """The nearest spelling is a poor guess for a word of the field: "shape" is near "scale"."""
    shapes = [each for each in keys if each not in ("loc", "scale", "shape", *SUMMARIES)]
    if law not in _LAWS and key in ("shape", "k", "alpha", "sigma", "sdlog") and shapes:
        hint = f"SciPy calls its shape {' and '.join(map(repr, shapes))}."
    elif key == "rate" and "scale" in keys:
        hint = "Give 'scale', which is 1 divided by the rate."
    elif key in ("std", "mu", "meanlog", "variance", "var", *SUMMARIES):
        hint = "Give it by its own keys."
    else:
        return unknown(f"key of the {law} law,", key, ["law", *keys])
    return ScenarioError(f"The {law} law has no key {key!r}. {hint} Its keys: {', '.join(keys)}.")


def _plain(name: Any) -> str:
    return "-".join(str(name).lower().replace("_", " ").split())


def _scipy_family(name: str) -> Any:
    from scipy import stats

    family = getattr(stats, name.replace("-", "_"), None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        error = unknown("recovery.law", name, [*_LAWS, "gamma", "lognorm", "weibull_min"])
        raise ScenarioError(f"{error} Any other name from scipy.stats works too.")
    return family
