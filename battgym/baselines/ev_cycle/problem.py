"""Driving a trip as an optimal control problem, on the EV tasks' own equations."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from battgym.agents.agent import Keyed
from battgym.control.smooth_table import SmoothTable
from battgym.control.trajectory import Solution, TrajectoryProblem, Unknown
from battgym.models import vehicle
from battgym.tasks.ev_cycle import DT_S, MAX_COOLING_W, MAX_FORCE_N, CycleEnergy, draw_power, judge
from battgym.tasks.trips.road import grade_at, positions_m

PARAMETERS = ("road_speed_mps", "road_position_m", "is_last", "mass_kg", "ambient_c")
# The loss is not convex where braking ends. A barrier that falls slowly leads there, and IPOPT then crawls.
WHOLE_TRIP_OPTIONS: dict[str, Any] = {"tol": 1e-5, "mu_init": 1e-2, "barrier_tol_factor": 100}
_PADDING = 20  # rows; the spline's ripple has died away by then


def unknowns(task: CycleEnergy) -> tuple[list[Unknown], list[Unknown]]:
    """States and inputs. Traction and braking are apart, which keeps the loss smooth; using both never pays."""
    states = [Unknown("speed_mps", 1.0, 0.0), Unknown("position_m", 10.0), Unknown("soc", 0.01)]
    inputs = [Unknown("traction_n", 1e3, 0.0, MAX_FORCE_N), Unknown("brake_n", 1e3, 0.0, MAX_FORCE_N)]
    if task.thermal:
        states.append(Unknown("temperature_c", 0.01))
        inputs.append(Unknown("cooling_w", 1e3, 0.0, MAX_COOLING_W))
    return states, inputs


def drive(now: Any, task: CycleEnergy, grade: Any) -> tuple[Any, Sequence[Any]]:
    """One step of a car that does not stop within it, which the bound on the speed sees to."""
    if not task.thermal:
        now.cooling_w = 0.0
    before_mps = now.speed_mps
    now.speed_mps = vehicle.free_speed(before_mps, now.traction_n - now.brake_n, now.mass_kg, grade, DT_S)
    draw_power(now, task.config, now.traction_n, now.brake_n, 0.5 * (before_mps + now.speed_mps) * DT_S)
    return judge(now, task.config)


def by_limit(excesses: Sequence[Any], margin: Any) -> list[tuple[Any, ...]]:
    """`judge`'s excesses, made stricter by `margin`, as those of the band, of the arrival and of the pack."""
    return [tuple(excess + margin for excess in group) for group in (excesses[:2], excesses[2:4], excesses[4:])]


def smooth_road(table: np.ndarray) -> SmoothTable:
    """The road, with its grade held past both ends. Cars stand there, and a corner would keep IPOPT circling."""
    rows = np.arange(-_PADDING, len(table) + _PADDING)
    padded = table[np.clip(rows, 0, len(table) - 1)]
    padded[:, 0] = rows * table[1, 0]
    return SmoothTable(padded)


@lru_cache(maxsize=4)
def _whole_trip(keyed: Keyed, margin: float) -> TrajectoryProblem:
    task = keyed.task
    table = smooth_road(task.table)

    def stage(now: Any) -> tuple[Any, Sequence[Any]]:
        loss, excesses = drive(now, task, grade_at(task.config, table, now.position_m))
        return loss, by_limit(excesses, margin)

    steps, penalty = len(task.table) - 1, task.config.penalty
    return TrajectoryProblem(stage, *unknowns(task), PARAMETERS, steps, penalty, **WHOLE_TRIP_OPTIONS)


def plan_trip(task: CycleEnergy, road_mps: np.ndarray, car: Any, margin: float, offset_mps: float = 0.0) -> Solution:
    """The least loss along `road_mps`, which starts now, searched from a drive `offset_mps` faster than the road.

    `car` has the mass, the SOC and, for the thermal task, both temperatures. Raises `NotConvergedError`.
    """
    start = {"speed_mps": road_mps[0], "position_m": 0.0, "soc": car.soc, "temperature_c": car.temperature_c}
    given = {
        "road_speed_mps": road_mps[1:],
        "road_position_m": positions_m(road_mps)[1:],
        "is_last": np.arange(len(road_mps) - 1, 0, -1) == 1,
        "mass_kg": car.mass_kg,
        "ambient_c": car.ambient_c,
    }
    speed_mps = np.append(road_mps[0], np.fmax(road_mps[1:] + offset_mps, 0))
    return _whole_trip(Keyed(task), margin).optimum(start, given, {**start, **following(speed_mps, car.mass_kg)})


def following(speed_mps: np.ndarray, mass_kg: float) -> dict[str, np.ndarray]:
    """A first guess: the drive at these speeds on the level."""
    force_n = vehicle.force_to_reach(speed_mps[:-1], speed_mps[1:], mass_kg, 0.0, DT_S)
    return {
        "speed_mps": speed_mps[1:],
        "position_m": positions_m(speed_mps)[1:],
        "traction_n": np.clip(force_n, 0, MAX_FORCE_N),
        "brake_n": np.clip(-force_n, 0, MAX_FORCE_N),
    }
