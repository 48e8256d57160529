"""Many cells of one design or one ensemble, stepped from Python: for controllers, the oracle and checks."""

from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from battgym.models._records import record_like
from battgym.models.electrochemistry._members import count_members, member_rows
from battgym.models.electrochemistry.ageing import FRESH, Plant, resting_x, settle
from battgym.models.electrochemistry.design import Constants, Design, tabulate
from battgym.models.electrochemistry.grid import STATES, TEMPERATURE
from battgym.models.electrochemistry.ladder import advance
from battgym.models.jit import Real, kernel


class Stepped(NamedTuple):
    states: np.ndarray
    voltage_v: np.ndarray
    anode_v: np.ndarray

    @property
    def temperature_c(self) -> np.ndarray:
        return self.states[..., TEMPERATURE]


def describe(design: Design, substeps: int) -> tuple[dict[str, float], np.ndarray]:
    """The constants and the table. A fresh cell is empty and full where it rests at its voltage limits."""
    values, table = tabulate(design)
    limits_v = np.array([design.min_voltage_v, design.max_voltage_v])
    empty_x, full_x = resting_x(SimpleNamespace(**values), table, FRESH, limits_v)
    return {**values, "empty_x": empty_x, "full_x": full_x, "substeps": substeps}, table


class Cells:
    """A state, or a `Plant` as an array, lies along the last axis. The axes before it are the caller's.

    With an ensemble's table, `members` says which cell each is. By default all are the best fit.
    """

    def __init__(self, cell: Constants, table: np.ndarray) -> None:
        self.cell, self.table = cell, table
        others = (record_like(cell, table[member_rows(table, 1 + k)[1] :]) for k in range(count_members(table)))
        self._row = np.array([each.item() for each in (cell, *others)], np.dtype(cell.dtype.descr, align=True))

    @classmethod
    def of(cls, values: dict[str, float], table: np.ndarray) -> "Cells":
        return cls(np.rec.array([tuple(values.values())], dtype=[(name, float) for name in values])[0], table)

    def at_rest(self, plants: np.ndarray, voltage_v: Real, members: Real = 0) -> np.ndarray:
        states = np.empty((*plants.shape[:-1], STATES))
        voltage_v, members = (np.broadcast_to(each, states.shape[:-1]) for each in (voltage_v, members))
        for member in np.unique(members).astype(int).tolist():
            own, cell = members == member, self._row.view(np.recarray)[member]
            plant, settled = Plant(*plants[own].T), np.empty((STATES, own.sum()))
            table = self.table[slice(*member_rows(self.table, member))]
            settle(settled, cell, plant, resting_x(cell, table, plant, voltage_v[own]))
            states[own] = settled.T
        return states

    def step(self, states: np.ndarray, plants: np.ndarray, current_a: Real, dt_s: Real, members: Real = 0) -> Stepped:
        """Into new arrays. `plants` has the leading axes of `states`, and the others are broadcast to them."""
        after, outputs = np.array(states, float, order="C"), np.empty((3, *states.shape[:-1]))
        outputs[0], outputs[1], outputs[2] = current_a, dt_s, members
        rows = np.array(plants, float, order="C").reshape(outputs[0].size, len(FRESH))
        _advance_all(after.reshape(-1, STATES), self._row, self.table, rows, outputs.reshape(3, -1))
        return Stepped(after, outputs[0][()], outputs[1][()])

    def warm_up(self) -> None:
        plant = stacked(FRESH)
        self.step(self.at_rest(plant, self.cell.max_voltage_v), plant, 0.0, 1.0)


def stacked(plant: Plant) -> np.ndarray:
    return np.stack(np.broadcast_arrays(*plant), axis=-1).astype(float)


@partial(kernel, allocates=False)
def _advance_all(states: Any, cell: Any, table: Any, plants: Any, outputs: Any) -> None:
    """The rows of `outputs` bring the currents, the durations and the members."""
    for i in range(len(states)):
        p = plants[i]
        plant = Plant(p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7], p[8], p[9], p[10])
        member = min(max(int(outputs[2, i]), 0), len(cell) - 1)  # a kernel checks no bounds
        first, end = member_rows(table, member)
        current_a, dt_s = outputs[0, i], outputs[1, i]
        outputs[0, i], outputs[1, i] = advance(states[i], cell[member], table[first:end], plant, current_a, dt_s)
