"""The names of compartments and flows, which become columns, keys and events."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from frsir import checks, limits
from frsir.checks import plain
from frsir.errors import ScenarioError
from frsir.model.process import ALL_INFECTIOUS
from frsir.reusing import reused

_NAME = re.compile(r"[^\W\d_]([\w '+-]*[\w'+])?")
_COLUMNS = (
    "time group replicate runs total peak peak_time infections extinction_time took_off died_out "
    f"capped_steps theory_error applies {ALL_INFECTIOUS}"
)
_ENDINGS = ("_mean", "_sd", "_se", "_kurtosis", "_var", "_bias")
_EVENTS = ("self-jump", "start", "move")


@reused
def check_names(
    compartments: Sequence[Any], flows: Sequence[Any], keys: Iterable[str], events: Iterable[str]
) -> None:
    """`keys` are the scenario's own, and `events` any more that its runs may log."""
    _check_forms("compartment", compartments, limits.COMPARTMENTS)
    _check_forms("flow", flows, limits.FLOWS)
    every = [*compartments, *flows]
    for place, name in enumerate(every):
        for other in every[:place]:
            if plain(name) == plain(other):
                raise ScenarioError(
                    f"The names {other!r} and {name!r} are alike, but each compartment and flow "
                    "needs a column and a key of its own: rename one."
                )
    columns = {*_COLUMNS.split(), *(name + ending for name in every for ending in _ENDINGS)}
    columns |= {f"final_{name}" for name in compartments}
    uses = {"a column of the results": columns, "the state of the dead": {"dead"}}
    for name in compartments:
        _refuse_taken("compartment", name, name, uses)
    uses = {
        "a column of the results": {*map(plain, columns)},
        "a key of the scenario": {*keys, "engine"},
        "an event or a source of variance": {*map(plain, (*_EVENTS, *events))},
    }
    for name in flows:
        _refuse_taken("flow", name, plain(name), uses)


def check_labels(what: str, names: Sequence[Any], most: int) -> None:
    """For names that become parts of keys, but no columns."""
    _check_forms(what, names, most)
    for place, name in enumerate(names):
        if other := find_name(name, names[:place]):
            raise ScenarioError(f"The {what}s {other!r} and {name!r} have like names: rename one.")


def find_name(name: str, names: Iterable[Any]) -> str | None:
    return next((each for each in names if plain(each) == plain(name)), None)


def _check_forms(what: str, names: Sequence[Any], most: int) -> None:
    checks.whole(f"The number of {what}s", len(names), most=most, way_out="Merge some of them.")
    for name in names:
        if not (isinstance(name, str) and _NAME.fullmatch(name) and len(name) <= limits.NAME):
            article = "an" if what[0] in "aeiou" else "a"
            raise ScenarioError(
                f"{checks.shown(name)} cannot name {article} {what}: start with a letter, and use "
                f"up to {limits.NAME} letters, digits, spaces, hyphens and underscores."
            )


def _refuse_taken(what: str, name: str, form: str, uses: dict[str, set[str]]) -> None:
    for use, taken in uses.items():
        if form in taken:
            raise ScenarioError(
                f"The {what} {name!r} clashes with {use} of that name: rename the {what}."
            )
