"""BattCharge-Plating-v0: ride the limits on the true cell, and where heat binds, approach its limit more gently."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from battgym.baselines.charge_plating.riding import V_PER_K, largest_current, rooms_v
from battgym.envs.single import TaskEnv
from battgym.models.electrochemistry.ageing import aged
from battgym.models.electrochemistry.cells import Cells, Stepped, stacked
from battgym.models.electrochemistry.grid import TEMPERATURE
from battgym.tasks.charge_plating import DT_S, MAX_STEPS, Plating

_SPARE_V = 2e-6  # covers the rounding of actions to float32
_TOLERANCE_V = 1e-5


def plans(env: TaskEnv) -> Iterator[np.ndarray]:
    """Heat goes as the current squared, so a burst that reaches the heat limit early wastes some of the room for it.

    Beside plain riding, this searches a cap on the current, and the share of the room for heat that a step may use.
    """
    task: Any = env.task
    episode = env.hidden_episode()
    one, member = np.ones(1), getattr(episode, "member", 0)
    currents_a, _, peak_c = ride(
        task, episode.state[None], stacked(aged(episode))[None], episode.goal_ah * one, one, one, member
    )
    yield task.encode(*currents_a[:, 0])
    if peak_c[0] < task.max_temperature_c - 0.01:
        return
    middle, reach = np.log([0.65, 0.12]), np.array([0.45, 1.5])
    for _ in range(2):
        offsets = np.stack(np.meshgrid(*[np.linspace(-1, 1, 6)] * 2), axis=-1).reshape(-1, 2)
        tried, many = np.minimum(middle + reach * offsets, 0), np.ones((len(offsets), 1))
        cells = many * episode.state, many * stacked(aged(episode)), many[:, 0] * episode.goal_ah
        currents_a, seconds, _ = ride(task, *cells, np.exp(tried[:, 0]), np.exp(tried[:, 1]), member)
        middle, reach = tried[seconds.argmin()], reach / 3
        yield task.encode(*currents_a[:, seconds.argmin()])


def ride(
    task: Plating,
    states: np.ndarray,
    plants: np.ndarray,
    goal_ah: np.ndarray,
    cap: np.ndarray,
    heat_share: np.ndarray,
    member: float = 0,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's currents by step, its time to the goal and its peak temperature. `cap` is a share of the range."""
    cells, states, missing_c = Cells(task.config, task.table), np.array(states), 3600 * goal_ah
    seconds, peak_c, currents_a = np.zeros(len(states)), states[:, TEMPERATURE].copy(), [np.zeros(len(states))] * 2
    running = np.arange(len(states))

    def step(rows: np.ndarray, current_a: np.ndarray) -> tuple[Stepped, np.ndarray]:
        dt_s = np.minimum(DT_S, missing_c[rows] / np.maximum(current_a, 1e-12))
        return cells.step(states[rows], plants[rows], current_a, dt_s, member), dt_s

    def room_v(among: np.ndarray, current_a: np.ndarray) -> np.ndarray:
        rows = running[among]
        rooms = rooms_v(task, step(rows, current_a)[0])
        rooms[2] -= (1 - heat_share[rows]) * V_PER_K * (task.max_temperature_c - states[rows, TEMPERATURE])
        return rooms.min(axis=0) - _SPARE_V

    while len(running) and len(currents_a) < MAX_STEPS + 2:
        guess_a = np.maximum(2 * currents_a[-1] - currents_a[-2], 0)[running]
        current_a = largest_current(room_v, guess_a, task.max_current_a * cap[running], _TOLERANCE_V)
        currents_a.append(currents_a[-1].copy())
        currents_a[-1][running] = current_a
        after, dt_s = step(running, current_a)
        states[running], peak_c[running] = after.states, np.maximum(peak_c[running], after.temperature_c)
        seconds[running] += dt_s
        missing_c[running] -= current_a * dt_s
        running = running[dt_s == DT_S]
    # One step to spare, in case rounding leaves the goal a hair away.
    return np.array([*currents_a[2:], currents_a[-1]]), seconds, peak_c
