"""The keys that a fit estimates, with their priors."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from experiments.priors import Prior, as_prior, prior_of_key
from experiments.studies.fitting.observed import MOST_DISPERSION
from frsir import FrsirWarning, ScenarioError, checks, limits
from frsir.checks import plain
from frsir.scenarios import infectiousness
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.names import find_name

_FIXED = ("t_end", "dt", "name", "time_unit", "start_date")
_RANGES = {"reporting": (0, 1), "dispersion": (1e-30, MOST_DISPERSION)}


class OfSeries(NamedTuple):
    """A key that says how a series is observed, and is none of the scenario's."""

    series: str
    key: str  # "reporting", "dispersion", "delay", or one of the delay's, such as "delay.mean"


def of_series(key: str, names: Sequence[str]) -> OfSeries | None:
    head, _, rest = key.strip().partition(".")
    name = find_name(head, names)
    if name and plain(rest).partition(".")[0] in (*_RANGES, "delay"):
        return OfSeries(name, plain(rest))
    if plain(key) not in _RANGES:
        return None
    if len(names) > 1:
        raise ScenarioError(f"Each series has its own {key}: say whose, as in {names[0]}.{key}.")
    return OfSeries(names[0], plain(key))


def checked_priors(free: Any, scenario: BaseScenario, names: Sequence[str]) -> dict[str, Prior]:
    if not isinstance(free, Mapping) or not free:
        raise ScenarioError(
            "Name what to fit, with its bounds, as in --free infection_rate=1e-5,1e-3, or "
            'free={"infection_rate": (1e-5, 1e-3)}.'
        )
    checks.whole("The number of free keys", len(free), most=limits.FREE_KEYS, way_out="Fix some.")
    found, seen = {}, set()
    for written, given in free.items():
        key = plain(written) if plain(written) in _RANGES else str(written)
        own = of_series(key, names)
        if plain(key) in _FIXED or (own or plain(key)) in seen:
            raise ScenarioError(f"{key} cannot be free, or is named twice: leave it out.")
        seen.add(own or plain(key))
        if own:
            found[key] = as_prior(key, given, *_RANGES.get(own.key, (0, limits.MAGNITUDE)))
        else:
            found[key] = prior_of_key(key, given, scenario)
            _refuse_stray(key, float(found[key].quantile(0.5)), scenario, names)
    return found


def is_of_noise(key: str) -> bool:
    """Whether the equations are blind to it."""
    return plain(key).partition(".")[0] == infectiousness.K


def refuse_keys_of_noise(keys: Sequence[str]) -> None:
    for key in keys:
        if is_of_noise(key):
            raise ScenarioError(
                f"The equations do not depend on {key}, which changes only the epidemic's own "
                'chance. Fit it with the method "particles", or leave it fixed.'
            )


def _refuse_stray(key: str, value: float, scenario: BaseScenario, names: Sequence[str]) -> None:
    """A key that looks like a series' own may still be the scenario's, as of a flow "delay"."""
    parts = plain(key).split(".")
    if not (places := [k for k, part in enumerate(parts[:2]) if part in (*_RANGES, "delay")]):
        return
    try:
        with warnings.catch_warnings(action="ignore", category=FrsirWarning):
            scenario.changed({key: value})
    except ScenarioError as error:
        if str(error).startswith("Unknown key"):
            raise ScenarioError(
                f"{key} is a key of neither the scenario nor a series. Start it with the name of "
                f"its series ({', '.join(names)}), as in {names[0]}.{'.'.join(parts[places[0] :])}."
            ) from None
