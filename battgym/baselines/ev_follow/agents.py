"""The classical agents of EVEnergy-Follow-v1: a human driver, adaptive cruise control, and a receding horizon."""

import math
from typing import Any

import numpy as np

from battgym.agents.agent import Agent
from battgym.baselines.ev_follow.gap_guard import guarded
from battgym.baselines.ev_follow.horizon import Outlook, best_speeds
from battgym.tasks.ev_cycle import DT_S
from battgym.tasks.ev_follow import MAX_MPS2, MIN_MPS2, MOVING_MPS, CarFollowing
from battgym.tasks.trips.road import PREVIEW_S


class Idm(Agent):
    """The intelligent driver model (Treiber, Hennecke and Helbing 2000). It knows nothing of energy or the limits."""

    def __init__(
        self,
        task: CarFollowing,
        free_mps: float = 60.0,
        time_gap_s: float = 1.5,
        standing_gap_m: float = 4.0,
        thrust_mps2: float = 2.0,
        braking_mps2: float = 2.0,
    ) -> None:
        self.task, self.free_mps, self.time_gap_s, self.standing_gap_m = task, free_mps, time_gap_s, standing_gap_m
        self.thrust_mps2, self.braking_mps2 = thrust_mps2, braking_mps2

    def act(self, observation: np.ndarray) -> np.ndarray:
        seen = self.task.decode(observation)
        closing_s = -seen.opening_mps / (2 * math.sqrt(self.thrust_mps2 * self.braking_mps2))
        wanted_m = self.standing_gap_m + max(seen.speed_mps * (self.time_gap_s + closing_s), 0.0)
        held_back = (seen.speed_mps / self.free_mps) ** 4 + (wanted_m / max(seen.gap_m, 0.1)) ** 2
        return self.task.encode(self.thrust_mps2 * (1 - held_back))


class Acc(Agent):
    """A constant time gap: feedback on the gap and on the difference of speeds, and a share of the lead's braking."""

    def __init__(
        self, task: CarFollowing, time_gap_s: float, standing_gap_m: float, k_gap: float, k_speed: float, k_lead: float
    ) -> None:
        self.task, self.time_gap_s, self.standing_gap_m = task, time_gap_s, standing_gap_m
        self.k_gap, self.k_speed, self.k_lead = k_gap, k_speed, k_lead

    def act(self, observation: np.ndarray) -> np.ndarray:
        return self.task.encode(self.physical_action(self.task.decode(observation)))

    def physical_action(self, seen: Any) -> float:
        """Export writes this as C, so it has no `if` on a reading."""
        spare_m = seen.gap_m - self.standing_gap_m - self.time_gap_s * seen.speed_mps
        wanted_mps2 = self.k_gap * spare_m + self.k_speed * seen.opening_mps + self.k_lead * seen.lead_1_s_ago_mps2
        return guarded(self.task, seen, wanted_mps2)


class RecedingHorizon(Agent):
    """The least loss over the next 20 s, or over the preview if that is longer, behind a forecast of the lead."""

    def __init__(self, task: CarFollowing, **outlook: float) -> None:
        self.task, self.outlook = task, Outlook(**{name: float(value) for name, value in outlook.items()})
        self.steps = max(PREVIEW_S, task.preview_s)
        self.reset()

    def reset(self) -> None:
        self.plan_mps = np.zeros(self.steps + 1)

    def warm_up(self) -> None:
        best_speeds(np.zeros(self.steps + 1), np.zeros(self.steps + 1), 10.0, 0, self.outlook)

    def forecast_mps(self, seen: Any, known_mps: np.ndarray, steps: int) -> np.ndarray:
        """A moving lead's next speeds after `known_mps`, which runs from 4 s ago to the end of the preview."""
        raise NotImplementedError

    def act(self, observation: np.ndarray) -> np.ndarray:
        seen, task = self.see(observation), self.task
        known_mps = np.array(task.past_mps(seen) + task.preview_mps(seen))
        unknown = self.steps - task.preview_s
        beyond_mps = self.forecast_mps(seen, known_mps, unknown) if known_mps[-1] > MOVING_MPS else np.zeros(unknown)
        lead_mps = np.maximum(np.concatenate([known_mps[-1 - task.preview_s :], beyond_mps]), 0.0)
        # The warm start: the last plan, one step on.
        self.plan_mps[:-1] = self.plan_mps[1:]
        self.plan_mps[0] = max(seen.speed_mps, 0.0)
        self.plan_mps = best_speeds(self.plan_mps, lead_mps, seen.gap_m, task.preview_s, self.outlook)
        wanted_mps2 = min(max(float(self.plan_mps[1] - self.plan_mps[0]) / DT_S, MIN_MPS2), MAX_MPS2)
        return task.encode(guarded(task, seen, wanted_mps2))


class Mpc(RecedingHorizon):
    """Its forecast goes on from the last known acceleration, which fades over `trend_s`."""

    def __init__(self, task: CarFollowing, trend_s: float, **outlook: float) -> None:
        super().__init__(task, **outlook)
        self.carried_s = DT_S * np.cumsum(np.exp(-DT_S * np.arange(1, self.steps + 1) / trend_s))

    def forecast_mps(self, seen: Any, known_mps: np.ndarray, steps: int) -> np.ndarray:
        return known_mps[-1] + (known_mps[-1] - known_mps[-2]) / DT_S * self.carried_s[:steps]
