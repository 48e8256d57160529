"""Errors that name a user's mistake and its cure."""

import math
import warnings
from collections.abc import Iterable
from importlib.util import find_spec
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """Bad input. The command line prints its message as one line."""


class UnknownKeywordError(InputError, TypeError):
    """Also a `TypeError`, in Python's words: libraries such as TorchRL probe for keywords and expect that."""


class ActionError(InputError):
    """An action holds NaN or infinity. Where `play` raises it, `episode` is the record up to there."""

    episode: Any = None


class ScoreWarning(UserWarning):
    """A score may not mean what it seems to. These stand in results and reports too."""


class SolverError(InputError):
    """The actions drove a plant to where its solver fails."""


class NotConvergedError(InputError):
    """An optimiser found no optimum for the problem as it was posed."""


class NewerFormatError(InputError):
    """A later release wrote this file."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def unknown(kind: str, name: object, valid: Iterable[object]) -> InputError:
    return InputError(f"unknown {kind} {name!r}; choose from: {', '.join(map(str, valid))}")


def number_in(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)


def integer_in(name: str, value: Any, low: int, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}")
    return int(value)


def warn_of_score(message: str) -> None:
    warnings.warn(message, ScoreWarning, stacklevel=2)


def require_extra(extra: str, module: str, purpose: str, instead: str = "") -> None:
    if find_spec(module) is None:
        raise MissingExtraError(
            f"{purpose} needs {module}, from the extra '{extra}': run pip install \".[{extra}]\" in a clone of battgym"
            + (f", or {instead}" if instead else "")
        )
