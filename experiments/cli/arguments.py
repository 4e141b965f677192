"""Command-line text, turned into the arguments of the library."""

import importlib
import importlib.util
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from frsir import ScenarioError
from frsir.reading.values import parse_value

if TYPE_CHECKING:
    from frsir import Scenario


def scenario_from(
    source: str,
    assignments: list[str] | None,
    population: str | None = None,
    *,
    continuous: bool = False,
) -> "Scenario":
    from frsir import Scenario
    from frsir.reading.scenario_files import read_scenario

    changes = {key: value(text) for key, text in pairs("--set", assignments, "dt=0.01").items()}
    if population is not None:
        changes["population"] = value(population)
    if continuous:
        # Sibuya stands for its limit there, which has no largest dt.
        law = read_scenario(source).get("recovery")
        name = changes.get(
            "recovery.law", law.get("law", "sibuya") if isinstance(law, dict) else ""
        )
        if str(name).lower() == "sibuya":
            changes.pop("recovery.initial_cases", None)
            changes["recovery.law"] = "mittag-leffler"
    return Scenario.load(source, changes)


def value(text: str | None) -> Any:
    return None if text is None else parse_value(text)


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
    return [parse_value(item) for item in items]


def populations(texts: list[str] | None) -> list[Any] | None:
    return values("--population", ",".join(texts)) if texts else None


def pairs(option: str, texts: list[str] | None, example: str) -> dict[str, str]:
    found = {}
    for text in texts or ():
        key, equals, rest = text.partition("=")
        key = key.strip().lower()
        if not (key and equals and rest.strip()):
            raise ScenarioError(f"{option} {text}: write it as in {option} {example}.")
        if key in found:
            raise ScenarioError(f"{option} names {key} twice: keep one.")
        found[key] = rest
    return found


def precision(texts: list[str] | None) -> dict[str, Any] | None:
    targets = pairs("--precision", texts, "peak=0.5")
    # Outcomes such as final_S have the only capitals among the names.
    return {
        re.sub(r"_[sir]$", lambda end: end[0].upper(), key): value(text)
        for key, text in targets.items()
    } or None


def engine(text: str) -> Any:
    """A built-in engine's name as it is, or the object that FILE.py:NAME or MODULE:NAME names."""
    home, colon, name = text.rpartition(":")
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
