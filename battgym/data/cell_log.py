"""A cell's measured current, voltage and temperature."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from battgym.errors import InputError


@dataclass(frozen=True, eq=False)
class CellLog:
    """One value per row. Positive current charges, and flows from the row before up to its own row.

    Time may repeat, as it does where a tester logs both sides of a step, but never falls.

    Where a tester's charge counter showed more or less than its reading of the current would give, `current_a` is the
    mean since the row before, and `unlogged_a` is the part of that mean which the reading did not show.

    `anode_v` is the anode's potential against a lithium reference electrode, where the cell has one.
    """

    name: str
    time_s: np.ndarray
    current_a: np.ndarray
    voltage_v: np.ndarray
    temperature_c: np.ndarray | None = None
    unlogged_a: np.ndarray | None = None
    anode_v: np.ndarray | None = None

    def __post_init__(self) -> None:
        optional = ("temperature_c", "unlogged_a", "anode_v")
        for key in ("time_s", "current_a", "voltage_v", *optional):
            if key not in optional or getattr(self, key) is not None:
                object.__setattr__(self, key, self._column(key, getattr(self, key)))
        if (falls := np.flatnonzero(np.diff(self.time_s) < 0)).size:
            raise InputError(f"{self.name}: time_s falls at index {falls[0] + 1}; sort the rows by time")

    def _column(self, key: str, given: Any) -> np.ndarray:
        try:
            values = np.array(given, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.name}: {key} must be an array of numbers") from error
        if values.ndim != 1 or values.size < 2 or values.size != np.size(self.time_s):
            raise InputError(f"{self.name}: {key} has shape {values.shape}; give equally long rows of 2 or more values")
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            raise InputError(f"{self.name}: {key} is {values[bad[0]]} at index {bad[0]}; leave that row out")
        return values
