"""One copy of each equation: plain Python for arrays and CasADi symbols, machine code inside a kernel."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeAlias, TypeVar

import numba
from numba.extending import register_jitable

Real: TypeAlias = Any  # a float, a NumPy array or a CasADi symbol
F = TypeVar("F", bound=Callable[..., Any])

INLINED = {"error_model": "numpy", "forceinline": True, "_nrt": False}
# The hash of each equation's file as it was imported: a later edit must not lend its name to this older code.
_EQUATIONS: dict[Callable[..., Any], str] = {}


def equation(function: F) -> F:
    """Leave `function` as Python, and let kernels call it. It may not allocate arrays."""
    _EQUATIONS[function] = _source(function.__code__.co_filename)
    return register_jitable(**INLINED)(function)


def kernel(function: F) -> F:
    """Compile `function` on its first call, and cache it on disk wherever the disk can be written."""
    # Numba notices edits to the kernel's own file only, and its index of one name is not safe to share between
    # processes that compile different closures. A name made from everything the kernel reaches mends both.
    function.__qualname__ = f"{function.__name__}_{_fingerprint(function)}"
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # no folder for the cache
        return numba.njit(nogil=True, error_model="numpy")(function)


def _fingerprint(function: Callable[..., Any]) -> str:
    reached: dict[Any, None] = {}
    _reach(function, reached)
    names = [f"{each.__module__}.{each.__qualname__}" for each in reached]
    sources = [_EQUATIONS.get(each) or _source(each.__code__.co_filename) for each in reached]
    return hashlib.sha256(" ".join([*names, *sources, _MODELS]).encode()).hexdigest()[:16]


def _source(file: str | Path) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest() if Path(file).is_file() else ""


def _reach(function: Any, reached: dict[Any, None]) -> None:
    reached[function] = None
    names = function.__code__.co_names
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    values += [function.__globals__.get(name) for name in names]
    values += [vars(module).get(name) for module in values if isinstance(module, ModuleType) for name in names]
    for value in values:
        if isinstance(value, FunctionType) and value in _EQUATIONS and value not in reached:
            _reach(value, reached)


# Kernels also read the constants and overloads of this folder, which no equation's file need show.
_MODELS = "".join(map(_source, sorted(Path(__file__).parent.glob("*.py"))))
