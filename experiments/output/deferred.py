"""Fields of a result that are built only when they are first used."""

from collections.abc import Callable
from typing import Any


class Deferred:
    """In place of a field's value: what makes it."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self.make = make


class MayBeDeferred:
    """As the default of a dataclass's field, this lets the field take a Deferred."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            raise AttributeError(self.name)  # so the field has no default
        value = vars(instance)[self.name]
        if isinstance(value, Deferred):
            value = vars(instance)[self.name] = value.make()
        return value

    def __set__(self, instance: Any, value: Any) -> None:
        vars(instance)[self.name] = value
