"""The account of a table: what was taken as what, and what was left out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, is_dataclass
from typing import Any, TypeVar

from frsir.errors import ScenarioError, warn
from frsir.reading.text import counted, listed

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Account:
    source: str
    rows: int  # that were used
    columns: dict[str, str] = field(default_factory=dict)  # by what each was taken as
    span: str = ""
    total: float | None = None
    total_of: str = ""
    steps: list[str] = field(default_factory=list)  # what was done to the rows
    left_out: list[str] = field(default_factory=list)
    # These serve while the table is in use, and are not saved.
    unit: str | None = None  # of its times, where they must be in the scenario's
    cautions: list[str] = field(default_factory=list)
    overlooked: list[str] = field(default_factory=list)  # columns of data, left out unasked
    how_to_name: str = ""

    @property
    def warnings(self) -> list[str]:
        if not self.overlooked:
            return self.cautions
        which = "column" if len(self.overlooked) == 1 else "columns"
        return [
            f"{self.source}: frsir took {_columns_in_words(self.columns)}, and left out the "
            f"{which} {listed(self.overlooked, most=30)}. {self.how_to_name}",
            *self.cautions,
        ]

    def warn(self, key: str) -> None:
        for text in self.warnings:
            warn(f"{key}: {text}")

    def to_dict(self) -> dict[str, Any]:
        saved = ("source", "rows", "columns", "span", "total", "total_of", "steps", "left_out")
        return {key: getattr(self, key) for key in saved}

    def __str__(self) -> str:
        text = f"{self.source}: {counted(self.rows, 'row')}"
        if self.span:
            text += f" {self.span}"
        if self.total is not None:
            text += f", with a total of {self.total:,.12g} {self.total_of}".rstrip()
        sentences = [text, *self.steps]
        if self.columns:
            sentences.insert(1, f"Taken: {_columns_in_words(self.columns)}")
        sentences.append(f"Left out: {'; '.join(self.left_out) or 'nothing'}")
        return ". ".join(sentences) + "."


def with_account(value: T, account: Account | None) -> T:
    """The account travels on the value that was read, so it lasts just as long as that is used."""
    if account is not None:
        object.__setattr__(value, "account", account)
    return value


def account_of(value: Any) -> Account | None:
    account = getattr(value, "account", None)
    return account if isinstance(account, Account) else None


def accounts_in(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Account]]:
    """The account of each table among a scenario's keys, by its dotted key."""
    for name, value in settings.items():
        key = f"{prefix}{name}"
        if account := account_of(value):
            yield key, account
        elif isinstance(value, Mapping):
            yield from accounts_in(value, "" if key == "flows" else f"{key}.")
        elif is_dataclass(value) and hasattr(value, "source"):  # a flow
            yield from accounts_in(vars(value), f"{key}.")


def require_unit(accounts: Mapping[str, Account], unit: str | None) -> None:
    for key, account in accounts.items():
        if unit and account.unit and account.unit != unit:
            raise ScenarioError(
                f"{key}: the times of {account.source} were read in {account.unit}s, but the "
                f"scenario's time_unit is {unit!r}. Give the table with its times in {unit}s, "
                "under a heading that says so."
            )


def _columns_in_words(columns: Mapping[str, str]) -> str:
    return listed(f"column {label} as the {role}" for role, label in columns.items())
