"""The oracle of both EV tasks: the whole trip at once, on the real road and with the real mass."""

from functools import partial
from typing import Any

import numpy as np

from battgym.agents.rehearsal import Rehearsal, rehearse
from battgym.baselines.ev_cycle.problem import plan_trip
from battgym.baselines.starts import from_starts, rehearse_agent
from battgym.envs.single import TaskEnv
from battgym.models import vehicle
from battgym.tasks.ev_cycle import DT_S, MAX_TEMPERATURE_C, CycleEnergy
from battgym.tasks.trips.road import grade_at

_MARGIN = 2e-4  # from each limit, in units of cost


def plans(env: TaskEnv) -> list[Rehearsal]:
    task, first = env.task, env.hidden_episode()
    assert isinstance(task, CycleEnergy)
    road_mps = np.append(first.road_speed_mps, rehearse_agent(env, "idle").after.road_speed_mps)

    def search(offset_mps: float) -> Rehearsal:
        return rehearse(env, partial(_follow, task, plan_trip(task, road_mps, first, _MARGIN, offset_mps).values))

    return from_starts(search, (0.0, -1.0))


def _follow(task: CycleEnergy, plan: dict[str, np.ndarray], _: np.ndarray, episode: Any) -> np.ndarray:
    """Steer by the planned states, not the planned inputs, so that the solver's small errors cannot add up."""
    k = int(episode.steps)
    grade = grade_at(task.config, task.table, episode.position_m)
    force_n = vehicle.force_to_reach(episode.speed_mps, plan["speed_mps"][k], episode.mass_kg, grade, DT_S)
    if max(episode.speed_mps, plan["speed_mps"][k]) < 1e-5:
        force_n = min(force_n, 0.0)  # a standing car needs no force against rolling resistance
    if not task.thermal:
        return task.encode(force_n)
    too_warm_k = episode.temperature_c - plan["temperature_c"][k - 1] if k else 0.0
    more_w = too_warm_k * vehicle.PACK_J_PER_K / vehicle.COOLING_EFFICIENCY / DT_S
    return task.encode(force_n, plan["cooling_w"][k] + more_w * (episode.temperature_c > MAX_TEMPERATURE_C - 0.1))
