"""A charger that holds a heated cell at its limits: CC-CV in steps of constant current."""

from typing import NamedTuple

import numpy as np

from battgym.models.heated_cell import Plant, State, Step, at_rest, charge
from battgym.models.jit import equation, kernel
from battgym.models.tables import Table


class Limits(NamedTuple):
    current_a: float
    voltage_v: float
    temperature_c: float


@equation
def keeps(step: Step, limits: Limits) -> bool:
    return step.peak_v <= limits.voltage_v and step.peak_c <= limits.temperature_c


@equation
def _safe_current(plant: Plant, table: Table, state: State, target_soc: float, limits: Limits) -> float:
    low_a, high_a, trial_a = 0.0, limits.current_a, limits.current_a
    for _ in range(16):
        if keeps(charge(plant, table, state, trial_a, target_soc), limits):
            low_a = trial_a
        else:
            high_a = trial_a
        if low_a == high_a:
            break
        trial_a = 0.5 * (low_a + high_a)
    return low_a


@kernel
def safe_current(plant: Plant, table: Table, state: State, target_soc: float, limits: Limits) -> float:
    """The largest current that keeps `limits` for one step, by bisection; zero if none does."""
    return _safe_current(plant, table, state, target_soc, limits)


@kernel
def charge_step(plant: Plant, table: Table, state: State, current_a: float, target_soc: float) -> Step:
    return charge(plant, table, state, current_a, target_soc)


@kernel
def limited_charge(plant: Plant, table: Table, soc: float, target_soc: float, limits: Limits, steps: int) -> np.ndarray:
    """Charge from rest at `safe_current`. One row per step: time, SOC, peak temperature and current."""
    rows = np.empty((steps, 4))
    state, time_s = at_rest(plant, table, soc), 0.0
    for k in range(steps):
        current_a = _safe_current(plant, table, state, target_soc, limits)
        step = charge(plant, table, state, current_a, target_soc)
        state, time_s = step.state, time_s + step.duration_s
        rows[k, 0], rows[k, 1], rows[k, 2], rows[k, 3] = time_s, state.soc, step.peak_c, current_a
        if state.soc >= target_soc:
            return rows[: k + 1]
    return rows
