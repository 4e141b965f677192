"""Every form of the argument `uncertain`, and a scenario file's section of that name."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from experiments.priors import dotted_keys, prior_of_key
from experiments.running.drawn_runs import DrawnScenarios
from experiments.running.draws import FIT, Draws, FromLaw, FromTable, Source, same_key
from experiments.running.parameters import split_keys
from experiments.studies.loading import load
from experiments.studies.uncertain import from_fits, overridden
from experiments.studies.uncertain.command import FromCommand
from experiments.studies.uncertain.own_changes import own_changes, takes_place_of
from frsir import ScenarioError, checks, limits
from frsir.checks import plain
from frsir.errors import about, silenced
from frsir.reading.draws import read_draws
from frsir.reading.options import is_choice
from frsir.reading.text import listed
from frsir.scenarios.base import BaseScenario, require_scenario
from frsir.scenarios.files import read_section
from frsir.scenarios.intervention_changes import is_moment

if TYPE_CHECKING:
    from experiments.studies.fitting.result import Fit

FROM = "from"
_SAME_IN_ALL_RUNS = ("t_end", "dt", "name", "time_unit", "start_date")


@dataclass
class Uncertain:
    sources: list[Source] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    accounts: dict[str, dict[str, Any]] = field(default_factory=dict)
    fit: "Fit | None" = None
    keys_of_cases: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.sources)

    @property
    def keys(self) -> list[str]:
        return [key for source in self.sources for key in source.keys]

    @property
    def draws(self) -> Draws:
        return Draws(self.sources)

    def of(self, scenario: BaseScenario) -> BaseScenario | DrawnScenarios:
        """What an ensemble runs."""
        if not self:
            return scenario
        return DrawnScenarios(scenario, self.draws).ready()

    def middle_of(self, scenario: BaseScenario) -> BaseScenario:
        """With each key at its median."""
        run = self.of(scenario)
        return run.middle().scenario if isinstance(run, DrawnScenarios) else run

    def replaced_by(self, keys: Iterable[str], scenario: BaseScenario) -> list[str]:
        """The keys that a value for one of these would replace, however either is spelled."""
        return [own for key in keys for own in self.keys if takes_place_of(scenario, key, own)]

    def leave_out(self, keys: list[str]) -> list[str]:
        """Returns all that went, since a fitted law goes whole."""
        left = {key for key in self.keys if same_key(key) in map(same_key, keys)}
        for source in self.sources:
            left.update(source.keys if source.is_law and left.intersection(source.keys) else ())
        gone = [key for key in self.keys if key in left]
        self.sources = [
            source.without(left) if isinstance(source, FromTable) else source
            for source in self.sources
            if not left.issuperset(source.keys)
        ]
        if not any(source.name == FIT for source in self.sources):
            self.fit = None
        return gone

    def for_scenario(self, scenario: BaseScenario) -> "Uncertain":
        """With the notes on where this one scenario is unlike the fit's."""
        if self.fit:
            own = [each for each in self.sources if each.name == FIT]
            changed = list(own_changes(self.fit.scenario, scenario, own))
            self.notes += from_fits.unused_values(self.fit, scenario, changed)
            self.notes += from_fits.beyond_the_fit(self.fit, scenario, self.keys)
        return self


def read_uncertain(given: Any, scenario: BaseScenario) -> Uncertain:
    """What is given adds to what the scenario's file says, and wins over it. False is nothing."""
    require_scenario(scenario)
    command = given if isinstance(given, FromCommand) else FromCommand(given, (), False, {})
    if command.given is False:
        return Uncertain()
    found = _of_file(scenario)
    # It knows the file's tables and fit, since a source's name seeds its draws.
    own = Uncertain(accounts=dict(found.accounts), fit=found.fit)
    if command.given is not None:
        with about("uncertain"):
            _add(own, command.given, scenario, Path())
    overridden.require_not_set(command, scenario, own.sources)
    own.notes += overridden.of_population(command, scenario, own.sources)
    before = found.sources
    own.notes += of_parted_rows(before, found.leave_out(found.replaced_by(own.keys, scenario)))
    sources = found.sources + own.sources
    fit = own.fit if any(source.name == FIT for source in sources) else None
    if fit:
        sources = from_fits.at_size_of(fit, scenario, sources)
    found = Uncertain(sources, found.notes + own.notes, own.accounts, fit, command.keys_of_cases)
    _require_drawable(found.keys)
    return found


def of_parted_rows(sources: Sequence[Source], apart: Sequence[str]) -> list[str]:
    """A note for each table or fit of which some keys are drawn, and these are not."""
    return [
        f"The draws of {listed(rest)} were made together with those of {listed(gone)}, and are "
        "used without them. So any correlation between them is lost, and the ranges may be too "
        "wide or too narrow."
        for source in sources
        if (gone := [key for key in source.keys if key in apart])
        and (rest := [key for key in source.keys if key not in apart])
    ]


def _of_file(scenario: BaseScenario) -> Uncertain:
    found = Uncertain()
    if not (written := scenario.uncertain_in_file):
        return found
    with about(f"{written.path}, [uncertain]"):
        _add(found, written.section, scenario, Path(written.path).parent)
    try:
        with silenced():
            as_written = scenario.from_settings(dict(written.settings), {})
    except ScenarioError:  # the changes complete the file
        as_written = scenario
    changed, before = list(own_changes(as_written, scenario, found.sources)), found.sources
    changed += [
        key for key in found.keys for own in written.set_since if takes_place_of(scenario, key, own)
    ]
    if gone := found.leave_out(changed):
        found.notes.append(
            f"The file gives {listed(gone)} as uncertain, but the scenario was changed there "
            "since. That change holds in every run, and nothing is drawn in its place."
        )
        found.notes += of_parted_rows(before, gone)
    if "population" in map(plain, written.set_since):
        keys = [key for source in found.sources if source.name != FIT for key in source.keys]
        found.notes += overridden.not_scaled(scenario, keys, "The file's population was changed")
    return found


def _add(found: Uncertain, given: Any, scenario: BaseScenario, folder: Path) -> None:
    if isinstance(given, pd.Series):
        if not isinstance(given.name, str):
            raise ScenarioError('The Series names no key: give it one, as with .rename("r0").')
        given = given.to_frame()
    kind = getattr(given, "kind", None) if not isinstance(given, pd.DataFrame) else None
    if isinstance(given, list | tuple):
        for each in given:
            _add(found, each, scenario, folder)
    elif kind == "fit":
        from_fits.add_fit(found, given)
    elif kind == "durations":
        from_fits.add_durations(found, given, scenario, None)
    elif isinstance(given, str | os.PathLike) and str(given).strip():
        _add_saved(found, folder / given, scenario)
    elif is_choice(given) and isinstance(given["file"], str):
        _add_table(found, given | {"file": folder / given["file"]}, scenario)
    elif isinstance(given, pd.DataFrame) or is_choice(given):
        _add_table(found, given, scenario)
    elif isinstance(given, Mapping):
        for key, value in _entries(given):
            _add_entry(found, key, value, scenario, folder)
    else:
        what = f"A saved {kind}" if kind else checks.shown(given)
        raise ScenarioError(
            f'{what} holds no draws. Give bounds or a law for each key, as in {{"r0": (2, 3)}}, a '
            "table with a column for each key, or the result of fit or fit_durations."
        )


def _entries(given: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in given.items():
        if plain(key) == FROM:
            yield FROM, value
        else:
            yield from dotted_keys({str(key).strip(): value})


def _add_entry(
    found: Uncertain, key: str, value: Any, scenario: BaseScenario, folder: Path
) -> None:
    if key == FROM:
        _add(found, value, scenario, folder)
        return
    is_text = isinstance(value, str) and bool(value.strip())
    if isinstance(value, os.PathLike) or (is_text and (folder / value).is_dir()):
        value = load(folder / value)
    if getattr(value, "kind", None) == "durations":
        from_fits.add_durations(found, value, scenario, key)
    elif same_key(key) in map(same_key, scenario.laws):
        raise ScenarioError(
            f"{key} is a whole law: give it the result of fit_durations, or name the law's keys, "
            f"as in {key}.mean."
        )
    else:
        prior = prior_of_key(key, value, scenario, is_cut=False)
        found.sources.append(FromLaw(name=key, keys=(key,), words=str(prior), prior=prior))


def _add_saved(found: Uncertain, path: Path, scenario: BaseScenario) -> None:
    if path.is_dir():
        _add(found, load(path), scenario, path)
    elif path.suffix.lower() != ".toml":
        _add_table(found, path, scenario)
    elif FROM in (section := read_section(path, "uncertain")) and _names_toml(section[FROM]):
        raise ScenarioError(f"{path} takes its draws from another .toml file: name that one.")
    elif not section:
        raise ScenarioError(f"{path} has no keys under a line [uncertain]: add them there.")
    else:
        _add(found, section, scenario, path.parent)


def _names_toml(sources: Any) -> bool:
    each_one = sources if isinstance(sources, list) else [sources]
    return any(str(each).lower().endswith(".toml") for each in each_one)


def _add_table(found: Uncertain, given: Any, scenario: BaseScenario) -> None:
    table = read_draws(given, scenario.calendar, is_moment)
    number = sum(key.startswith("draws") for key in found.accounts)
    name = f"draws {number + 1}" if number else "draws"
    words = f"the {len(table.rows):,} rows of {Path(table.account.source).name}"
    source = FromTable(name=name, keys=tuple(table.keys), words=words, rows=table.rows)
    of_series = [key for key in table.keys if from_fits.looks_of_series(key, scenario)]
    if of_series:
        found.notes.append(
            f"The draws of {' and '.join(of_series)} say how counts were observed, and do not bear "
            "on the runs."
        )
    if len(of_series) == len(table.keys):
        raise ScenarioError("No column of the table is a key of the scenario: add one.")
    found.sources.append(source.without(of_series))
    found.accounts[name] = table.account.to_dict()
    found.notes += table.account.warnings


def _require_drawable(keys: list[str]) -> None:
    checks.whole(
        "The number of uncertain keys",
        len(keys),
        least=0,
        most=limits.UNCERTAIN_KEYS,
        way_out="Fix some.",
    )
    spelled = list(map(same_key, keys))
    for key in split_keys(dict.fromkeys(keys))[0]:
        if same_key(key) in _SAME_IN_ALL_RUNS:
            raise ScenarioError(f"{key} cannot be uncertain, since all runs share it: sweep it.")
    for key in keys:
        if spelled.count(same_key(key)) > 1:
            raise ScenarioError(f"{key} is given as uncertain twice: keep one.")
