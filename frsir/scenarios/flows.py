"""The three ways from one compartment to another. A target of None leaves the population."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from frsir import checks
from frsir.errors import ScenarioError, unknown
from frsir.scenarios.everyday import HINTS


@dataclass(frozen=True)
class Infection:
    """People in `source` are infected by those in `by`.

    Under the scenario's `r0`, the rates say only how the infection flows compare, and a lone flow
    needs none.

    Args:
        source, target: the compartments that they leave and enter. With no target, they die.
        by: a compartment, a list of them, or a mapping to how infectious each is.
        infection_rate: for each pair of a susceptible person and a case, as a number, a table, a
            file or a function of time, or as one of those for each group.
        contact_rate: in place of that, the same times the population, or times the mean degree.

    Examples:
        >>> from frsir import Infection
        >>> Infection("S", "E", by={"I": 1, "E": 0.2}, contact_rate=0.4).by["E"]
        0.2
    """

    source: str
    target: str | None
    by: Any
    infection_rate: Any = None
    contact_rate: Any = None


@dataclass(frozen=True)
class Stay:
    """People leave `source` when a duration drawn from `law` is over.

    Args:
        source, target: the compartments that they leave and enter. With no target, they die.
        law: one of frsir's laws, a frozen `scipy.stats` law, or a law's keys as in a file.
        share: where several stays leave one compartment, each person picks one on entering, by
            their shares. It may be given by group.

    Examples:
        >>> from frsir import FixedDuration, Stay
        >>> Stay("I", "H", FixedDuration(5), share={"young": 0.01, "old": 0.2}).target
        'H'
    """

    source: str
    target: str | None
    law: Any
    share: Any = None


@dataclass(frozen=True)
class Move:
    """People leave `source` at a rate, however long they have been there.

    Args:
        source, target: the compartments that they leave and enter. With no target, they die.
        rate: per person, as a number, a table, a file or a function of time, or as one of those
            for each group.
        total_rate: in place of that, the people per unit of time in all, such as doses or imported
            cases, for as long as there are any in `source`. No stay may leave that compartment.

    Examples:
        >>> from frsir import Move
        >>> Move("R", "S", rate=1 / 200).rate
        0.005
    """

    source: str
    target: str | None
    rate: Any = None
    total_rate: Any = None


AnyFlow = Infection | Stay | Move

_FILE_KEYS = {"source": "from", "target": "to"}


def flow_settings(flow: Any) -> dict[str, Any]:
    """A flow by the keys of a file, but with its whole law under "law"."""
    if isinstance(flow, AnyFlow):
        values = {_FILE_KEYS.get(f.name, f.name): getattr(flow, f.name) for f in fields(flow)}
        return {k: v for k, v in values.items() if v is not None or not k.endswith("rate")}
    if not isinstance(flow, Mapping):
        raise ScenarioError(
            f"{checks.shown(flow)} is no flow: give an Infection, a Stay or a Move, or in a file "
            "a section such as [flows.recovery]."
        )
    settings = dict(flow)
    if isinstance(settings.get("law"), str):
        law = [key for key in flow if key not in ("from", "to", "share")]
        settings["law"] = {key: settings.pop(key) for key in law}
    return settings


def as_flow(flow: Any) -> AnyFlow:
    settings = {"to": None} | flow_settings(flow)
    is_infection = settings.keys() & {"by", "infection_rate", "contact_rate"}
    kind = Stay if "law" in settings else Infection if is_infection else Move
    keys = [_FILE_KEYS.get(each.name, each.name) for each in fields(kind)]
    kinds = (
        "An infection has by and infection_rate, a stay has a law, and a move has a rate or a "
        "total_rate."
    )
    for key in settings:
        if key in HINTS:
            raise ScenarioError(f"Unknown key {key!r}. {HINTS[key]}")
        if key not in keys:
            raise ScenarioError(f"{unknown('key', key, keys)} {kinds}")
    optional = {"share", "infection_rate", "contact_rate", "total_rate"}
    for key in keys:
        if key not in {*settings, *optional} and not (key == "rate" and "total_rate" in settings):
            raise ScenarioError(f"{key} is missing. Every flow has from. {kinds}")
    return kind(*(settings.get(key) for key in keys))  # type: ignore[arg-type]
