"""One copy of each equation: plain Python for arrays and CasADi symbols, machine code inside a kernel."""

import gc
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from battgym.fingerprint import fingerprint, remember_equation, remember_source, require_unchanged
from battgym.progress import Activity

# These are private in Numba, and only save time. Under a version that has changed them, all compiles as usual.
try:
    from battgym.models.deferred import DEFERRED
except Exception:
    DEFERRED = {}
try:
    from numba.core.compiler_lock import global_compiler_lock
except ImportError:
    global_compiler_lock = lambda function: function  # noqa: E731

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
    if compiled is function:  # under NUMBA_DISABLE_JIT. Compiled code does not warn, and its random bits overflow
        return cast(F, np.errstate(all="ignore")(function))
    compiled.compile = partial(_compile, compiled, compiled.compile)
    return compiled


@global_compiler_lock
def _compile(compiled: Any, usual: Callable[[Any], Any], signature: Any) -> Any:
    if isinstance(signature, tuple) and signature in compiled.overloads:
        return usual(signature)
    # Numba notices edits to the kernel's own file only. A name made from all that the kernel reaches mends that.
    function, was_collecting, wait = compiled.py_func, gc.isenabled(), Activity(_COMPILING)
    require_unchanged(function)
    function.__qualname__ = f"{function.__name__}_{fingerprint(function)}"
    with suppress(Exception):  # no folder for the cache, or another Numba
        from battgym.models._kernel_cache import KernelCache

        compiled._cache = KernelCache(function, wait)
    gc.disable()  # Numba makes millions of objects that live on, so to look for garbage among them only costs time
    try:
        with wait:
            return usual(signature)
    finally:
        if was_collecting:
            gc.enable()
