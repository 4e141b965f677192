"""The cases of `frsir compare`, from its scenarios, engines and --case options."""

import warnings
from pathlib import Path
from typing import Any

from experiments.cli import arguments
from experiments.cli.terminal import require
from frsir.errors import HeldKeyWarning


def cases(
    sources: list[str],
    engines: list[str],
    changes: list[str],
    own_changes: list[str],
    population: str | None,
) -> dict[str, Any]:
    """The arguments of `compare` that say what each case is."""
    require(
        len(sources) == 1 or len(engines) == 1,
        "Compare several scenarios or several engines, and not both at once.",
    )
    found: dict[str, tuple[str, str]] = {}
    for text in sources if len(engines) == 1 else engines:
        name, given = _named(text)
        require(name not in found, f"Two cases are called {name}: name each, as in a={given}.")
        found[name] = (
            (given, _named(engines[0])[1]) if len(engines) == 1 else (_named(sources[0])[1], given)
        )

    assignments = {name: list(changes) for name in found}
    for text in own_changes:
        name, _, assignment = text.partition(":")
        require(
            bool(name) and "=" not in name and "=" in assignment,
            f"--case {text}: write it as in --case milder:recovery.alpha=0.9.",
        )
        found.setdefault(name, next(iter(found.values())))
        key = assignment.partition("=")[0].strip().lower()
        kept = assignments.get(name, changes)
        assignments[name] = [each for each in kept if each.partition("=")[0].strip().lower() != key]
        assignments[name].append(assignment)

    loaded = {text: arguments.engine(text) for _, text in found.values()}
    has_own = any(map(callable, loaded.values()))
    scenarios: dict[str, Any] = {}
    for name, (source, engine) in found.items():
        own = assignments[name]
        # The comparison says by case what a held key undoes.
        with warnings.catch_warnings(
            action="ignore" if scenarios else None, category=HeldKeyWarning
        ):
            scenarios[name] = arguments.scenario_from(source, own, population, engine=engine)
    return {
        "scenarios": _at_one_step(scenarios, found, assignments),
        "engine": {name: loaded[engine] for name, (_, engine) in found.items()},
        # A built-in engine beside the user's own is spared the parameters that --set gives to all.
        "parameters": {
            name: arguments.parameters(
                [
                    each
                    for each in assignments[name]
                    if callable(loaded[engine]) or not has_own or each not in changes
                ]
            )
            for name, (_, engine) in found.items()
        },
    }


def _at_one_step(
    scenarios: dict[str, Any],
    sources: dict[str, tuple[str, str]],
    assignments: dict[str, list[str]],
) -> dict[str, Any]:
    """Where frsir chose every dt, all cases take the smallest, so that their runs are paired."""
    from frsir.scenarios.files import read_scenario

    steps = {each.dt for each in scenarios.values()}
    if len(steps) == 1 or len({each.t_end for each in scenarios.values()}) > 1:
        return scenarios
    keys = {text.partition("=")[0].strip().lower() for own in assignments.values() for text in own}
    if "dt" in keys or any("dt" in read_scenario(source) for source, _ in sources.values()):
        return scenarios
    return {name: each.changed({"dt": min(steps)}) for name, each in scenarios.items()}


def _named(text: str) -> tuple[str, str]:
    name, equals, given = text.partition("=")
    if name and equals and not Path(text).exists():
        return name, given
    return (text.rpartition(":")[2] if ".py:" in text else Path(text).stem), text
