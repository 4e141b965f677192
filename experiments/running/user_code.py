"""Users' own code as it stands in this process: its digest, and a copy for other processes."""

import dis
import functools
import hashlib
import importlib
import importlib.util
import os
import sys
import sysconfig
import threading
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from frsir.installation import HOME, PACKAGES

_OURS = tuple(f"{HOME / package}{os.sep}" for package in PACKAGES)
_LIBRARIES = tuple(sysconfig.get_path(each) for each in ("stdlib", "purelib", "platlib"))
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, np.generic, Path)
_DEEPEST = 12

_registering = threading.Lock()


def pickled(work: Any) -> bytes:
    """With users' modules by value, since a fresh import would lose what was set at run time."""
    with _registering:
        earlier = cloudpickle.list_registry_pickle_by_value()
        modules = [
            module
            for name, module in list(sys.modules.items())
            if name not in earlier and _is_users_module(module) and module.__name__ == name
        ]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            with suppress(Exception):  # such as a module that holds an open file
                return cloudpickle.dumps(work)
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
    return cloudpickle.dumps(work)


def code_digest(*subjects: Any) -> str:
    """Changes with the code, and with the class attributes, globals and closures that it reads.

    Comments, line numbers and libraries' insides do not count.
    """
    parts = _Walk().parts(subjects, 0)
    return hashlib.sha256("\0".join(parts).encode(errors="replace")).hexdigest()[:32]


def _is_users_file(path: Any) -> bool:
    if not isinstance(path, str) or not path.endswith(".py"):
        return False
    is_library = path.startswith(_LIBRARIES) or "site-packages" in path or "dist-packages" in path
    return not is_library and not path.startswith(_OURS)


def _is_users_module(module: Any) -> bool:
    return isinstance(module, types.ModuleType) and _is_users_file(vars(module).get("__file__"))


def _is_library(module_name: Any) -> bool:
    """A notebook's code, and code that was sent by value, may have no module at all."""
    module = sys.modules.get(module_name) if module_name != "__main__" else None
    return module is not None and not _is_users_module(module)


class _Walk:
    def __init__(self) -> None:
        self.seen: dict[int, Any] = {}

    def parts(self, value: Any, depth: int) -> Iterator[str]:
        if isinstance(value, _PLAIN):
            yield repr(value)
        elif isinstance(value, np.ndarray) and value.dtype != object:
            yield hashlib.sha256(value.tobytes()).hexdigest()
        elif depth > _DEEPEST:
            return
        elif isinstance(value, set | frozenset):
            yield from sorted("".join(_Walk().parts(each, depth + 1)) for each in value)
        elif isinstance(value, types.CodeType):
            yield value.co_code.hex()
            yield from self.parts((value.co_consts, value.co_names), depth)
        else:
            for each in self._contents(value, depth):
                yield from self.parts(each, depth + 1)

    def _contents(self, value: Any, depth: int) -> list[Any]:
        if isinstance(value, tuple | list):
            return list(value)
        if isinstance(value, dict | types.MappingProxyType):
            return [each for pair in value.items() for each in pair]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, types.ModuleType) or id(value) in self.seen:
            return []
        self.seen[id(value)] = value
        # The engine itself is looked into wherever it comes from.
        if isinstance(value, type):
            return self._of_class(value, inside=depth <= 1)
        if isinstance(value, types.FunctionType):
            return self._of_function(value, inside=depth <= 1)
        if _is_library(type(value).__module__) and not isinstance(value, types.SimpleNamespace):
            return [type(value).__name__]
        return [type(value), getattr(value, "__dict__", None)]

    def _of_class(self, kind: type, inside: bool) -> list[Any]:
        found: list[Any] = [kind.__name__]
        for each in kind.__mro__:
            package = each.__module__.partition(".")[0]
            subclassed = inside and package not in ("mesa", *sys.stdlib_module_names)
            if subclassed or package == "abm" or not _is_library(each.__module__):
                found.append(_attributes(vars(each)))
        return found

    def _of_function(self, function: types.FunctionType, inside: bool) -> list[Any]:
        if not inside and _is_library(function.__module__):
            return [function.__qualname__]
        codes = list(_nested(function.__code__))
        names = sorted({name for code in codes for name in code.co_names})
        read = [function.__globals__.get(name) for name in _operands(codes, "LOAD_GLOBAL")]
        read += filter(None, map(_users_module, _operands(codes, "IMPORT_NAME")))
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not filled yet
                read.append(cell.cell_contents)
        in_modules = [
            {name: vars(each)[name] for name in names if name in vars(each)}
            for each in read
            if _is_users_module(each)
        ]
        return [function.__code__, function.__defaults__, function.__kwdefaults__, read, in_modules]


def _attributes(namespace: Mapping[str, Any]) -> dict[str, Any]:
    """Less what Python adds to a class by itself, and at times of its own choosing."""
    return {
        name: value
        for name, value in sorted(namespace.items())
        if isinstance(value, types.FunctionType)
        or not (name.startswith(("__", "_abc_")) or isinstance(value, types.MemberDescriptorType))
    }


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _operands(codes: list[types.CodeType], operation: str) -> list[str]:
    steps = (step for code in codes for step in dis.get_instructions(code))
    return sorted({step.argval for step in steps if step.opname == operation})


def _users_module(name: str) -> types.ModuleType | None:
    """A module that a function imports only when it runs."""
    with suppress(Exception):  # the function will meet the same error, and report it
        spec = importlib.util.find_spec(name)
        if spec and _is_users_file(spec.origin):
            return importlib.import_module(name)
    return None
