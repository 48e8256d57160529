"""How far the fast model is from PyBaMM's DFN on one cell. That decides for cells that depart from the plain laws."""

import math

import numpy as np

from battgym.data.electrochemical.dfn import shared_dfn
from battgym.data.electrochemical.parameters import Source
from battgym.data.electrochemical.substeps import NEAR_V
from battgym.errors import InputError, SolverError
from battgym.models.electrochemistry.ageing import FRESH, Plant, fresh_voltage
from battgym.models.electrochemistry.cells import Cells, describe, stacked
from battgym.models.electrochemistry.design import Design
from battgym.models.electrochemistry.grid import MEANS, NODES

_MOST_ERROR_V, _RATE_C, _AMBIENT_C, _STRIDE = 0.01, 1.0, 10.0, 6


def anode_errors_v(source: Source, cells: Cells, dt_s: float) -> np.ndarray:
    """In a cold charge from 10 to 80% SOC, until that is well past a limit. The DFN is asked every few steps."""
    cell, dfn, plant = cells.cell, shared_dfn(source), Plant(_AMBIENT_C, FRESH.cooling_w_per_m2_k)
    ours = cells.at_rest(stacked(plant), fresh_voltage(cell, cells.table, 0.1))
    theirs, current_a = dfn.at_rest(plant, ours[MEANS], ours[MEANS + NODES - 1]), _RATE_C * cell.capacity_ah
    errors_v: list[float] = []
    charge_c = 0.7 * (cell.full_x - cell.empty_x) * cell.anode_c_per_m2 * cell.area_m2
    for _ in range(math.ceil(charge_c / (current_a * _STRIDE * dt_s))):
        for _ in range(_STRIDE):
            ours, _, anode_v = cells.step(ours, stacked(plant), current_a, dt_s)
        theirs, voltage_v, true_v, _ = dfn.step(theirs, plant, current_a, _STRIDE * dt_s)
        if errors_v and min(true_v, cell.max_voltage_v - voltage_v) < -NEAR_V:
            break
        errors_v.append(anode_v - true_v)
    return np.array(errors_v)


def require_agreement(source: Source, design: Design, substeps: int, dt_s: float) -> None:
    if design.departures is None:
        return
    cells = Cells.of(*describe(design, substeps))
    refusal, charge = f"the model cannot follow cell {source.name!r}", f"a charge at {_RATE_C:g}C and {_AMBIENT_C:g} °C"
    try:
        error_v = np.abs(anode_errors_v(source, cells, dt_s)).max()
    except SolverError as error:
        raise InputError(
            f"{refusal}: PyBaMM's DFN, against which it is checked, fails in {charge} ({error})"
        ) from error
    if not error_v <= _MOST_ERROR_V:
        raise InputError(
            f"{refusal}: in {charge}, its anode is {1e3 * error_v:.1f} mV from that of PyBaMM's DFN, and "
            f"{1e3 * _MOST_ERROR_V:g} mV is the most that we accept"
        )
