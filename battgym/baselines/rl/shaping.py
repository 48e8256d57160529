"""What the learner is fed: staggered episodes, and rewards that are easier to learn from.

Shaping reads observations only. Validation and scoring always use the task's own reward.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from battgym.envs import health_charging
from battgym.envs.sb3 import TaskVecEnv
from battgym.models import motor, vehicle

Reading = dict[str, np.ndarray]


def _lqt_potential(seen: Reading) -> np.ndarray:
    """Minus the loss of putting in the missing charge at the best split of current over the time left."""
    duration_min = (seen["time_gone_s"] + seen["time_left_s"]) / 60
    share = np.linspace(0, 1, 101)
    ease = 1 / (health_charging.CURRENT_WEIGHT + health_charging.gap_weight(share) * health_charging.GAP_OHM**2)
    ease_left = np.interp(seen["progress"], share, (np.cumsum(ease[::-1])[::-1] - ease[-1]) / 100) * duration_min
    per_soc = 2 * ease_left / (health_charging.CAPACITY_AS / 60) ** 2
    return -(seen["soc_missing"] ** 2) / (per_soc + 1 / health_charging.MISS_WEIGHT)


def _ev_potential(seen: Reading) -> np.ndarray:
    """Wh that are not lost yet: kinetic energy comes back, and a metre driven early need not be driven later."""
    return vehicle.kinetic_value_wh(seen["speed_mps"], vehicle.MASS_KG) + 0.12 * seen["ahead_m"]


def _motor_potential(seen: Reading) -> np.ndarray:
    """Minus the loss of closing the speed error at about the motor's best acceleration."""
    error = seen["reference_rad_s"] - seen["speed_rad_s"]
    typical_rad_s = np.fmax(seen["speed_rad_s"] + error / 4, 1)
    rate = np.where(error > 0, np.fmin(motor.peak_power(motor.NOMINAL) / typical_rad_s, 130), 230)
    return -(np.abs(error) ** 3) / (300 * rate)


def _ev_guidance(seen: Reading) -> np.ndarray:
    """A price on straying from the road's position that rises towards the end, which lies beyond the discount."""
    return np.abs(seen["ahead_m"]) * (0.008 + 4 / (seen["time_left_s"] + 5))


POTENTIALS: dict[str, Callable[[Reading], np.ndarray]] = {
    "lqt": _lqt_potential,
    "ev": _ev_potential,
    "motor": _motor_potential,
}
GUIDANCE: dict[str, Callable[[Reading], np.ndarray]] = {"ev": _ev_guidance}


class Shaped(VecEnvWrapper):
    """Rewards are shaped as `shaping` names, if at all, compressed beyond `reward_knee`, and times `reward_scale`.

    Each sub-environment's first episode is cut at its own time within `stagger_steps`. Otherwise all would run in
    step, and a batch would hold a single phase of the episode.
    """

    def __init__(
        self, venv: TaskVecEnv, reward_knee: float, reward_scale: float, stagger_steps: int, shaping: str | None = None
    ) -> None:
        super().__init__(venv)
        self.native, self.knee, self.scale = venv, reward_knee, reward_scale
        self.potential, self.guidance = POTENTIALS.get(shaping or ""), GUIDANCE.get(shaping or "")
        self.cut_at = np.linspace(1, stagger_steps, self.num_envs).astype(int)

    def reset(self) -> np.ndarray:
        observed = self.native.reset()
        self.steps, self.level = 0, self._level(observed)
        return observed

    def step_wait(self) -> VecEnvStepReturn:
        observed, reward, ended, infos = self.native.step_wait()
        assert isinstance(observed, np.ndarray)
        self.steps += 1
        cut = (self.cut_at == self.steps) & ~ended
        last = observed.copy()
        for i in np.flatnonzero(ended):
            last[i] = infos[i]["terminal_observation"]
        if cut.any():
            for i in np.flatnonzero(cut):
                infos[i].update({"terminal_observation": last[i], "TimeLimit.truncated": True})
            observed, _ = self.native.envs.reset(options={"reset_mask": cut})
        if self.guidance:
            reward = reward - self.guidance(self._read(last))
        level = self._level(observed)
        reward = reward + np.where(ended, 0.0, self._level(last) if cut.any() else level) - self.level
        self.level = level
        reward = self.scale * self.knee * np.arcsinh(reward / self.knee)
        return observed, reward.astype(np.float32), ended | cut, infos

    def _level(self, observed: np.ndarray) -> Any:
        return self.potential(self._read(observed)) if self.potential else 0.0

    def _read(self, observed: np.ndarray) -> Reading:
        task = self.native.task
        middle, half = task.observation_scale
        return dict(zip((each.name for each in task.observations), (middle + half * observed).T, strict=True))
