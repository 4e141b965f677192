"""A series of counts as a user gives it."""

import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from frsir import FixedDuration, RecoveryLaw, ScenarioError, checks, limits
from frsir.errors import unknown
from frsir.laws.named import as_law
from frsir.laws.scipy_laws import scipy_shapes
from frsir.scenarios.names import check_labels

POISSON, NEGATIVE_BINOMIAL, BINOMIAL = "poisson", "negative-binomial", "binomial"
MOST_DISPERSION = 1e9
LONE_NAME = "counts"


@dataclass(frozen=True, eq=False)
class Observed:
    """One series of counts, and how it was observed, for `fit` and `log_likelihood`.

    Args:
        counts: a file or a Series, by time or by date, or a dict that says how to read one.
        observe: a compartment, read at each time, or a flow, summed since the time before. A list
            of compartments, or of flows, is their sum.
        noise: "poisson", or with a dispersion "negative-binomial". A survey is "binomial".
        reporting: the mean count is this share of the truth. In a survey it is the test's
            sensitivity.
        dispersion: the negative binomial's size. The smaller it is, the noisier the counts.
        delay: for a flow, the law of the time from an event to its report, or a fixed time.
        tested: makes it a survey, whose counts are the positives among these many people. It is a
            number, a table like `counts`, or the heading of another column in that table.

    Examples:
        >>> from experiments import Observed
        >>> Observed({81: 83}, observe=["I", "R"], tested=775).tested
        775
    """

    counts: Any
    observe: Any
    _: KW_ONLY
    noise: str | None = None
    reporting: float = 1.0
    dispersion: float | None = None
    delay: Any = None
    tested: Any = None


def named_series(counts: Any, **how: Any) -> dict[str, Observed]:
    """From the arguments of a fit. `how` are those that describe plain counts."""
    values = counts.values() if isinstance(counts, Mapping) else counts
    is_several = isinstance(counts, Mapping | list | tuple)
    if not (isinstance(counts, Observed) or (is_several and any(map(_is_observed, values)))):
        if how["observe"] is None:
            raise ScenarioError(
                "Say what was counted with observe, such as incidence, or give each series as an "
                "Observed."
            )
        return {LONE_NAME: Observed(counts, **how)}
    if extra := [key for key, value in how.items() if value != getattr(Observed, key, None)]:
        raise ScenarioError(
            f"Each series has its own {extra[0]}: give it there, and not beside them."
        )
    if isinstance(counts, Observed):
        return {LONE_NAME: counts}
    if not (isinstance(counts, Mapping) and all(map(_is_observed, values))):
        raise ScenarioError(
            'Give every series as an Observed under a name, as in {"cases": Observed(...)}.'
        )
    check_labels("series", list(counts), limits.SERIES)
    return dict(counts)


def reported_events(name: str, observe: Sequence[str]) -> str:
    """Words for the counts of a flow. Deaths that follow a share of the onsets are no onsets."""
    flows = " + ".join(observe)
    return f"reported {flows}" if name in (LONE_NAME, flows) else f"reported {name} (from {flows})"


def _is_observed(value: Any) -> bool:
    return isinstance(value, Observed)


def check_noise(given: Observed, has_free_dispersion: bool) -> None:
    has_size = given.dispersion is not None or has_free_dispersion
    name = "-".join(str(given.noise).lower().replace("_", " ").split())
    if given.noise is not None and name not in (POISSON, NEGATIVE_BINOMIAL, BINOMIAL):
        raise unknown("noise", given.noise, (POISSON, NEGATIVE_BINOMIAL))
    if given.tested is not None and (has_size or name in (POISSON, NEGATIVE_BINOMIAL)):
        raise ScenarioError("A survey's counts are binomial: leave out noise and dispersion.")
    if name == BINOMIAL and given.tested is None:
        raise ScenarioError("Binomial noise is for a survey: say how many were tested.")
    if name == POISSON and has_size:
        raise ScenarioError(
            "Poisson noise has no dispersion: leave that out, or use negative-binomial noise."
        )
    if name == NEGATIVE_BINOMIAL and not has_size:
        raise ScenarioError(
            "Negative-binomial noise needs a dispersion, its size: give one, such as 10, or make "
            "it free in a fit."
        )


def as_delay(value: Any) -> RecoveryLaw | None:
    if value is None:
        return None
    if isinstance(value, numbers.Real):
        duration = checks.number("delay", value)
        return FixedDuration(duration) if duration else None
    try:
        return as_law(_just_after_zero(value)).in_continuous_time()
    except ScenarioError as error:
        message = str(error).replace("or in a file a [recovery] section", "or a number")
        raise ScenarioError(re.sub(r"\brecovery(?=\.\w| = )", "delay", message)) from error


def _just_after_zero(law: Any) -> Any:
    """A stay must last some time, but under a discrete law a report may come at once."""
    from scipy import stats

    frozen = law
    if isinstance(law, Mapping):
        keys = dict(law)
        family = getattr(stats, str(keys.pop("law", "")).strip().lower(), None)
        if not isinstance(family, stats.rv_discrete):
            return law
        shapes = scipy_shapes(family)
        if "shape" in keys and len(shapes) == 1:
            keys.setdefault(shapes[0], keys.pop("shape"))
        are_numbers = all(isinstance(each, numbers.Real) for each in keys.values())
        if not are_numbers or keys.keys() - {"loc"} != set(shapes):
            return law
        frozen = family(**keys)
    elif isinstance(law, stats.rv_discrete) and not law.shapes:
        frozen = law.freeze()
    family = getattr(frozen, "dist", None)
    if not isinstance(family, stats.rv_discrete) or not np.array_equal(frozen.support()[0], 0):
        return law
    keys = dict(zip([*scipy_shapes(family), "loc"], frozen.args, strict=False)) | frozen.kwds
    return family(**keys | {"loc": keys.get("loc", 0) + 1e-12})
