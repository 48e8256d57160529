"""One copy of each equation: plain Python for arrays and CasADi symbols, machine code inside a kernel."""

import gc
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from battgym.fingerprint import digest, fingerprint, remember_equation, remember_source, require_unchanged
from battgym.models.deferred import DEFERRED
from battgym.progress import Wait

Real: TypeAlias = Any  # a float, a NumPy array or a CasADi symbol
F = TypeVar("F", bound=Callable[..., Any])

_COMPILING = "compiling the model, which is needed only once"
INLINED = {"error_model": "numpy", "forceinline": True, "no_cfunc_wrapper": True, "_nrt": False}


def equation(function: F) -> F:
    """Leave `function` as Python, and let kernels call it. It may not allocate arrays."""
    return _callable_from_kernels(function, INLINED)


def routine(function: F) -> F:
    """An equation that may make arrays and views of them. Only a kernel that allocates can call it."""
    return _callable_from_kernels(function, {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": True})


def _callable_from_kernels(function: F, options: dict[str, Any]) -> F:
    remember_equation(function)
    return register_jitable(**options, **DEFERRED if _is_ours(function) else {})(function)


def _is_ours(function: Callable[..., Any]) -> bool:
    return (function.__module__ or "").startswith("battgym.")


def kernel(function: F, allocates: bool = True) -> F:
    """Compile `function` on its first call, and cache it on disk wherever the disk can be written.

    A kernel that allocates no arrays compiles faster, and spares each call a count of references for each array.
    """
    remember_source(function)
    if not _is_ours(function):
        require_unchanged(function)
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=allocates)(function)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        compiled.compile = partial(_compile, compiled, compiled.compile)
    return compiled


@global_compiler_lock
def _compile(compiled: Any, usual: Callable[[Any], Any], signature: Any) -> Any:
    if isinstance(signature, tuple) and signature in compiled.overloads:
        return usual(signature)
    # Numba notices edits to the kernel's own file only. A name made from all that the kernel reaches mends that.
    function, was_collecting, wait = compiled.py_func, gc.isenabled(), Wait(_COMPILING)
    require_unchanged(function)
    function.__qualname__ = f"{function.__name__}_{fingerprint(function)}"
    with suppress(RuntimeError, OSError):  # no folder for the cache
        compiled._cache = _Cache(function, wait)
    gc.disable()  # Numba makes millions of objects that live on, so to look for garbage among them only costs time
    try:
        with wait:
            return usual(signature)
    finally:
        if was_collecting:
            gc.enable()


class _Cache(FunctionCache):
    """A cache that can only cost time. Numba's own raises on a damaged file or a full disk."""

    def __init__(self, function: Callable[..., Any], wait: Wait) -> None:
        super().__init__(function)
        self.wait = wait

    def _choose_file(self, signature: Any, codegen: Any) -> None:
        # Processes that add different entries to one index at once would give them the same number.
        name = f"{self._impl.filename_base}-{digest(repr((signature, codegen.magic_tuple())).encode())}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, self._impl.locator.get_source_stamp())

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # Numba's own holds a pickle of the closure, which differs between processes. The kernel's name covers that.
        return sig, codegen.magic_tuple()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self.wait.doing = "loading compiled code"
        try:
            self._choose_file(sig, target_context.codegen())
            return super().load_overload(sig, target_context)
        except Exception:
            with suppress(Exception):
                self.flush()
            return None
        finally:
            self.wait.doing = _COMPILING

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            self._choose_file(sig, data.codegen)
            super().save_overload(sig, data)
