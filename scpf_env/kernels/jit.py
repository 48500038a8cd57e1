"""How kernels are compiled and cached.

Kernels allocate nothing: their callers pass every array in. That lets Numba drop reference counting, which otherwise
costs more than the work itself when small functions pass named tuples of arrays around. They do not check bounds.

This is the only file that uses Numba's internals. Each use only saves time, and has a public fallback.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

from scpf_env.support.cache import cache_folder, log, source_digest

_F = TypeVar("_F", bound=Callable[..., Any])


def _internal(module: str, name: str) -> Any:
    """One of Numba's internals, or None if this version lacks it."""
    try:
        return operator.attrgetter(name)(importlib.import_module(module))
    except (ImportError, AttributeError):
        return None


def _known(**options: bool) -> dict[str, bool]:
    """Those of some undocumented options that this version takes."""
    return {name: on for name, on in options.items() if _internal("numba.core.cpu", f"CPUTargetOptions.{name}")}


_njit: Any = functools.partial(numba.njit, error_model="numpy", **_known(_nrt=False, no_cfunc_wrapper=True))
_FunctionCache: Any = _internal("numba.core.caching", "FunctionCache")


class _ForgivingCache(_FunctionCache or object):  # type: ignore[misc]
    """Numba's cache, except that a damaged or unwritable one means compiling again, not failing."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            compiled = super().load_overload(sig, target_context)
        except Exception:
            compiled = None
            with contextlib.suppress(OSError):
                self.flush()
        if compiled is None:
            log.info("Compiling %s (once; it is then cached)", getattr(self, "_py_func", kernel).__name__)
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: _F) -> _F:
    """Compile an entry point that Python calls. It releases the GIL, and is cached on disk.

    Numba notices edits only to a function's own file, so the cache folder is named after all kernels' source.
    """
    dispatcher = _njit(nogil=True)(function)
    config: Any = numba.config
    shared = config.CACHE_DIR
    config.CACHE_DIR = str(cache_folder() / f"kernels-{source_digest('kernels/*.py')}")
    with contextlib.suppress(RuntimeError):  # no folder can be written
        if _FunctionCache and hasattr(dispatcher, "_cache"):
            dispatcher._cache = _ForgivingCache(function)
        else:
            dispatcher = _njit(nogil=True, cache=True)(function)
    config.CACHE_DIR = shared
    return cast(_F, dispatcher)


def unchecked(entry_point: Any, *examples: Any) -> Callable[..., None]:
    """A kernel for arguments of exactly the types of `examples`. Checking them takes a tenth of one small step."""
    compiled = hasattr(entry_point, "compile") and entry_point.compile(tuple(map(numba.typeof, examples)))
    return compiled if callable(compiled) else entry_point


def inline(function: _F) -> _F:
    """Compile a small function that only kernels call: once, and not again for each constant that it is given."""
    dispatcher = _njit(**_known(forceinline=True, no_cpython_wrapper=True))(function)
    resolve = getattr(dispatcher, "get_call_template", None)
    plain = _internal("numba.core.types", "unliteral")
    if resolve and plain:
        dispatcher.get_call_template = lambda args, keywords: resolve(tuple(map(plain, args)), keywords)
    return cast(_F, dispatcher)


def view(function: _F) -> _F:
    """Compile a function that returns part of an array. With no reference counts, it is pasted into its caller."""
    return cast(_F, numba.njit(inline="always")(function))


@intrinsic
def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        from llvmlite import ir

        declare = _internal("numba.core.cgutils", "get_or_insert_function")
        if declare and hasattr(context, "make_array"):
            pointer = ir.IntType(8).as_pointer()
            integer = ir.IntType(32)
            data = context.make_array(array)(context, builder, args[0]).data
            address = builder.bitcast(builder.gep(data, [args[1]]), pointer)
            kind = ir.FunctionType(ir.VoidType(), [pointer, integer, integer, integer])
            builder.call(declare(builder.module, kind, "llvm.prefetch.p0"), [address, *map(integer, (0, 3, 1))])

    return numba.void(array, index), generate


prefetch: Any = _prefetch
"""`prefetch(array, index)` asks the processor to start loading an entry of a flat array. It changes no result."""
