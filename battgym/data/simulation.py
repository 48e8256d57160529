"""A cell's answer to a logged current. A row's current flows from the row before up to that row, as testers log it."""

from typing import NamedTuple

import numpy as np

from battgym.models.jit import kernel
from battgym.models.rc_cell import Cell, cell_step, overpotential, rc_voltage, terminal_voltage
from battgym.models.tables import lookup
from battgym.models.thermal import lumped_temperature


class Response(NamedTuple):
    soc: np.ndarray
    voltage_v: np.ndarray
    heat_w: np.ndarray


def steps_s(time_s: np.ndarray) -> np.ndarray:
    """The time that leads up to each row."""
    return np.diff(time_s, prepend=time_s[0])


def charge_ah(time_s: np.ndarray, current_a: np.ndarray) -> np.ndarray:
    """The charge put in since the first row."""
    return np.cumsum(steps_s(time_s) * current_a) / 3600


def respond(cell: Cell, time_s: np.ndarray, current_a: np.ndarray, soc: float) -> Response:
    """Run `cell` from rest at `soc`."""
    return Response(*_respond(cell.table, float(cell.capacity_ah), float(soc), steps_s(time_s), current_a))


@kernel
def _respond(table: np.ndarray, capacity_ah: float, soc: float, dt_s: np.ndarray, current_a: np.ndarray) -> np.ndarray:
    out = np.empty((3, dt_s.size))
    rc_v = (0.0, 0.0, 0.0)
    for row in range(dt_s.size):
        soc, rc_v = cell_step(table, capacity_ah, 1.0, soc, rc_v, current_a[row], dt_s[row])
        out[0, row] = soc
        out[1, row] = terminal_voltage(table, 1.0, soc, rc_v, current_a[row])
        out[2, row] = current_a[row] * overpotential(table, 1.0, soc, rc_v, current_a[row])
    return out


@kernel
def warm(
    dt_s: np.ndarray,
    heat_w: np.ndarray,
    start_c: float,
    ambient_c: float,
    heat_capacity_j_per_k: float,
    resistance_k_per_w: float,
) -> np.ndarray:
    """The temperature at each row."""
    out = np.empty(dt_s.size)
    now_c = start_c
    for row in range(dt_s.size):
        now_c = lumped_temperature(now_c, heat_w[row], ambient_c, heat_capacity_j_per_k, resistance_k_per_w, dt_s[row])
        out[row] = now_c
    return out


@kernel
def pair_responses(
    shapes: np.ndarray,
    tau_s: np.ndarray,
    soc: np.ndarray,
    dt_s: np.ndarray,
    current_a: np.ndarray,
    rows: np.ndarray,
) -> np.ndarray:
    """At `rows`, the voltage of an RC pair whose resistance is each column of the table `shapes` in turn.

    `tau_s` and `soc` hold the value at the middle of each step.
    """
    out = np.empty((rows.size, shapes.shape[1] - 1))
    voltage_v = np.zeros(shapes.shape[1] - 1)
    row = 0
    for sample in range(rows.size):
        while row <= rows[sample]:
            # The pair is linear, so what it keeps and what it gains per ohm serve every column.
            kept = rc_voltage(1.0, 0.0, 1.0, tau_s[row], dt_s[row])
            gained = rc_voltage(0.0, current_a[row], 1.0, tau_s[row], dt_s[row])
            for column in range(voltage_v.size):
                now_v = kept * voltage_v[column] + gained * lookup(shapes, column + 1, soc[row])
                voltage_v[column] = now_v if abs(now_v) > 1e-30 else 0.0  # subnormal numbers are slow
            row += 1
        for column in range(voltage_v.size):
            out[sample, column] = voltage_v[column]
    return out
