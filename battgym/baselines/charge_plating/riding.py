"""Riding the limits: the largest current that a model says will keep them for one step."""

from collections.abc import Callable

import numpy as np

from battgym.models.electrochemistry.cells import Stepped
from battgym.tasks.charge_plating import Plating

V_PER_K = 0.2  # an ampere moves the temperature's room, so scaled, about as much as the other two
_MOST_TRIALS = 30


def rooms_v(task: Plating, after: Stepped) -> np.ndarray:
    """How far the anode, the voltage and the temperature are from their limits, along a new first axis."""
    by_heat_v = V_PER_K * (task.max_temperature_c - after.temperature_c)
    return np.array([after.anode_v, task.design.max_voltage_v - after.voltage_v, by_heat_v])


def largest_current(
    room_v: Callable[[np.ndarray, np.ndarray], np.ndarray], guess_a: np.ndarray, most_a: np.ndarray, tolerance_v: float
) -> np.ndarray:
    """For each row, a current up to `most_a` that leaves a room from zero to `tolerance_v`; zero if none leaves any.

    `room_v(rows, currents)` falls as the current grows. This is the secant method, kept inside a bracket.
    """
    found_a, rows = np.zeros(len(guess_a)), np.arange(len(guess_a))
    low_a, high_a, trial_a = np.zeros(len(rows)), np.full(len(rows), np.inf), np.minimum(guess_a, most_a)
    last_a = last_v = trial_a
    for trial in range(_MOST_TRIALS):
        now_v = room_v(rows, trial_a) - tolerance_v / 2
        kept = now_v >= -tolerance_v / 2
        found_a[rows] = low_a = np.where(kept, trial_a, low_a)
        high_a = np.where(kept, high_a, trial_a)
        going = (np.abs(now_v) > tolerance_v / 2) & (low_a < most_a) & (high_a - low_a > 1e-7 * most_a)
        if not going.any():
            break
        with np.errstate(divide="ignore", invalid="ignore"):
            a_per_v = (last_a - trial_a) / (now_v - last_v) if trial else (0.5 + trial_a) / 0.15  # at first, a guess
            next_a = np.clip(trial_a + a_per_v * now_v, 0, most_a)
        inside = (next_a < high_a) & ((next_a > low_a) | ((next_a == 0) & ~kept & (low_a == 0)))
        next_a = np.where(inside, next_a, np.minimum((low_a + high_a) / 2, most_a))
        rows, low_a, high_a, most_a = rows[going], low_a[going], high_a[going], most_a[going]
        last_a, last_v, trial_a = trial_a[going], now_v[going], next_a[going]
    return found_a
