"""An agent's gains as one vector, in which a step of 0.1 is a change of about a tenth."""

from collections.abc import Mapping
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from battgym.errors import InputError, number_in, unknown

_FINER = 0.6
_MOST_FACTOR = 1000.0  # by which a gain without a range may grow or shrink


class Space:
    """A gain keeps its sign and moves by factors, unless its range takes in zero.

    Without `ranges`, it searches every float that is not zero. With them, it searches those that they name.
    """

    def __init__(self, start: Mapping[str, Any], ranges: Mapping[str, Any] | None) -> None:
        self.start = dict(start)
        chosen = {name: None for name in start if _is_gain(start[name])} if ranges is None else ranges
        self.shapes, entries, patterns = {}, [], []
        for name, ends in chosen.items():
            if name not in start:
                raise unknown("gain", name, start)
            values = np.array(start[name])
            if values.dtype.kind not in "if":
                raise InputError(f"the gain {name} must start at a number or an array of them, not {start[name]!r}")
            self.shapes[name] = values.shape
            entries += [_entry(name, float(each), ends) for each in values.ravel()]
            patterns.append(_smooth_patterns(values.shape) if ends is None else np.eye(values.size))
        if not entries:
            raise InputError("this agent shows no gains to tune: name its keywords and their first values, as start=")
        self.first, self.scales, self.low, self.high = np.array(entries).T
        self.patterns = block_diag(*patterns)
        self.wholes = np.cumsum([0, *map(len, patterns[:-1])])  # for each gain, the entry that moves it as a whole

    def gains_at(self, point: np.ndarray) -> dict[str, Any]:
        moved = self.patterns @ point
        values = np.where(self.scales > 0, self.first + self.scales * moved, self.first * np.exp(moved))
        rounded = np.where(moved == 0, self.first, [float(f"{each:.4g}") for each in values])
        parts = np.split(rounded, np.cumsum([np.prod(each, dtype=int) for each in self.shapes.values()])[:-1])
        shaped = zip(self.shapes.items(), parts, strict=True)
        return self.start | {name: part.reshape(shape).tolist() for (name, shape), part in shaped}


def _smooth_patterns(shape: tuple[int, ...]) -> np.ndarray:
    """A table moves as a whole, tilts and bends, the finer the less. Entry by entry, it would fit noise."""
    orders = [np.arange(size) for size in shape]
    cosines = [np.cos(np.pi * np.outer(each, each) / max(len(each) - 1, 1)) * _FINER**each for each in orders]
    return reduce(np.kron, cosines, np.ones((1, 1)))


def _is_gain(value: Any) -> bool:
    """A whole number counts something, such as a horizon's steps."""
    if isinstance(value, list):
        return bool(value) and all(_is_gain(each) or (type(each) is int and each != 0) for each in value)
    return isinstance(value, float) and value != 0


def _entry(name: str, first: float, ends: Any) -> tuple[float, float, float, float]:
    """Its first value, its linear scale or else 0, and the least and most that it may move."""
    if ends is None:
        if not first:
            raise InputError(f"the gain {name} starts at zero, so it needs a range")
        return first, 0.0, -np.log(_MOST_FACTOR), np.log(_MOST_FACTOR)
    if not (isinstance(ends, list) and len(ends) == 2 and all(isinstance(e, Real) for e in ends) and ends[0] < ends[1]):
        raise InputError(f"the range of {name} must be (low, high), not {ends!r}")
    low, high = ends
    number_in(f"the start of {name}", first, low, high)
    if low > 0:
        return first, 0.0, np.log(low / first), np.log(high / first)
    scale = (high - low) / 2
    return first, scale, (low - first) / scale, (high - first) / scale
