"""How finely a cell must be stepped, found by refining until the answer stops changing."""

import numpy as np

from battgym.data.electrochemical.conversion import MOST_V_PER_K
from battgym.errors import InputError, NotConvergedError
from battgym.models.electrochemistry.ageing import FRESH, Plant, cathode_x, fresh_voltage, rest_voltage
from battgym.models.electrochemistry.cells import Cells, describe, stacked
from battgym.models.electrochemistry.design import GRID, Design

CHOICES, FINEST = (1, 2, 4, 8, 16), 64
NEAR_V, NEAR_TOLERANCE_V, FAR_TOLERANCE_V = 0.02, 0.005, 0.025  # the first tolerance holds within NEAR_V of a limit


def choose_substeps(design: Design, max_rate_c: float, dt_s: float, reference: int = FINEST) -> int:
    """The fewest at which the voltage and the anode's potential lie within the tolerance of the finest stepping."""
    finest = _trial_charges(design, reference, max_rate_c, dt_s)
    room_v = np.array([design.max_voltage_v - finest[0], finest[1]])
    matters = np.logical_and.accumulate(room_v.min(axis=0) > -NEAR_V)  # until a trial is well past a limit
    tolerance_v = np.where(room_v < NEAR_V, NEAR_TOLERANCE_V, FAR_TOLERANCE_V)[:, matters]
    if not np.isfinite(finest).all() or not matters.any():
        raise InputError(f"cell {design.name!r} is past its limits at once, even at a low current: check its units")
    for substeps in CHOICES:
        error_v = np.abs(_trial_charges(design, substeps, max_rate_c, dt_s) - finest)[:, matters]
        if (error_v <= tolerance_v).all():
            return substeps
    raise NotConvergedError(
        f"the model cannot follow cell {design.name!r}: with {CHOICES[-1]} substeps it is still "
        f"{1e3 * error_v.max():.0f} mV from converged; look for a jump or a very steep part in its electrodes' OCP"
    )


def member_substeps(design: Design, max_rate_c: float, dt_s: float) -> int:
    """Quicker, for an ensemble's many cells. At the best fit's substeps, some of them would be unstable."""
    substeps = choose_substeps(design, max_rate_c, dt_s, CHOICES[-1])
    return substeps if substeps < CHOICES[-1] else choose_substeps(design, max_rate_c, dt_s)


def _trial_charges(design: Design, substeps: int, max_rate_c: float, dt_s: float) -> np.ndarray:
    """Voltage and anode's potential, by step and trial: from 5 to 80 % SOC, cold to warm, with a pause now and then."""
    cells = Cells.of(*describe(design, substeps))
    cell, table = cells.cell, cells.table
    _check_window(design, cells)
    ambient_c, shares = (each.ravel() for each in np.meshgrid([0.0, 20.0, 40.0], [1 / 12, 1 / 6, 1 / 3, 2 / 3, 1]))
    plants = stacked(Plant(ambient_c, FRESH.cooling_w_per_m2_k))
    states, rows = cells.at_rest(plants, fresh_voltage(cell, table, 0.05)), []
    missing_c = np.full(len(plants), 0.75 * (cell.full_x - cell.empty_x) * cell.anode_c_per_m2 * cell.area_m2)
    for k in range(round(5400 / dt_s)):
        current_a = shares * max_rate_c * design.capacity_ah * (missing_c > 0) * (k % 30 < 27)
        states, voltage_v, anode_v = cells.step(states, plants, current_a, dt_s)
        missing_c -= current_a * dt_s
        rows.append((voltage_v, anode_v))
    return np.swapaxes(rows, 0, 1)


def _check_window(design: Design, cells: Cells) -> None:
    cell = cells.cell
    held_ah = (cell.full_x - cell.empty_x) * cell.anode_c_per_m2 * cell.area_m2 / 3600
    if not 0.5 < held_ah / design.capacity_ah < 2:
        raise InputError(
            f"cell {design.name!r} holds {held_ah:.3g} Ah between its voltage limits, far from its nominal capacity of "
            f"{design.capacity_ah:.3g} Ah: check its area, its electrodes and their OCP"
        )
    anode_x = np.linspace(cell.empty_x, cell.full_x, 100)
    for side, x in ((design.anode, anode_x), (design.cathode, cathode_x(cell, FRESH, anode_x))):
        if np.abs(np.interp(x, GRID, side.entropic_v_per_k)).max() > 0.99 * MOST_V_PER_K:
            raise InputError(f"cell {design.name!r} has an entropic change beyond {MOST_V_PER_K:g} V/K: check its unit")
    if not np.interp(anode_x[50], GRID, design.anode.potential_v) > 0:
        raise InputError(f"cell {design.name!r} has its anode at or below 0 V even at rest: check the negative OCP")
    full_v = rest_voltage(cell, cells.table, FRESH, cell.full_x)
    if abs(full_v - design.max_voltage_v) > 0.05:
        raise InputError(
            f"cell {design.name!r} is full at {full_v:.3f} V and never rests at its upper cut-off of "
            f"{design.max_voltage_v:g} V: lower that cut-off"
        )
