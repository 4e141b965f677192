"""A whole fit in a scenario file, under [fit]."""

import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from experiments.priors import dotted_keys, law_from_text
from experiments.studies.fitting.observed import Observed
from frsir import ScenarioError, checks
from frsir.checks import plain
from frsir.errors import about, unknown
from frsir.reading.options import OPTIONS, is_choice
from frsir.scenarios.files import read_section

OPTIONS_OF_A_FIT = (
    *("method", "starts", "replicates", "particles"),
    *("chains", "samples", "effective_samples", "seed"),
)
_OF_A_SERIES = tuple(each.name for each in fields(Observed))


def read_fit(source: str | os.PathLike[str]) -> dict[str, Any]:
    """The arguments of `fit` that the file gives, with its series as "counts"."""
    section = read_section(source, "fit")
    with about(f"{source}, [fit]"):
        found = _known(section, (*OPTIONS_OF_A_FIT, "series", "free"))
        for key in found.keys() & {"series", "free"}:
            if not isinstance(found[key], Mapping):
                raise ScenarioError(f"{key} must be a section, such as [fit.{key}].")
        if "seed" in found:  # a file's numbers are read as floats
            found["seed"] = checks.whole("seed", found["seed"], least=0)
        found["free"] = dict(dotted_keys(found.get("free", {})))
        series = found.pop("series", {})
        found["counts"] = {
            n: series_from(n, keys, Path(source).parent) for n, keys in series.items()
        }
    return found


def series_from(name: str, section: Any, folder: Path) -> Observed:
    """A table's options may stand beside the series' own keys."""
    if not isinstance(section, Mapping):
        raise ScenarioError(
            f"{name} = {checks.shown(section)} is no series: give each its keys under a name, as "
            "in "
            'the section [fit.series.cases] with file = "cases.csv" and observe = "incidence".'
        )
    with about(f"Series {name!r}"):
        keys = _known(section, (*_OF_A_SERIES, *OPTIONS))
        table = {key: keys.pop(key) for key in OPTIONS if key in keys}
        if ("counts" in keys) == ("file" in table):
            raise ScenarioError("Give either a file, or counts as rows of a time and a count.")
        if "observe" not in keys:
            raise ScenarioError("observe is missing: say which compartment or flow was counted.")
        counts: Any = keys.get("counts")
        if table or isinstance(counts, str):
            counts = (counts if is_choice(counts) else {"file": counts}) | table
        keys["counts"] = counts
        for key in keys.keys() & {"counts", "tested"}:
            if is_choice(keys[key]) and isinstance(keys[key]["file"], str):
                keys[key] = keys[key] | {"file": folder / keys[key]["file"]}
        return Observed(**keys | {"delay": delay_from(keys.get("delay"))})


def delay_from(value: Any) -> Any:
    return law_from_text(value) if isinstance(value, str) else value


def _known(section: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    for key in section:
        if plain(key) not in keys:
            error = unknown("key", key, keys)
            raise ScenarioError(f"{error} The scenario's own keys belong above any section.")
    return {plain(key): value for key, value in section.items()}
