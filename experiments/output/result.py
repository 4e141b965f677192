"""The base of what the studies return. Each result can be shown, saved and reported."""

import functools
import io
import os
import platform
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from importlib import metadata
from pathlib import Path
from typing import Any, ClassVar, Self

import pandas as pd

from experiments.output import diagram, report, storage, style
from experiments.output.folders import claimed, refuse_overwrite
from experiments.output.locks import locked
from experiments.output.ownership import REPORT
from experiments.output.page import Page, Picture
from experiments.output.report import Shown
from experiments.output.scenario_words import has_named_flows
from frsir.errors import unknown
from frsir.reading.account import Account
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.records import to_record

KINDS: dict[str, type["BaseResult"]] = {}
_PRINT_FORMATS = ("pdf", "svg")


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in ("frsir", "numpy", "scipy", "numba", "mesa", "pandas", "xarray"):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BaseResult:
    """A study subclasses this with its own fields, and defines `page` and `pictures`."""

    kind: ClassVar[str]
    picture_names: ClassVar[tuple[str, ...]] = ()

    notes: list[str] = field(default_factory=list)
    # How each table was read, by its key or its part in a fit.
    accounts: dict[str, dict[str, Any]] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=lambda: dict(_versions()))

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS.setdefault(cls.kind, cls)

    def page(self, full: bool) -> Page:
        """What the result says. `full` adds what takes a while to compute, for reports."""
        raise NotImplementedError

    def pictures(self) -> Iterator[Picture]:
        """The plots of its report."""
        yield from ()

    def tables_for_papers(self) -> dict[str, pd.DataFrame]:
        """Tables that follow from the saved ones, which the report writes as CSV."""
        return {}

    def save(self, out: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the tables to a folder, for `load`. Only `force` replaces earlier results."""
        with claimed(Path(out), self.file_names(), force=force):
            self.save_in_claimed(Path(out))

    def report(
        self, out: str | os.PathLike[str], *, force: bool = False, formats: Sequence[str] = ()
    ) -> Path:
        """Write the plots and one self-contained HTML page to a folder; returns the page's path.

        With `formats` of "pdf" or "svg", each plot is also written at its size in a journal.
        """
        formats = [formats] if isinstance(formats, str) else list(formats)
        for form in formats:
            if form not in _PRINT_FORMATS:
                raise unknown("format", form, _PRINT_FORMATS)
        with locked(Path(out)):
            if not force:
                refuse_overwrite(Path(out), self._report_names())
            return report.write_report(
                Path(out), self._shown(full=True), self._all_pictures(), self._attachments(formats)
            )

    def save_in_claimed(self, folder: Path, *, keep_points: bool = False) -> None:
        """Save at the end of the work for which the folder was claimed."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        with locked(folder):
            storage.save(folder, self.kind, values, keep_points=keep_points)

    def as_json(self, **more: Any) -> str:
        """The result's values and main tables. What is NaN or infinite becomes null."""
        values = {
            name: getattr(self, name) for name, ending in self._endings().items() if not ending
        }
        if scenario := self._scenario():
            values["scenario"] = to_record(scenario)
        values |= self.page(False).numbers | more
        return report.as_json({"kind": self.kind} | values)

    def __repr__(self) -> str:
        return report.as_text(self._shown(full=False))

    def _repr_html_(self) -> str:
        return report.as_html_fragment(self._shown(full=False))

    @classmethod
    def from_stored(cls, values: dict[str, Any]) -> Self:
        """The result with these values by field, as `load` reads them from a folder."""
        values = {"accounts": {}} | values  # before format 3 there were none
        return cls(**{each.name: values[each.name] for each in fields(cls)})

    @classmethod
    def file_names(cls) -> list[str]:
        """Every file that saving and reporting this kind of result may write."""
        data = [f"{name}.{ending}" for name, ending in cls._endings().items() if ending]
        return [*data, *cls._report_names()]

    @classmethod
    def _endings(cls) -> dict[str, str]:
        """For each field, that of its file; "" for a value that the manifest holds."""
        arrays = {each.name: "nc" if "Dataset" in str(each.type) else "" for each in fields(cls)}
        return arrays | {each.name: "csv" for each in fields(cls) if each.type is pd.DataFrame}

    @classmethod
    def _report_names(cls) -> list[str]:
        return [REPORT, *(f"{name}.png" for name in (*cls.picture_names, diagram.NAME))]

    def _all_pictures(self) -> list[Picture]:
        return list(self.pictures())

    def _attachments(self, formats: Sequence[str]) -> dict[str, bytes]:
        found = {}
        for name, table in self.tables_for_papers().items():
            dated = storage.with_dates(table, self._scenario())
            found[f"{name}.csv"] = dated.to_csv(lineterminator="\n").encode()
        if formats:
            with style.for_print():
                for name, _, drawing in self._all_pictures():
                    for form in formats:
                        drawing.savefig(content := io.BytesIO(), format=form)
                        found[f"{name}.{form}"] = content.getvalue()
        return found

    def _scenario(self) -> BaseScenario | None:
        return None

    def _shown(self, full: bool) -> Shown:
        page = self.page(full)
        read = {f"{key}, as read": str(Account(**each)) for key, each in self.accounts.items()}
        return Shown(
            replace(page, facts=page.facts | read), self._scenario(), self.notes, self.versions
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(BaseResult):
    """The result of a study of one scenario."""

    scenario: BaseScenario

    def __post_init__(self) -> None:
        self.notes.extend(note for note in self.scenario.notes if note not in self.notes)
        for key, account in self.scenario.accounts.items():
            self.accounts.setdefault(key, account.to_dict())

    def _scenario(self) -> BaseScenario:
        return self.scenario

    def _all_pictures(self) -> list[Picture]:
        flows = [diagram.diagram(self.scenario.process)] if self._has_diagram() else []
        return [*self.pictures(), *flows]

    def _has_diagram(self) -> bool:
        return has_named_flows(self.scenario)
