"""Compiling with Numba, and stopping compiled code at Ctrl-C."""

import functools
import hashlib
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from types import FunctionType
from typing import Any, TypeVar

import numpy as np
from llvmlite.binding import Linkage
from numba import njit
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numpy.typing import NDArray

from frsir import notices
from frsir.errors import warn
from frsir.installation import PACKAGES, source_digest

T = TypeVar("T")

# Compiled code cannot see a signal, so a long loop looks at a flag of this kind now and then.
Flag = NDArray[np.int64]

# Numba's passes for what no inner function has: closures, `with`, array expressions and the like.
_NEEDLESS = {
    "FindLiterallyCalls",
    "InlineClosureLikes",
    "InlineInlinables",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "WithLifting",
}
_uncached: list[str] = []
_twins: dict[Any, Callable[..., Any]] = {}


class _Announcer(event.Listener):
    """Numba has this event only where it finds no code in its cache."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.partition(".")[0] in PACKAGES:
            notices.notify(notices.COMPILING)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def compiler(**options: Any) -> Any:
    """A decorator like `njit` that keeps the machine code on disk, wherever it can."""

    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

    def compile_when_called(function: Callable[..., Any]) -> Any:
        try:
            return _tied_to_all_sources(njit(function, cache=True, **options))
        except RuntimeError:  # Numba found no folder that it may write to
            _uncached.append(function.__name__)
        if len(_uncached) == 1:
            warn(
                "There is no writable folder for compiled code, so each new process compiles it "
                "again. To avoid that wait, set NUMBA_CACHE_DIR to a folder that you can write to."
            )
        return njit(function, **options)

    return compile_when_called


def _tied_to_all_sources(compiled: Any) -> Any:
    """Numba looks only at a function's own file. After an upgrade that changed what it calls in
    another, it would go on running the earlier machine code."""
    with suppress(AttributeError):  # there is no cache where compiling is switched off
        cache = compiled._cache._cache_file
        cache._source_stamp = source_digest()
        cache._load_index = functools.partial(_index_or_none, cache._load_index)
        cache.save = functools.partial(_save_code_first, cache)
    return compiled


def _index_or_none(load: Callable[[], dict[Any, Any]]) -> dict[Any, Any]:
    """Numba unpickles its index before it checks the stamp. That fails, in any number of ways, if
    the index is damaged or names a type that an upgrade has renamed, moved or changed."""
    try:
        return load()
    except Exception:
        return {}


def _save_code_first(cache: Any, key: Any, code: Any) -> None:
    """Numba writes its index first, and numbers the files. After a failed write, or when two
    processes compile at once, that index could name another version's or other types' code."""
    types_and_processor = hashlib.sha256(repr(key[:2]).encode()).hexdigest()
    name = cache._data_name(int(types_and_processor[:12], 16))
    cache._save_data(name, code)
    cache._save_index(cache._load_index() | {key: name})


def has_empty_cache(compiled: Any) -> bool:
    """Whether this function has yet to be compiled, and would then be kept on disk."""
    try:
        return not compiled._cache._cache_file._load_index()
    except AttributeError:
        return False


def inner_compiler(**options: Any) -> Any:
    """The same for a function that only compiled code calls. The wrapper that would let Python
    call it is left out, since that often takes longer to compile than the function."""
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": _ForCallers}

    def compile_when_called(function: Callable[..., Any]) -> Any:
        compiled = njit(function, error_model="numpy", **options)
        if isinstance(compiled, CPUDispatcher):
            compiled.__class__ = _Inner
        return compiled

    return compile_when_called


class _ForCallers(Compiler):
    """Numba would optimise each inner function and make its machine code, and then do both again
    within each caller, at every depth. With this, only the outermost caller does."""

    def __init__(self, typing: Any, target: Any, library: Any, *more: Any) -> None:
        if library is None:
            library = _OnlyLinked(target.codegen(), "inner")
            library.enable_object_caching()
        super().__init__(typing, target, library, *more)

    def define_pipelines(self) -> list[Any]:
        pipelines: list[Any] = super().define_pipelines()
        for each in pipelines:
            each.passes = [step for step in each.passes if step[0].__name__ not in _NEEDLESS]
            each.finalize()
        return pipelines


class _OnlyLinked(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        if not hasattr(self, "_shared_module"):  # a Numba that links in another way
            super()._optimize_final_module()
            return
        defined = [each for each in self._final_module.functions if not each.is_declaration]
        for function in defined:
            if function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        self._shared_module = self._final_module.clone()
        for function in defined:  # LLVM makes no machine code for these
            function.linkage = Linkage.available_externally


class _Inner(CPUDispatcher):
    def __call__(self, *arguments: Any, **more: Any) -> Any:
        raise TypeError(f"Only compiled code can call {self.py_func.__name__}.")


def in_python(twin: Callable[..., Any]) -> Callable[[Any], Any]:
    """Give a compiled loop a twin in NumPy, for `interpreted` to call in its place."""

    def register(compiled: Any) -> Any:
        _twins[compiled] = twin
        return compiled

    return register


@functools.cache
def interpreted(compiled: Any) -> Callable[..., Any]:
    """The function and all that it calls as plain Python, which for a small job is quicker than
    compiling them."""
    if compiled in _twins or not isinstance(compiled, CPUDispatcher):
        return _twins.get(compiled, compiled)  # type: ignore[no-any-return]
    function = compiled.py_func
    names = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    called = {name: interpreted(f) for name, f in names.items() if isinstance(f, CPUDispatcher)}
    return FunctionType(function.__code__, function.__globals__ | called)


def new_flag() -> Flag:
    return np.zeros(1, np.int64)


def interruptible(work: Callable[[], T], stop: Flag) -> T:
    """Do the work on another thread, so that this one hears Ctrl-C and can raise `stop`."""
    if threading.current_thread() is not threading.main_thread():
        return work()
    done: Future[T] = Future()

    def run() -> None:
        try:
            done.set_result(work())
        except BaseException as error:
            done.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    try:
        thread.start()
        while thread.is_alive():  # on Windows a wait without end is deaf to Ctrl-C
            thread.join(0.2)
    except BaseException:
        stop[0] = 1
        raise
    return done.result()
