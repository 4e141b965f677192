"""Results on disk: a JSON manifest, CSV tables and NetCDF arrays (see docs/results.md)."""

import io
import json
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

from experiments.output.folders import recover, replacing
from experiments.output.ownership import MANIFEST, checkpoint_files, own_files, point_files
from frsir import FrsirWarning, ScenarioError
from frsir.reading.calendar import Calendar
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.migration import migrated
from frsir.scenarios.records import from_record, tabulated_keys, to_record

FORMAT = 3
_GROUPS = {"posterior": "posterior"}  # where ArviZ looks for its draws
_OWN_NAME = "name_in_frsir"

# A spreadsheet would run text that starts like a formula; an apostrophe keeps it text.
_FORMULA_START = r"^(?=[=+\-@\t\r'])"
# Before 3.1, pandas reads the last digit of a float exactly only if asked.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


class _Table(TypedDict):
    rows: int
    index: list[str]
    types: dict[str, str]
    dated: NotRequired[bool]


@dataclass
class _Manifest:
    format: int
    kind: str
    values: dict[str, Any]
    scenario: dict[str, Any] | None
    tabulated: list[str]
    tables: dict[str, _Table]
    arrays: list[str]


def save(folder: Path, kind: str, values: dict[str, Any], *, keep_points: bool) -> None:
    """Write a result's values in place of whatever frsir wrote there. The caller has the lock."""
    scenario = values.get("scenario")
    manifest = _Manifest(
        format=FORMAT,
        kind=kind,
        values={},
        scenario=scenario and to_record(scenario),
        tabulated=tabulated_keys(scenario) if scenario else [],
        tables={},
        arrays=[],
    )
    with replacing(folder, own_files(folder, points=not keep_points)) as staging:
        for name, value in values.items():
            if isinstance(value, pd.DataFrame):
                manifest.tables[name] = _write_table(value, staging / f"{name}.csv", scenario)
            elif hasattr(value, "to_netcdf"):
                _write_arrays(value, staging / f"{name}.nc")
                manifest.arrays.append(name)
            elif name != "scenario":
                manifest.values[name] = value
        text = json.dumps(vars(manifest), indent=1, ensure_ascii=False)
        (staging / MANIFEST).write_text(text + "\n", encoding="utf-8")


def read(folder: Path) -> tuple[str, dict[str, Any]]:
    """The kind of the result in a folder, and its values by name."""
    recover(folder)
    if not (folder / MANIFEST).is_file():
        way_out = (
            "Its run is unfinished: repeat the command with --resume (resume=True)."
            if checkpoint_files(folder) or point_files(folder)
            else "Name the folder that was given to save or --out."
        )
        raise ScenarioError(f"{folder} holds no {MANIFEST}. {way_out}")
    try:
        return _read(folder)
    except ScenarioError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise damaged(folder, error) from error


def damaged(folder: Path, cause: object) -> ScenarioError:
    return ScenarioError(
        f"The files in {folder} are damaged or incomplete ({cause}): restore them, or run again."
    )


def require_known_format(found: Any, folder: Path) -> None:
    if found > FORMAT:
        raise ScenarioError(
            f"{folder} has format {found}, and this frsir reads up to {FORMAT}: upgrade frsir."
        )


def scenario_in(record: Mapping[str, Any]) -> BaseScenario:
    with warnings.catch_warnings(action="ignore", category=FrsirWarning):  # they are in its notes
        return from_record(record)


def migrate(record: Mapping[str, Any], saved_format: int) -> tuple[dict[str, Any], list[str]]:
    with warnings.catch_warnings(action="ignore", category=FrsirWarning):
        return migrated(record, saved_format)


def _read(folder: Path) -> tuple[str, dict[str, Any]]:
    raw = json.loads((folder / MANIFEST).read_text(encoding="utf-8-sig"))
    require_known_format(raw["format"], folder)
    manifest = _Manifest(**raw)
    values: dict[str, Any] = dict(manifest.values)
    if manifest.scenario is not None:
        record, notes = migrate(manifest.scenario, manifest.format)
        values["scenario"] = scenario_in(record)
        for case, earlier in values.get("records", {}).items():
            values["records"][case], of_case = migrate(earlier, manifest.format)
            notes += of_case
        values["notes"] = [*values["notes"], *dict.fromkeys(notes)]
    for name, layout in manifest.tables.items():
        values[name] = _read_table(folder / f"{name}.csv", layout)
    for name in manifest.arrays:
        import xarray as xr

        arrays = xr.load_dataset(folder / f"{name}.nc", engine="h5netcdf", group=_GROUPS.get(name))
        given = {key: each.attrs.pop(_OWN_NAME, key) for key, each in arrays.items()}
        values[name] = arrays.rename(given)
    if manifest.tabulated:
        values["notes"].append(
            f"Code is not saved, so {' and '.join(manifest.tabulated)} came back as a table of "
            "values on the time grid: the same discrete model, but not the same continuous one."
        )
    return manifest.kind, values


def lost_code(notes: Iterable[str]) -> str:
    """The keys whose code a result lost by being saved. Only its note outlasts a second saving."""
    found = (re.match("Code is not saved, so (.*) came back as a table", each) for each in notes)
    return " and ".join(match[1] for match in found if match)


def with_dates(table: pd.DataFrame, scenario: BaseScenario | None) -> pd.DataFrame:
    """A table by time with a last column of dates, if the scenario has a start_date."""
    calendar = scenario.calendar if scenario else Calendar()
    if not calendar.start or "time" not in table.index.names or "date" in table:
        return table
    return table.assign(date=calendar.dates(table.index.get_level_values("time").to_numpy(float)))


def as_plain_text(table: pd.DataFrame) -> pd.DataFrame:
    """With no cell that a spreadsheet would run as a formula."""
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    safe = table.copy()
    for name in texts:
        safe[name] = table[name].astype(str).str.replace(_FORMULA_START, "'", regex=True)
    return safe


def _write_table(plain: pd.DataFrame, path: Path, scenario: BaseScenario | None) -> _Table:
    table = with_dates(plain, scenario)
    index = [str(name) for name in table.index.names if name is not None]
    flat = table.reset_index(drop=not index)
    is_numeric = pd.api.types.is_numeric_dtype
    types = {str(name): str(flat[name].dtype) if is_numeric(flat[name]) else "str" for name in flat}
    if len(flat):
        as_plain_text(flat).to_csv(path, index=False, lineterminator="\n")
    return _Table(rows=len(flat), index=index, types=types, dated=table is not plain)


def _read_table(path: Path, layout: _Table) -> pd.DataFrame:
    empty = io.StringIO(",".join(layout["types"]))  # a table without rows has no file
    table = pd.read_csv(
        path if layout["rows"] else empty,
        dtype=dict(layout["types"]),
        keep_default_na=False,
        na_values={column: [""] for column, kind in layout["types"].items() if kind == "float64"},
        **_EXACT_FLOATS,
    )
    ends_whole = not layout["rows"] or _last_byte(path) == b"\n"
    if len(table) != layout["rows"] or list(table) != list(layout["types"]) or not ends_whole:
        raise ValueError(
            f"{path.name} should have {layout['rows']:,} whole rows of {list(layout['types'])}"
        )
    for column, kind in layout["types"].items():
        if kind == "str":
            table[column] = table[column].str.removeprefix("'")
    if layout.get("dated"):
        table = table.drop(columns="date")
    table = table.set_index(layout["index"]) if layout["index"] else table
    return table.copy()  # it was read as one block a column, of which pandas would warn


def _last_byte(path: Path) -> bytes:
    with path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        return file.read()


def _write_arrays(arrays: Any, path: Path) -> None:
    arrays = arrays.copy()
    # NetCDF reads a slash as a path, so a fraction slash stands in for it.
    renamed = {name: name.replace("/", "\u2044") for name in arrays if "/" in name}
    for name in renamed:
        arrays[name].attrs[_OWN_NAME] = name
    arrays = arrays.rename(renamed)
    packed = {"zlib": True, "complevel": 1, "shuffle": True}
    encoding = {name: packed for name, array in arrays.items() if np.size(array) > 1000}
    # HDF5 can crash the process when a disk fills under it; a plain write fails cleanly.
    path.write_bytes(
        arrays.to_netcdf(engine="h5netcdf", encoding=encoding, group=_GROUPS.get(path.stem))
    )
