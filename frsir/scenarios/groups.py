"""Groups, values that differ between them, and who meets whom."""

import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from frsir import checks, limits
from frsir.checks import Floats
from frsir.errors import ScenarioError, about, unknown
from frsir.model.rates import scaled
from frsir.reading.account import account_of, with_account
from frsir.reading.group_tables import CONSTANT_CONTACTS, read_counts, read_matrix
from frsir.reading.options import is_choice, is_table_source
from frsir.scenarios.names import check_labels

Groups = tuple[str, ...]

_TABLE_KEYS = ("times", "values", "file")
_FAR_FROM_RECIPROCAL = 0.1


class Frozen(Mapping[str, Any]):
    """A mapping that cannot change, as befits a part of a frozen scenario."""

    def __init__(self, items: Any = ()) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __or__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**self, **other}

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Frozen):  # the order decides where births go, and what a seed gives
            return list(self.items()) == list(other.items())
        return self._items == other

    def __hash__(self) -> int:
        return hash(tuple(self.items()))

    def __repr__(self) -> str:
        return repr(self._items)


class ByGroup(Frozen):
    """One value for each group, in the groups' order."""


class Contacts(tuple[tuple[float, ...], ...]):
    """A contact matrix that has been checked."""


def group_name(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, numbers.Real) else str(value)


def as_groups(value: Any) -> Groups:
    if value is None:
        return ()
    if isinstance(value, str | Mapping | set) or not np.iterable(value):
        raise ScenarioError(
            f'groups = {checks.shown(value)}: give a list of names, such as ["young", "old"].'
        )
    groups = tuple(map(group_name, value))
    checks.whole("The number of groups", len(groups), least=0, most=limits.GROUPS)
    for name in groups:
        is_plain = name.isprintable() and name == name.strip() and not set(name) & set("[]")
        if not (is_plain and 0 < len(name) <= limits.NAME) or name in _TABLE_KEYS:
            raise ScenarioError(
                f"{checks.shown(name)} cannot name a group: use 1 to {limits.NAME} characters "
                f"without square brackets, and none of {', '.join(_TABLE_KEYS)}."
            )
        if [each.lower() for each in groups].count(name.lower()) > 1:
            raise ScenarioError(f"Two groups are called {name!r}: give each a name of its own.")
    return groups


def split_by_group(key: str, value: Any, groups: Groups, missing: Any = None) -> ByGroup | None:
    """The value for each group, or None if one value is meant for all.

    Groups are named in a mapping or a Series, or a list has one number for each in turn.
    """
    if hasattr(value, "to_dict") and np.ndim(value) == 1 and _names_groups(value.index, groups):
        value = value.to_dict()
    if isinstance(value, Mapping):
        if value.keys() & set(_TABLE_KEYS) or not _names_groups(value, groups):
            return None
        given = {group_name(name): each for name, each in value.items()}
    elif groups and isinstance(value, list | tuple | np.ndarray) and all(map(np.isscalar, value)):
        if len(value) != len(groups):
            raise ScenarioError(
                f"{key} has {len(value)} values for {len(groups)} groups: give one for each of "
                f"{', '.join(groups)}."
            )
        given = dict(zip(groups, value, strict=True))
    else:
        return None
    if not groups:
        raise ScenarioError(f"{key} is given by group, but there are none: list them in groups.")
    if others := [name for name in given if name not in groups]:
        raise unknown(f"group in {key},", others[0], groups)
    for name in groups:
        if name not in given and missing is None:
            raise ScenarioError(f"{key} has no value for the group {name!r}: give one, even if 0.")
    return ByGroup((name, given.get(name, missing)) for name in groups)


def _names_groups(keys: Any, groups: Groups) -> bool:
    """Keys that are numbers are the times of a table, unless they are text that names groups."""
    return any(isinstance(key, str) and (key in groups or not key[:1].isdigit()) for key in keys)


def for_each_group(value: Any, groups: Groups) -> list[Any]:
    return list(value.values()) if isinstance(value, ByGroup) else [value] * max(1, len(groups))


def each_value(value: Any, change: Any) -> Any:
    if isinstance(value, ByGroup):
        return ByGroup((name, change(each)) for name, each in value.items())
    return change(value)


def scaled_rates(rate: Any, factor: float) -> Any:
    """A rate, or each group's, times a factor."""
    return each_value(rate, lambda each: scaled(each, factor))


def as_people(people: Mapping[str, Any], groups: Groups) -> Frozen:
    """Each compartment's count. With groups, a plain count is shared out by their sizes."""
    given: dict[str, Any] = {}
    for name, value in people.items():
        key, account = f"people.{name}", account_of(value)
        if groups and isinstance(value, Mapping) and not is_choice(value):
            value = {group_name(group): count for group, count in value.items()}
        elif groups and (is_choice(value) or is_table_source(value)):
            with about(key):
                value, account = read_counts(value, groups)
            account.warn(key)
        parts = split_by_group(key, value, groups, missing=0)
        if parts is None:
            given[name] = checks.number(key, value)
        else:
            given[name] = ByGroup((g, checks.number(f"{key}.{g}", n)) for g, n in parts.items())
            with_account(given[name], account)
    if not groups:
        return Frozen(given)
    sizes = np.zeros(len(groups))
    for value in given.values():
        sizes += list(value.values()) if isinstance(value, ByGroup) else 0
    if len(groups) == 1:
        sizes[0] = 1
    if not sizes.all():
        raise ScenarioError(
            f"The group {groups[sizes.argmin()]!r} has nobody in it. Give some count by group, as "
            f"in people.{next(iter(people))} = {{{', '.join(f'{g} = 100' for g in groups[:3])}}}, "
            "or a larger population."
        )
    for name, value in given.items():
        if not isinstance(value, ByGroup):
            given[name] = ByGroup(zip(groups, (value * sizes / sizes.sum()).tolist(), strict=True))
    return Frozen(given)


def as_contacts(value: Any, groups: Groups, key: str = "contacts") -> Contacts | None:
    if value is None:
        return None
    if not groups:
        raise ScenarioError(f'{key} needs groups: name them, as in groups = ["young", "old"].')
    account = account_of(value)
    if is_choice(value) or is_table_source(value):
        with about(key):
            value, account = read_matrix(value, groups)
        account.warn(key)
    elif _changes_over_time(value, groups):
        raise ScenarioError(
            f"{key} is given as a function, by time or by setting. {CONSTANT_CONTACTS}. Give "
            f"{key} one number for each pair of groups."
        )
    elif isinstance(value, Mapping) and (rows := split_by_group(key, value, groups)):
        value = [for_each_group(split_by_group(f"{key}.{a}", rows[a], groups), ()) for a in rows]
    size = len(groups)
    if not np.iterable(value):
        raise ScenarioError(
            f"{key} = {checks.shown(value)}: give a matrix of {size} rows of {size}, or a file. To "
            "scale contacts, give an intervention a factor."
        )
    lengths = [np.size(row) for row in value]
    if lengths != [size] * size:
        found = f"{len(lengths)} rows of {' or '.join(map(str, sorted(set(lengths)))) or 0} values"
        raise ScenarioError(
            f"{key} has {found}, but {size} groups need {size} rows of {size}. Row a, column b "
            "is how many people of group b one person of group a meets. "
            f"{CONSTANT_CONTACTS}."
        )
    matrix = Contacts(checks.numbers(f"{key}[{a}]", row) for a, row in enumerate(value))
    return with_account(matrix, account)


def as_settings(value: Any, groups: Groups) -> Frozen | None:
    if value is None:
        return None
    if not isinstance(value, Mapping) or not value or is_choice(value):
        raise ScenarioError(
            f"contacts_by_setting = {checks.shown(value)}: give a matrix for each name, as in "
            '{home = "home.csv", school = "school.csv"}.'
        )
    check_labels("setting", list(value), limits.SETTINGS)
    return Frozen(
        (name, as_contacts(() if each is None else each, groups, f"contacts_by_setting.{name}"))
        for name, each in value.items()
    )


def _changes_over_time(value: Any, groups: Groups, depth: int = 0) -> bool:
    """Whether there is a function, a table by time or a third level anywhere in a matrix."""
    if callable(value) or hasattr(value, "times"):
        return True
    if isinstance(value, str) or not np.iterable(value):
        return False
    if depth == 2 or (isinstance(value, Mapping) and not _names_groups(value, groups)):
        return True
    if isinstance(value, Mapping) and value.keys() & set(_TABLE_KEYS):
        return True
    parts = value.values() if isinstance(value, Mapping) else value
    return any(_changes_over_time(part, groups, depth + 1) for part in parts)


def mixing(contacts: Contacts | None, sizes: Floats) -> Floats:
    """K_ab = contacts_ab·N/N_b. Without a matrix everyone meets everyone alike, and K = 1."""
    if contacts is None:
        return np.ones((len(sizes), len(sizes)))
    return np.array(contacts) * np.divide(sizes.sum(), sizes, np.ones_like(sizes), where=sizes > 0)


def reciprocity_notes(contacts: Contacts | None, sizes: Floats, groups: Groups) -> list[str]:
    """Group a's contacts with b should be as many as b's with a: N_a·c_ab = N_b·c_ba."""
    if contacts is None or not np.any(contacts):
        return []
    totals = sizes[:, None] * np.array(contacts)
    unmatched = np.abs(totals - totals.T).sum() / 2 / (totals.sum() or 1)
    if unmatched <= _FAR_FROM_RECIPROCAL:
        return []
    a, b = np.unravel_index((totals - totals.T).argmax(), totals.shape)
    return [
        f"The contact matrix is {unmatched:.0%} from reciprocal: {groups[a]!r} has more contacts "
        f"in all with {groups[b]!r} than the other way round. It is used as it is. Check that row "
        "a, column b is how many people of group b one person of group a meets."
    ]
