"""A short name for a function that changes with all that compiling it would freeze: its callees and its constants."""

import dis
import hashlib
import sys
from collections.abc import Callable, Iterator
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from battgym.errors import InputError

_LIBRARIES = {"numpy", "numba", "scipy", "casadi", *sys.stdlib_module_names}
# The hash of a function's file as it was imported: a later edit must not lend its name to this older code.
_SOURCES: dict[Callable[..., Any], str] = {}
_EQUATIONS: set[Callable[..., Any]] = set()
_OURS_BY_NAME = "ours by name"  # a mark among the things that a description has seen
_FIRST_USE: dict[Callable[..., Any], str] = {}


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def remember_source(function: Callable[..., Any]) -> str:
    if function not in _SOURCES:
        file = Path(function.__code__.co_filename)
        _SOURCES[function] = digest(file.read_bytes()) if file.is_file() else ""
    return _SOURCES[function]


def remember_equation(function: Callable[..., Any]) -> None:
    _EQUATIONS.add(function)
    remember_source(function)


def is_equation(function: Callable[..., Any]) -> bool:
    return function in _EQUATIONS


def fingerprint(*functions: Callable[..., Any]) -> str:
    return digest(" ".join(_describe(functions, (), {})).encode())


def users_fingerprint(*functions: Callable[..., Any]) -> str:
    """Of the user's code alone. Ours goes by its names, so that a new release does not pass for an edit of theirs."""
    return digest(" ".join(_describe(functions, (), {_OURS_BY_NAME: None})).encode())


def require_unchanged(*functions: Callable[..., Any]) -> None:
    """Refuse a user's equations whose constants have changed since their first use: this process has the old ones."""
    for each in _users_functions(functions):
        now = fingerprint(each)
        if _FIRST_USE.setdefault(each, now) != now:
            raise InputError(
                f"a constant that {each.__name__} reads has changed since it was compiled. Define the equations "
                "again, or put what varies in the task's config"
            )


def changeable_globals(*functions: Callable[..., Any]) -> Iterator[tuple[str, str, Any]]:
    """The lists, dicts and sets that a user's equations read: the equation's name, the global's, and its value."""
    for each in _users_functions(functions):
        if each in _EQUATIONS and "objmode" not in each.__code__.co_names:
            found = _globals_read(each).items()
            yield from ((each.__name__, name, value) for name, value in found if type(value) in (list, dict, set))


def _reached(functions: tuple[Callable[..., Any], ...]) -> list[FunctionType]:
    """These and all that they call."""
    reached: dict[Any, None] = {}
    list(_describe(functions, (), reached))
    return [each for each in reached if isinstance(each, FunctionType)]


def _users_functions(functions: tuple[Callable[..., Any], ...]) -> list[FunctionType]:
    return [each for each in _reached(functions) if not (each.__module__ or "").startswith("battgym.")]


def _describe(value: Any, names: tuple[str, ...], seen: dict[Any, None]) -> Iterator[str]:
    """`names` are those that the code at hand mentions, so the only attributes that it can read."""
    value = getattr(value, "py_func", value) if type(value).__module__.startswith("numba") else value
    if isinstance(value, FunctionType):
        yield from _describe_function(value, seen)
    elif type(value).__module__.startswith("numba") and hasattr(value, "__wrapped__"):  # an intrinsic or a ufunc
        yield from _describe(value.__wrapped__, names, seen)
    elif isinstance(value, np.ndarray | np.generic):
        yield f"{value.dtype}{value.shape}{digest(value.tobytes())}"
    elif isinstance(value, tuple):
        yield f"({len(value)}{getattr(value, '_fields', '')}"
        for each in value:
            yield from _describe(each, names, seen)
    elif isinstance(value, int | float | complex | str | bytes | slice | range | np.dtype | Enum | None):
        yield repr(value)
    elif isinstance(value, ModuleType | type):
        yield f"{value.__name__}{getattr(value, '_fields', '')}"
        home = value.__name__ if isinstance(value, ModuleType) else value.__module__
        if not _is_library(home) and (value, names) not in seen:
            seen[value, names] = None
            members = {**vars(value), **(value.__members__ if isinstance(value, type(Enum)) else {})}
            if home.startswith("battgym.") and isinstance(value, ModuleType):  # its names may have moved
                members = {name: getattr(value, name, None) for name in names}
            yield from _describe(tuple(members.get(name) for name in names), names, seen)
    else:
        yield str(getattr(value, "__name__", type(value).__name__))


def _describe_function(function: FunctionType, seen: dict[Any, None]) -> Iterator[str]:
    if _OURS_BY_NAME in seen and (function.__module__ or "").startswith("battgym."):
        yield function.__name__
        return
    # Not the qualified name, which `kernel` overwrites.
    yield f"{function.__module__}.{function.__name__}"
    if function in seen or _is_library(function.__module__ or ""):
        return
    seen[function] = None
    codes = list(_codes(function.__code__))
    names = tuple(dict.fromkeys(name for code in codes for name in code.co_names))
    # The code itself too, for a function that has no file or an outdated .pyc.
    yield from (remember_source(function), *names, *(code.co_code.hex() for code in codes))
    literals = [each for code in codes for each in code.co_consts]
    closed_over = [cell.cell_contents for cell in function.__closure__ or ()]
    found = _globals_read(function)
    read = [found.get(name) for name in names]
    yield from _describe((*literals, *closed_over, *read, function.__defaults__), names, seen)


def _globals_read(function: FunctionType) -> dict[str, Any]:
    """Not all that it mentions: `episode.cost` has nothing to do with a notebook's variable `cost`."""
    return {name: function.__globals__.get(name) for name in _global_names(function.__code__)}


@cache
def _global_names(outer: CodeType) -> frozenset[str]:
    steps = (step for code in _codes(outer) for step in dis.get_instructions(code))
    return frozenset(step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield from _codes(each)


def _is_library(module: str) -> bool:
    top = module.partition(".")[0]
    # A user's file may be named as a module of the standard library that is not in use, such as `code`.
    file = getattr(sys.modules.get(top), "__file__", None) or sys.base_prefix
    return top in _LIBRARIES and (top not in sys.stdlib_module_names or file.startswith(sys.base_prefix))
