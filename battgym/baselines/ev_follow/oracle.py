"""The oracle of EVEnergy-Follow-v1: the whole episode at once, knowing the lead's every move and the car's mass."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from battgym.agents.agent import Keyed
from battgym.agents.rehearsal import Rehearsal, rehearse
from battgym.baselines.ev_cycle.problem import WHOLE_TRIP_OPTIONS, smooth_road
from battgym.baselines.starts import from_starts, rehearse_agent
from battgym.control.trajectory import TrajectoryProblem, Unknown
from battgym.envs.single import TaskEnv
from battgym.models import vehicle
from battgym.tasks.ev_cycle import DT_S, driving_loss
from battgym.tasks.ev_follow import (
    MAX_MPS2,
    MAX_REGENERATING_N,
    MIN_MPS2,
    CarFollowing,
    drive_current_a,
    grade_under,
    judge,
    move,
)

_MARGIN_M = 1e-3
_STATES = Unknown("speed_mps", 1.0, 0.0), Unknown("gap_m", 10.0), Unknown("position_m", 10.0)
# Apart, which keeps the loss smooth. Using traction with a brake, or friction before regeneration, never pays.
_FORCES = (
    Unknown("traction_n", 1e3, 0.0),
    Unknown("regenerating_n", 1e3, 0.0, MAX_REGENERATING_N),
    Unknown("friction_n", 1e3, 0.0),
)


def plans(env: TaskEnv) -> list[Rehearsal]:
    return from_starts(partial(_search, env), ("acc", "idm"))


def _search(env: TaskEnv, start: str) -> Rehearsal:
    task, first, seen = env.task, env.hidden_episode(), rehearse_agent(env, start).after
    assert isinstance(task, CarFollowing)
    given = {
        "lead_speed_mps": np.append(first.lead_speed_mps, seen.lead_speed_mps[:-1]),
        "next_lead_mps": seen.lead_speed_mps,
        "mass_kg": first.mass_kg,
    }
    guess = {each.name: seen[each.name] for each in _STATES} | {
        "traction_n": np.fmax(seen.force_n, 0),
        "regenerating_n": np.clip(-seen.force_n, 0, MAX_REGENERATING_N),
        "friction_n": np.fmax(-seen.force_n - MAX_REGENERATING_N, 0),
    }
    speed_mps = _problem(Keyed(task)).optimum(first, given, guess).values["speed_mps"]
    # Steering by the planned speeds keeps small errors from adding up. A car that all but stands is parked.
    speed_mps = np.where(speed_mps < 1e-5, -1.0, speed_mps)
    return rehearse(env, lambda _, episode: task.encode((speed_mps[int(episode.steps)] - episode.speed_mps) / DT_S))


@lru_cache(maxsize=4)
def _problem(keyed: Keyed) -> TrajectoryProblem:
    config = keyed.task.config
    table = smooth_road(keyed.task.table) if config.hilly else None

    def stage(now: Any) -> tuple[Any, Sequence[Any]]:
        now.force_n = now.regenerating_n + now.friction_n
        grade = grade_under(config, table, now.position_m)
        next_mps = vehicle.free_speed(now.speed_mps, now.traction_n - now.force_n, now.mass_kg, grade, DT_S)
        acceleration_mps2 = (next_mps - now.speed_mps) / DT_S
        now.current_a = drive_current_a(now.traction_n, now.regenerating_n, 0.5 * (now.speed_mps + next_mps))
        move(now, next_mps, now.next_lead_mps)
        # Traction and braking are charged apart: the same while one acts, but they cannot cancel for free.
        loss, excesses = judge(now)
        loss += driving_loss(0.0, now.traction_n)
        # The action's range is no limit that could be broken at a price, so it is dearer than any gap.
        beyond_range = 100 * (acceleration_mps2 - MAX_MPS2), 100 * (MIN_MPS2 - acceleration_mps2)
        return loss, [tuple(excess + _MARGIN_M for excess in excesses), beyond_range]

    given, steps = ("lead_speed_mps", "next_lead_mps", "mass_kg"), int(config.duration_s)
    return TrajectoryProblem(stage, _STATES, _FORCES, given, steps, config.penalty, **WHOLE_TRIP_OPTIONS)
