"""Command-line text, turned into the arguments of the library."""

import importlib
import importlib.util
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from experiments.running.choices import ENGINES
from experiments.running.parameters import PREFIX, split_keys, with_parameters
from frsir import ScenarioError
from frsir.errors import unknown
from frsir.reading.values import parse_value

if TYPE_CHECKING:
    from frsir.scenarios.base import BaseScenario


def scenario_from(
    source: str,
    assignments: list[str] | None,
    population: str | None = None,
    *,
    continuous: bool = False,
    engine: str | None = None,
) -> "BaseScenario":
    from frsir import Scenario
    from frsir.scenarios.files import read_scenario

    changes, for_engine = _settings(assignments)
    if for_engine and engine is None:
        raise ScenarioError(
            f"engine.{next(iter(for_engine))} is for an engine of your own, and this command runs "
            "none: leave it out."
        )
    if population is not None:
        changes["population"] = value(population)
    if continuous or engine == "continuous":
        # Sibuya stands for its limit there, which has no largest dt.
        settings, lowered = read_scenario(source), {key.lower(): key for key in changes}
        stays = settings["flows"] if isinstance(settings.get("flows"), dict) else {}
        stays = {
            name: flow for name, flow in stays.items() if isinstance(flow, dict) and "law" in flow
        }
        if isinstance(settings.get("recovery"), dict):
            stays["recovery"] = settings["recovery"]
        for name, law in stays.items():
            key = lowered.get(f"{name}.law".lower(), f"{name}.law")
            is_replaced = name.lower() in lowered
            if (
                str(changes.get(key, law.get("law", "sibuya"))).lower() == "sibuya"
                and not is_replaced
            ):
                changes.pop(lowered.get(f"{name}.initial_cases".lower(), ""), None)
                changes[key] = "mittag-leffler"
    return Scenario.load(source, changes)


def parameters(assignments: list[str] | None) -> dict[str, Any]:
    """What --set engine.NAME=VALUE gives to the user's own engine."""
    return _settings(assignments)[1]


def _settings(assignments: list[str] | None) -> tuple[dict[str, Any], dict[str, Any]]:
    texts = pairs("--set", assignments, "dt=0.01")
    own, engines = split_keys(texts)
    changes = {key: value(text) for key, text in own.items()}
    return changes, {key: parameter(text) for key, text in engines.items()}


def parameter(text: str) -> Any:
    """Users' code checks no types, so 3 must be a whole number, and false no text that is true."""
    word = text.strip().lower()
    if re.fullmatch(r"-?[0-9]{1,100}", word):
        return int(word)
    return word == "true" if word in ("true", "false") else parse_value(text)


def value(text: str | None) -> Any:
    return None if text is None else parse_value(text)


def numbers(**given: Any) -> dict[str, Any]:
    """The options that were given, as numbers. What could never be right is refused here, before
    the heavy libraries load, and the library checks the rest."""
    from frsir import checks

    found = {key: value(each) if isinstance(each, str) else each for key, each in given.items()}
    found = {key: number for key, number in found.items() if number is not None}
    for key, number in found.items():
        if key == "seed":
            checks.seed_or_fresh(number)
        elif key in ("take_off", "reporting", "dispersion", "rounded_to", "mesa_up_to"):
            checks.number(key, number, positive=key != "mesa_up_to")
        else:
            checks.whole(key, number, least=int(key != "keep"))
    return found


def for_runs(
    engine_text: str, changes: list[str] | None, scheduler: str | None, **given: Any
) -> dict[str, Any]:
    """The arguments that every study with runs takes, and these numbers."""
    return numbers(**given) | {
        "engine": with_parameters(engine(engine_text), parameters(changes)),
        "scheduler": scheduler,
    }


def values(option: str, text: str) -> list[Any]:
    """Values between commas, where a comma inside brackets belongs to a table."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "[{") - (character in "]}")
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    if any(re.fullmatch(r"0\d\d", item) for item in items[1:]):
        joined = re.sub(r"(?<=\d),(?=\d{3}(?!\d))", "", text)
        raise ScenarioError(
            f"{option} {text}: a comma separates one value from the next here, so write numbers "
            f"without commas, as in {joined}."
        )
    parse = parameter if option.lower().startswith(f"--vary {PREFIX}") else parse_value
    return [parse(item) for item in items]


def populations(texts: list[str] | None) -> list[Any] | None:
    sizes = values("--population", ",".join(texts)) if texts else []
    return [numbers(population=size)["population"] for size in sizes] or None


def pairs(option: str, texts: list[str] | None, example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        key, equals, rest = text.partition("=")
        key = key.strip()
        if not (key and equals and rest.strip()):
            raise ScenarioError(f"{option} {text}: write it as in {option} {example}.")
        if key.lower() in map(str.lower, found):
            raise ScenarioError(f"{option} names {key} twice: keep one.")
        found[key] = rest
    return found


def prior(option: str, text: str) -> Any:
    """A law's text as it is, or bounds."""
    return text if "(" in text else values(option, text)


def uncertain(
    texts: list[str] | None,
    assignments: list[str] | None,
    population: str | None,
    of_cases: list[str] | None = None,
) -> Any:
    """With the keys that the command sets, so that no draw overrides those in silence."""
    from experiments.studies.uncertain.command import FromCommand

    if [text.lower() for text in texts or ()] == ["none"]:
        return False
    by_case: dict[str, list[str]] = {}
    for name, _, assignment in (text.partition(":") for text in of_cases or ()):
        by_case.setdefault(name, []).append(assignment.partition("=")[0].strip())
    set_keys = list(pairs("--set", assignments, "dt=0.01"))
    return FromCommand(_sources(texts or []), set_keys, population is not None, by_case)


def _sources(texts: list[str]) -> list[Any]:
    """What is no KEY=VALUE is a file or a folder."""
    saved = [text for text in texts if "=" not in text or Path(text).exists()]
    keys = pairs("--uncertain", [text for text in texts if text not in saved], "r0=2,3")
    for text in saved:
        if not Path(text).exists():
            raise ScenarioError(
                f"--uncertain {text}: there is no such file or folder. Name a table of draws or a "
                "saved fit, or give a key its bounds, as in --uncertain r0=2,3."
            )
    own = {
        k: Path(v) if Path(v).is_dir() else prior(f"--uncertain {k}", v) for k, v in keys.items()
    }
    return [*saved, own]


def precision(texts: list[str] | None) -> dict[str, Any] | None:
    targets = pairs("--precision", texts, "peak=0.5")
    return {key: value(text) for key, text in targets.items()} or None


def engine(text: str) -> Any:
    """A built-in engine's name as it is, or the object that FILE.py:NAME or MODULE:NAME names."""
    home, colon, name = text.rpartition(":")
    if not colon and text not in ENGINES:
        raise unknown("engine", text, ENGINES)
    if not colon:
        return text
    try:
        if not home.endswith(".py"):
            return getattr(importlib.import_module(home), name)
        spec = importlib.util.spec_from_file_location(f"frsir_engine_{Path(home).stem}", home)
        assert spec is not None and spec.loader is not None
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        sys.path.append(str(Path(home).resolve().parent))
        spec.loader.exec_module(module)
        return getattr(module, name)
    except Exception as error:
        raise ScenarioError(
            f"--engine {text} cannot be loaded ({error!r}): name a function or a FrSIRModel "
            "subclass as FILE.py:NAME."
        ) from error
