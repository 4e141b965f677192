"""What is known of a key beforehand: bounds, or any law of SciPy's."""

import ast
import functools
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from frsir import ScenarioError, checks, limits
from frsir.checks import Floats
from frsir.errors import unknown
from frsir.laws.scipy_laws import scipy_shapes
from frsir.laws.summaries import SUMMARIES, scipy_parameters
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.intervention_changes import is_moment

TAIL = 1e-9  # of a law, the share that lies beyond each of its bounds here


@dataclass(frozen=True, eq=False)
class Prior:
    """Flat between its bounds if it has no law. A law is cut to the values that a key can have."""

    low: float
    high: float
    law: Any = None
    cut: tuple[float, float] = (0.0, 1.0)  # the law's shares below the two ends of that range

    @property
    def is_whole(self) -> bool:
        return hasattr(self.law, "pmf") and hasattr(self.law, "dist")

    @property
    def share_cut_off(self) -> float:
        return 1 - self.cut[1] + self.cut[0]

    def quantile(self, levels: Any) -> Floats:
        if self.law is None:
            return self.low + np.asarray(levels) * (self.high - self.low)
        inverse = getattr(self.law, "ppf", None) or self.law.icdf
        levels = self.cut[0] + np.asarray(levels) * (self.cut[1] - self.cut[0])
        return np.clip(inverse(levels), self.low, self.high)

    def share_below(self, values: Any) -> Floats:
        """A whole number's share is spread over the values that round to it."""
        if self.law is None:
            return np.clip((np.asarray(values) - self.low) / (self.high - self.low), 0, 1)
        if self.is_whole:
            nearest = np.rint(values)
            first, last = np.maximum(nearest - 0.5, self.low), np.minimum(nearest + 0.5, self.high)
            above = (last - values) / np.maximum(last - first, TAIL)
            below = self.law.cdf(nearest) - self.law.pmf(nearest) * above
        else:
            below = self.law.cdf(values)
        return np.clip((below - self.cut[0]) / (self.cut[1] - self.cut[0]), 0, 1)

    def log_density(self, value: float) -> float:
        """Up to a constant. A whole number's chance is that of the values which round to it."""
        if self.law is None:
            return 0.0
        if not self.is_whole:
            return float(self.law.logpdf(value))
        nearest = round(value)
        width = min(nearest + 0.5, self.high) - max(nearest - 0.5, self.low)
        return float(self.law.logpmf(nearest)) - math.log(width) if width > 0 else -math.inf

    def normal_score(self, value: float) -> float:
        return float(special.ndtri(self.share_below(value).clip(1e-15, 1 - 1e-15)))

    def signed_root(self, value: float) -> float:
        """Of twice the fall in log-density from the mode, so that least squares finds modes.

        A density without a bound, such as that of beta(0.5, 0.5), would put the mode at its pole
        whatever the counts. Then the mode is taken on the scale on which the law is normal.
        """
        if self._has_pole:
            return self.normal_score(value)
        mode, highest = self._mode
        fall = min(max(0.0, highest - self._smooth_log_density(value)), 1e6)
        return math.copysign(math.sqrt(2 * fall), value - mode)

    def _smooth_log_density(self, value: float) -> float:
        if not self.is_whole:
            return self.log_density(value)
        ends = math.floor(value) + np.arange(2)
        return math.log(max(float(np.interp(value, ends, self.law.pmf(ends))), 1e-300))

    @functools.cached_property
    def _has_pole(self) -> bool:
        ends = [end for end, cut in zip(self.law.support(), self.cut, strict=True) if cut in (0, 1)]
        with np.errstate(all="ignore"):
            return not self.is_whole and math.inf in self.law.logpdf(np.array(ends, float))

    @functools.cached_property
    def _mode(self) -> tuple[float, float]:
        from scipy.optimize import minimize_scalar

        values = np.unique([self.low, *self.quantile(np.linspace(0.001, 0.999, 100)), self.high])
        best = int(np.argmax(list(map(self._smooth_log_density, values))))
        around = values[max(best - 1, 0)], values[min(best + 1, len(values) - 1)]
        options = {"xatol": 1e-10 * (around[1] - around[0])}
        found = minimize_scalar(
            lambda x: min(-self._smooth_log_density(x), 1e6), None, around, options=options
        )
        mode = max(float(found.x), float(values[best]), key=self._smooth_log_density)
        return mode, self._smooth_log_density(mode)

    def __str__(self) -> str:
        if self.law is None:
            return f"flat from {self.low:g} to {self.high:g}"
        if not hasattr(self.law, "dist"):
            return str(self.law).replace("np.float64", "")
        given = [
            *(f"{each:.6g}" for each in self.law.args),
            *(f"{key}={each:.6g}" for key, each in self.law.kwds.items()),
        ]
        name = self.law.dist.name
        name = type(self.law.dist).__name__ if name == "Distribution" else name
        return f"{name}({', '.join(given)})"


def prior_of_key(key: str, given: Any, scenario: BaseScenario, *, is_cut: bool = True) -> Prior:
    """A law is cut at 0, unless it is of a moment. Only a moment's bounds may be dates."""
    if is_moment(key) and isinstance(given, list | tuple):
        calendar = scenario.calendar
        given = [calendar.time_of(calendar.moment(f"A bound of {key}", each)) for each in given]
    least = 0 if is_cut and not is_moment(key) else -limits.MAGNITUDE
    return as_prior(key, given, least, limits.MAGNITUDE)


def dotted_keys(section: Mapping[str, Any], lead: str = "") -> Iterator[tuple[str, Any]]:
    """Each key and its prior. TOML makes nested tables of dotted keys."""
    for key, value in section.items():
        if isinstance(value, Mapping) and not isinstance(value.get("law"), str):
            yield from dotted_keys(value, f"{lead}{key}.")
        else:
            yield lead + key, value


def as_prior(key: str, given: Any, least: float, most: float) -> Prior:
    """From bounds, a law, a law's keys as in a file, or text such as "lognorm(0.3, scale=2.5)"."""
    if isinstance(given, str) and "(" in given:
        given = law_from_text(given)
    if isinstance(given, Mapping) and "law" in given:
        given = _from_keys(key, dict(given))
    elif hasattr(given, "freeze"):
        if given.shapes or given.name != "Distribution":
            raise ScenarioError(f"The law of {key} has no parameters: give them, as in gamma(2).")
        given = given.freeze()
    if hasattr(given, "cdf") and hasattr(given, "support"):
        return _of_law(key, given, least, most)
    if isinstance(given, str | Mapping) or not np.iterable(given):
        raise ScenarioError(
            f"{key} = {checks.shown(given)}: give a list of numbers with its two bounds, or a law "
            "of scipy.stats such as lognorm(0.3, scale=2.5)."
        )
    bounds = checks.numbers(f"The bounds of {key}", given, signed=least < 0)
    if len(bounds) != 2 or not bounds[0] < bounds[1]:
        raise ScenarioError(f"{key} has the bounds {bounds}: give a lower and a higher one.")
    if bounds[1] > most:
        checks.number(f"The upper bound of {key}", bounds[1], at_most=most)
    if bounds[0] < least:
        wanted = "above 0" if least > 0 else f"of {least:g} or more"
        raise ScenarioError(f"The lower bound of {key} = {bounds[0]:g}: give a number {wanted}.")
    return Prior(*bounds)


def _of_law(key: str, law: Any, least: float, most: float) -> Prior:
    ends = np.asarray(law.support(), float)
    if ends.shape != (2,) or np.isnan(ends).any():
        raise ScenarioError(
            f"The law of {key} has parameters that SciPy does not allow: give one number for each, "
            "within its range."
        )
    whole = Prior(least, most, law).is_whole
    if not whole and hasattr(law, "pmf") and law.pmf(law.median()) > 0:
        raise ScenarioError(
            f"The law of {key} is discrete, but of SciPy's newer kind: give one such as "
            "binom(10, 0.3) or poisson(3)."
        )
    if whole and np.any(law.ppf([0.01, 0.5, 0.99]) % 1):
        raise ScenarioError(
            f"The law of {key} is discrete, but not of whole numbers: give another."
        )
    cut = float(law.cdf(np.ceil(least) - 1.0 if whole else least)), float(law.cdf(most))
    if cut[1] - cut[0] < 0.01:
        raise ScenarioError(
            f"{key} lies between {least:g} and {most:g}, where its law has only a share of "
            f"{cut[1] - cut[0]:.2g}: give a law of such values."
        )
    if getattr(getattr(law, "dist", None), "name", "") == "uniform" and cut == (0, 1):
        return Prior(float(ends[0]), float(ends[1]))
    # Next to a pole, SciPy may warn that a quantile is not exact to its last digit.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        low, high = Prior(least, most, law, cut).quantile([TAIL, 1 - TAIL]).tolist()
    if whole:
        low, high = max(least, low - 0.5 + 1e-9), min(most, high + 0.5 - 1e-9)
    if not low < high:
        raise ScenarioError(f"The law of {key} has no spread: give a wider one, or fix the key.")
    return Prior(low, high, law, cut)


def law_from_text(text: str) -> dict[str, Any]:
    """The keys in "gamma(2, scale=3)". The text is parsed, and never run."""
    try:
        head, bracket, rest = " ".join(text.split()).partition("(")
        rest = re.sub(r"\b(?:(?:np|numpy|math)\.)?inf\b", "1e300", rest)
        call = ast.parse(head.replace("-", "_") + bracket + rest, mode="eval").body
        if not isinstance(call, ast.Call):
            raise ValueError
        name = ast.unparse(call.func).rpartition(".")[2]
        values = [float(ast.literal_eval(each)) for each in call.args]
        keys = {str(each.arg): float(ast.literal_eval(each.value)) for each in call.keywords}
    except (SyntaxError, ValueError, TypeError, RecursionError):
        raise ScenarioError(
            f"{checks.shown(text)} cannot be read: write a law with plain numbers, as in "
            "lognorm(0.3, scale=2.5). A moment in it is a time, and no date."
        ) from None
    if values and name.lower() in ("exponential", "fixed", "sibuya", "mittag_leffler"):
        raise ScenarioError(
            f"{checks.shown(text)} does not say what its numbers are: name them, as in "
            "exponential(mean=2) for a delay, or expon(scale=2) for a prior."
        )
    names = [*scipy_shapes(_family(name)), "loc", "scale"] if values else []
    if len(values) > len(names) or keys.keys() & set(names[: len(values)]):
        raise ScenarioError(
            f"{checks.shown(text)} has too many numbers: it takes {', '.join(names)}."
        )
    return {"law": name, **dict(zip(names, values, strict=False)), **keys}


def _family(name: Any) -> Any:
    from scipy import stats

    family = getattr(stats, str(name).strip().lower().replace("-", "_"), None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        error = unknown("law", name, ["norm", "lognorm", "gamma", "beta", "expon", "uniform"])
        raise ScenarioError(f"{error} Any other name from scipy.stats works too.")
    return family


def _from_keys(key: str, keys: dict[str, Any]) -> Any:
    family = _family(keys.pop("law"))
    shapes = scipy_shapes(family)
    own = [*shapes, "loc", *(() if hasattr(family, "pmf") else ("scale", *SUMMARIES))]
    for name in keys:
        if name not in own:
            raise unknown(f"key of the law of {key},", name, own)
    keys = {name: checks.finite(f"{name} in the law of {key}", keys[name]) for name in keys}
    if keys.keys() & set(SUMMARIES):
        keys = _from_summaries(key, family, keys)
    if missing := [name for name in shapes if name not in keys]:
        raise ScenarioError(f"The law of {key} needs {' and '.join(missing)}: give it.")
    return family(**keys)


def _from_summaries(key: str, family: Any, keys: dict[str, float]) -> dict[str, float]:
    if family.name == "norm" and keys.keys() in ({"mean", "sd"}, {"median", "sd"}):
        return {"loc": keys.get("mean", keys.get("median", 0)), "scale": keys["sd"]}
    if (family.a, family.b) != (0, math.inf):
        raise ScenarioError(
            f"The law of {key} cannot be given by a mean, a median or an sd: give "
            f"{', '.join([*scipy_shapes(family), 'loc', 'scale'])}."
        )
    try:
        return scipy_parameters(family, scipy_shapes(family), keys)
    except ScenarioError as error:
        raise ScenarioError(f"The law of {key}: {str(error).replace('recovery.', '')}") from error
