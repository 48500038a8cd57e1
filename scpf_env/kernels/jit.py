"""How kernels are compiled and cached.

Kernels allocate nothing: their callers pass every array in. That lets Numba drop reference counting, which otherwise
costs more than the work itself when small functions pass named tuples of arrays around. They do not check bounds.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import caching, cgutils
from numba.extending import intrinsic

from scpf_env.cache import cache_folder, log, source_digest

_F = TypeVar("_F", bound=Callable[..., Any])
_njit: Any = functools.partial(numba.njit, _nrt=False, error_model="numpy", no_cfunc_wrapper=True)


class _ForgivingCache(caching.FunctionCache):
    """Numba's cache, except that a damaged or unwritable one means compiling again, not failing."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            compiled = super().load_overload(sig, target_context)
        except Exception:
            compiled = None
            with contextlib.suppress(OSError):
                self.flush()
        if compiled is None:
            log.info("Compiling %s (once; it is then cached)", self._py_func.__name__)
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
    shared, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder() / f"kernels-{source_digest('kernels')}")
    with contextlib.suppress(RuntimeError):  # no folder can be written
        dispatcher._cache = _ForgivingCache(function)
    config.CACHE_DIR = shared
    return cast(_F, dispatcher)


def unchecked(entry_point: Any, *examples: Any) -> Callable[..., None]:
    """A kernel for arguments of exactly the types of `examples`. Checking them takes a tenth of one small step."""
    return entry_point.compile(tuple(map(numba.typeof, examples)))


def inline(function: _F) -> _F:
    """Compile a small function that only kernels call: once, and not again for each constant that it is given."""
    dispatcher = _njit(forceinline=True, no_cpython_wrapper=True)(function)
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: resolve(tuple(map(numba.types.unliteral, args)), keywords)
    return cast(_F, dispatcher)


def view(function: _F) -> _F:
    """Compile a function that returns part of an array. With no reference counts, it is pasted into its caller."""
    return cast(_F, numba.njit(inline="always")(function))


@intrinsic
def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, cgutils.int32_t(0), cgutils.int32_t(3), cgutils.int32_t(1)])

    return numba.void(array, index), generate


prefetch: Any = _prefetch
"""`prefetch(array, index)` asks the processor to start loading an entry of a flat array. It changes no result."""
