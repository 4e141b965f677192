"""Exports that are imported on first use, so that start-up pays only for what it needs."""

import importlib
import sys
from collections.abc import Callable, Mapping
from typing import Any

from frsir.installation import hidden_packages


def lazy_exports(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """`__getattr__` and `__dir__` for a package, given the module of each exported name."""

    def get(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        try:
            value = getattr(importlib.import_module(f"{package}.{homes[name]}"), name)
        except ImportError as error:
            if cause := hidden_packages():
                raise ImportError(cause) from error
            raise
        setattr(sys.modules[package], name, value)
        return value

    return get, lambda: sorted(homes)
