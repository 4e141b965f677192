"""The one sentence that says which key it would help most to know better."""

from collections.abc import Sequence

import numpy as np

from experiments.studies.sensitivity.estimators import CHANCE, with_interval
from frsir.checks import Floats

_NEGLIGIBLE = 0.02


def finding(what: str, sources: Sequence[str], keys: Sequence[str], first_order: Floats) -> str:
    """A key's first-order index is the share of the variance that knowing it would remove.

    `first_order` is by sample or jackknife, and by source.
    """
    value, low, high = with_interval(first_order)
    ranked = sorted(map(sources.index, keys), key=lambda place: -value[place])
    best, more = ranked[0], "run again with four times the samples"

    def share(place: int) -> str:
        shown = 100 * np.clip([value[place], low[place], high[place]], 0, 1)
        if shown[2] < 1:
            return "less than 1%"
        digits = int(shown[2] - shown[1] < 3)
        return "{1:.{0}f}% (95%: {2:.{0}f}% to {3:.{0}f}%)".format(digits, *shown)

    if np.isnan(first_order).any():
        return (
            f"There were too few samples to tell what drives {what}, which seldom varies: {more}."
        )
    chance = f"chance causes {share(sources.index(CHANCE))}"
    if high[ranked].max() < _NEGLIGIBLE:
        return (
            f"No single key is worth knowing better for {what}: each accounts for less than "
            f"{_NEGLIGIBLE:.0%} of the variance, and {chance}."
        )
    if low[best] <= 0:
        return f"There were too few samples to tell which key matters most for {what}: {more}."
    rivals = [
        place
        for place in ranked[1:]
        if with_interval(first_order[:, best] - first_order[:, place])[1] <= 0
    ]
    if rivals:
        named = " or ".join(sources[place] for place in (best, *rivals))
        shares = " and ".join(f"{max(value[place], 0):.0%}" for place in (best, *rivals))
        return (
            f"For {what}, it would help most to know {named} better, but there were too few "
            f"samples to tell which: they account for about {shares} of the variance, and {chance}."
        )
    return (
        f"For {what}, it would help most to know {sources[best]} better: that would remove "
        f"{share(best)} of the variance, while {chance}."
    )
