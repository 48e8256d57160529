"""Oracles of the tasks with a fixed length and one input. IPOPT runs on the task's own `move` and `judge`."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from types import ModuleType
from typing import Any

from battgym.baselines.agent import Keyed
from battgym.baselines.oracles.rehearsal import Rehearsal, rehearse, rehearse_agent
from battgym.control.smooth_table import SmoothTable
from battgym.control.trajectory import TrajectoryProblem, Unknown
from battgym.envs import health_charging, motor_speed, voltage_tracking
from battgym.envs.single import TaskEnv
from battgym.models.motor import Motor

_MARGIN = 1e-4  # from each limit, in units of cost: actions are rounded to float32


def voltage_tracking_plans(env: TaskEnv) -> Iterator[Rehearsal]:
    pairs = Unknown("rc1_v", 0.1), Unknown("rc2_v", 0.1), Unknown("rc3_v", 0.1)
    given = "reference_v", "resistance_scale", "capacity_scale"
    return _plans(env, voltage_tracking, (Unknown("soc", 0.1), *pairs), given, ("pid", "cccv"))


def health_charging_plans(env: TaskEnv) -> Iterator[Rehearsal]:
    given = "bulk_noise_v", "surface_noise_v", "gap_weight", "is_last", "target_soc"
    # A convex problem, so any start leads to the optimum.
    return _plans(env, health_charging, (Unknown("bulk_v", 0.01), Unknown("surface_v", 0.01)), given, ("cc",))


def motor_plans(env: TaskEnv) -> Iterator[Rehearsal]:
    states = Unknown("field_current_a", 0.1), Unknown("armature_current_a"), Unknown("speed_rad_s", 10.0)
    given = "reference_rad_s", "load_rad_s2", *Motor._fields
    return _plans(env, motor_speed, states, given, ("p", "pid", "feedback-linearization"))


def _plans(
    env: TaskEnv, equations: ModuleType, states: tuple[Unknown, ...], given: tuple[str, ...], starts: Sequence[str]
) -> Iterator[Rehearsal]:
    """`given` names what no action changes, so any rehearsal shows its whole course."""
    task, first = env.task, env.hidden_episode()
    for name in starts:
        seen = rehearse_agent(env, name).after
        problem = _problem(Keyed(task), equations, states, given, len(seen))
        guess = {each.name: seen[each.name] for each in (*states, *problem.inputs)}
        inputs = problem.solve(first, seen, guess).values[task.actions[0].name]
        yield rehearse(env, lambda _, episode, inputs=inputs: task.encode(inputs[int(episode.steps)]))  # type: ignore[misc]


@lru_cache(maxsize=8)
def _problem(
    keyed: Keyed, equations: ModuleType, states: tuple[Unknown, ...], given: tuple[str, ...], steps: int
) -> TrajectoryProblem:
    task, table = keyed.task, SmoothTable(keyed.task.table)
    (action,) = task.actions

    def stage(now: Any) -> tuple[Any, Sequence[Any]]:
        equations.move(now, task.config, table, getattr(now, action.name))
        loss, excesses = equations.judge(now, task.config)
        return loss, [excess + _MARGIN for excess in excesses]

    inputs = [Unknown(action.name, action.high / 3, action.low, action.high)]
    return TrajectoryProblem(stage, states, inputs, given, steps, task.config.penalty, mu_init=1e-3)
