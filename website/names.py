"""The reference of the Python packages: a page for each name that they export."""

import importlib
import inspect
from typing import Any

from website.contents import toctree

PACKAGES = ("frsir", "meanfield", "experiments", "abm")

# The methods and properties that are promised to users, on whichever class has them. The others
# serve frsir itself. Plain attributes are public if the docstring of their class lists them.
MEMBERS = {
    "scenarios": "load replace scaled rounded resolved given accounts steps times "
    "as_compartments well_mixed",
    "laws and graphs": "sf breaks sample draw",
    "results": "save report plot replicates series died_out statistics gaps unused quantiles "
    "scenarios effects hub coverage finding best law block",
    "the Mesa model": "step count S I R now infection_ages infection_chance draw_births event_log "
    "reset_rng",
    "its agents": "infect recover die end_stay jump self_jump recovers draw_wait wait "
    "move_to neighbours infectiousness",
}


def public() -> dict[str, Any]:
    modules = map(importlib.import_module, PACKAGES)
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in modules
        for name in module.__all__
    }


def members(thing: type) -> list[str]:
    """The promised methods and properties that the class has from frsir, and not from Mesa."""
    own = [vars(base) for base in thing.__mro__ if base.__module__.split(".")[0] in PACKAGES]
    promised = " ".join(MEMBERS.values()).split()
    return [name for name in promised if any(hasattr(each.get(name), "__get__") for each in own)]


def place(name: str) -> str:
    """Classes stand apart, since some file systems cannot tell `Fit` from `fit`."""
    return f"api/{'classes' if inspect.isclass(public()[name]) else 'functions'}/{name}"


def overview() -> str:
    text, things = "", public()
    for package in PACKAGES:
        names = [name for name in things if name.startswith(f"{package}.")]
        text += f"\n## `{package}`\n\n{_summary(importlib.import_module(package))}\n\n"
        text += "| name | in short |\n|---|---|\n"
        for name in names:
            text += f"| {{py:obj}}`~{name}` | {_summary(things[name])} |\n"
        text += toctree(map(place, names))
    return text


def page(name: str) -> str:
    thing, (package, _, short) = public()[name], name.partition(".")
    text = f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: {package}\n\n"
    if not inspect.isclass(thing):
        return f"{text}.. autofunction:: {short}\n"
    text += f".. autoclass:: {short}\n"
    if listed := members(thing):
        text += f"   :members: {', '.join(listed)}\n"
    return text


def _summary(thing: Any) -> str:
    first = " ".join((inspect.getdoc(thing) or "").partition("\n\n")[0].split())
    return first.replace("|", r"\|")
