"""Exports that are imported on first use, so that start-up pays only for what it needs."""

import sys
from collections.abc import Callable
from typing import Any

import lazy_loader

from frsir.installation import hidden_packages


def lazy_exports(
    package: str, file: str
) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """`__getattr__`, `__dir__` and `__all__` for the exports in a package's `__init__.pyi`."""
    load, listed, names = lazy_loader.attach_stub(package, file)

    def get(name: str) -> Any:
        try:
            value = load(name)
        except ImportError as error:
            if cause := hidden_packages():
                raise ImportError(cause) from error
            raise
        setattr(sys.modules[package], name, value)
        return value

    return get, listed, names
