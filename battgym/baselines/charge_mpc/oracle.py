"""The oracle of BattCharge-MPC-v0. The final time is free: it searches the count of steps and the last's length."""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from battgym.agents.agent import Keyed
from battgym.agents.rehearsal import Rehearsal, rehearse
from battgym.baselines.charge_mpc.agents import best_cccv
from battgym.control.smooth_table import SmoothTable
from battgym.control.trajectory import Solution, TrajectoryProblem, Unknown
from battgym.envs.single import TaskEnv
from battgym.errors import NotConvergedError
from battgym.models.charger import safe_current
from battgym.models.heated_cell import SUBSTEP_S, SUBSTEPS, substep, voltage
from battgym.tasks.charge_mpc import (
    DT_S,
    MAX_STEPS,
    FastCharging,
    charging_loss,
    excesses,
    state_of,
    store,
    true_plant,
)

_STATES = (
    Unknown("soc", 0.1),
    Unknown("temperature_c"),
    Unknown("peak_c"),
    *(Unknown(f"inner{k}_v", 0.1) for k in (1, 2, 3)),
)
_GIVEN = "ambient_c", "resistance_scale", "cooling_scale", "heat_weight_min_per_k", "target_soc"


def plans(env: TaskEnv) -> Iterator[Rehearsal]:
    task, first = env.task, env.hidden_episode()
    assert isinstance(task, FastCharging)
    current_a, _ = best_cccv(task, true_plant(first, task.config), first, task.limits)
    seen = rehearse(env, partial(_follow, task, np.array([current_a]))).after
    start = {each.name: seen[each.name] for each in _STATES} | {"current_a": seen.current_a}
    solved: dict[int, Solution] = {}
    failed: dict[int, NotConvergedError] = {}

    def settle(steps: int, direction: int, like: dict[str, np.ndarray]) -> int:
        """Solve for `steps` or, since IPOPT may circle on a corner of the tables, for one of the next two counts."""
        for count in (min(max(steps + k * direction, 1), MAX_STEPS) for k in range(3)):
            if count not in solved.keys() | failed.keys():
                try:
                    solved[count] = _solve(task, first, like, count)
                except NotConvergedError as error:
                    failed[count] = error
            if count in solved:
                return count
        raise failed[count]

    # The loss falls to one lowest point over the number of steps, so stride while it falls and then close in.
    best, stride = settle(len(seen), 1, start), 1 + len(seen) // 30
    while stride:
        for direction in (-1, 1):
            steps = settle(best + direction * stride, direction, solved[best].values)
            if solved[steps].loss < solved[best].loss:
                best = steps
                break
        else:
            stride //= 2
    for solution in solved.values():
        yield rehearse(env, partial(_follow, task, solution.values["current_a"]))


def _follow(task: FastCharging, currents_a: np.ndarray, _: np.ndarray, episode: Any) -> np.ndarray:
    """The plan, trimmed where the solver's rounded tables let it pass a limit by a hair."""
    planned_a = currents_a[min(int(episode.steps), len(currents_a) - 1)]
    limits = task.limits._replace(
        current_a=float(planned_a),
        voltage_v=task.limits.voltage_v - 1e-6,
        temperature_c=task.limits.temperature_c - 1e-5,
    )
    return task.encode(
        safe_current(true_plant(episode, task.config), task.table, state_of(episode), episode.target_soc, limits)
    )


def _solve(task: FastCharging, first: Any, like: dict[str, np.ndarray], steps: int) -> Solution:
    """The best charge of `steps` steps, searched from the charge `like` stretched to that length."""
    length = len(like["soc"])
    guess = {name: np.interp(np.linspace(0, length - 1, steps), np.arange(length), like[name]) for name in like}
    guess |= {"current_a": guess["current_a"] * length / steps, "share": 1.0, "slack": 0.0}
    is_last = np.arange(steps) == steps - 1
    given = {name: first[name] for name in _GIVEN} | {"is_last": is_last}
    return _problem(Keyed(task), steps).optimum(first, given, guess, low={"share": 1.0 - is_last}, tries=2)


@lru_cache(maxsize=64)
def _problem(keyed: Keyed, steps: int) -> TrajectoryProblem:
    task, table = keyed.task, SmoothTable(keyed.task.table)

    def stage(now: Any) -> tuple[Any, Sequence[Any]]:
        plant, state = true_plant(now, task.config), state_of(now)
        now.peak_c += now.rise_k
        limits = [excesses(task.config, voltage(plant, table, state, now.current_a), now.peak_c)[0]]
        for _ in range(SUBSTEPS):
            state = substep(plant, table, state, now.current_a, now.share * SUBSTEP_S)
        limits += excesses(task.config, voltage(plant, table, state, now.current_a), now.peak_c + 2e-3)
        store(now, state)
        limits += [state.temperature_c - now.peak_c, now.is_last * (100 * (now.target_soc - state.soc) + 1) - 1]
        return charging_loss(now.share * DT_S, now.rise_k, now.heat_weight_min_per_k), limits

    inputs = (
        Unknown("current_a", task.config.capacity_ah, 0.0, task.limits.current_a),
        Unknown("rise_k", 1.0, 0.0),
        Unknown("share", 1.0, 0.0, 1.0),
    )
    given = *_GIVEN, "is_last"
    return TrajectoryProblem(
        stage, _STATES, inputs, given, steps, task.config.penalty, tol=1e-4, max_iter=60, mu_init=1e-2
    )
