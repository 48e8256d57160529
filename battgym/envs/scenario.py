"""What varies between episodes, and how a user narrows it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from battgym.errors import InputError, number_in, unknown

Range = tuple[float, float]


class Variable(NamedTuple):
    """A quantity drawn uniformly from `default` for each episode, and `nominal` under `randomize=False`."""

    name: str
    default: Range
    nominal: float
    allowed: Range
    doc: str
    choices: tuple[Any, ...] = ()

    def parse(self, value: Any) -> Range:
        value = value.tolist() if isinstance(value, np.ndarray) else value
        if self.choices:
            if np.ndim(value) or value not in self.choices:
                raise unknown(self.name, value, self.choices)
            return (self.choices.index(value),) * 2
        ends = list(value) if isinstance(value, tuple | list) else [value, value]
        if len(ends) != 2:
            raise InputError(f"{self.name} takes a value or a range (low, high), not {value!r}")
        low, high = (number_in(self.name, end, *self.allowed) for end in ends)
        if low > high:
            raise InputError(f"the range of {self.name} must run from low to high, not {value!r}")
        return low, high


def choice(name: str, choices: tuple[Any, ...], doc: str) -> Variable:
    """A variable whose whole part indexes `choices`. The first is nominal."""
    return Variable(name, (0, len(choices)), 0, (0, len(choices)), doc, choices)


def spread(name: str, doc: str) -> Variable:
    """A hidden factor within ±10%."""
    return Variable(name, (0.9, 1.1), 1.0, (0.5, 2.0), doc)


def disturbance(name: str, size: float, most: float, doc: str) -> Variable:
    """The size of a random effect, which `randomize=False` turns off."""
    return Variable(name, (size, size), 0.0, (0.0, most), doc)


def narrowed(variables: Sequence[Variable], ranges: Mapping[str, Range], settings: Any) -> dict[str, Range]:
    """`ranges` with the user's `settings` in place."""
    if not isinstance(settings, Mapping):
        raise InputError(f"a scenario is a dict from names to values or ranges, not {settings!r}")
    by_name = {variable.name: variable for variable in variables}
    for name in settings:
        if name not in by_name:
            raise unknown("scenario name", name, by_name)
    return {**ranges, **{name: by_name[name].parse(value) for name, value in settings.items()}}


def require_rising(ranges: Mapping[str, Range]) -> None:
    """Refuse a charge whose target may lie at or below its start."""
    start, target = ranges["soc"][1], ranges["target_soc"][0]
    if target <= start:
        raise InputError(
            f"target_soc {target:g} is not above the starting soc {start:g}; charging can only reach targets above "
            f"{start:g}, so raise target_soc or lower soc"
        )
