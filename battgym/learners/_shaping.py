"""A task's own training aids, as its `Baselines` declares them. Validation and scoring never use them."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from battgym.agents.agent import task_of
from battgym.baselines.task_baselines import Readings, baselines_of, margin_of
from battgym.envs.training_wrappers import Step, stepped_info, stepped_observations


class Shaped(VectorWrapper):
    """Reward shaping with the task's own training aids, as `battgym train` gives them to PPO and SAC.

    Args:
        shaping: Whether to add the change of the task's `potential` to the reward, and to take off its `guidance`.
        guidance_weight: A factor on the guidance.
        margin_weight: The price of coming close to a limit, as a share of the penalty for breaking it.
    """

    def __init__(
        self, envs: VectorEnv, shaping: bool = True, guidance_weight: float = 1.0, margin_weight: float = 1.0
    ) -> None:
        super().__init__(envs)
        self.resets_late = envs.metadata.get("autoreset_mode") == AutoresetMode.NEXT_STEP
        self.is_resetting = np.zeros(envs.num_envs, bool)
        self.task, self.guidance_weight = task_of(envs), guidance_weight
        aids = baselines_of(self.task)
        self.potential, self.guidance = (aids.potential, aids.guidance) if shaping else (None, None)
        self.margin, self.margin_penalty = (
            margin_of(self.task) if margin_weight else None,
            margin_weight * self.task.config.penalty,
        )

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict[str, Any]]:
        observed, info = self.env.reset(seed=seed, options=options)
        self.level = self.potential(self._read(observed)) if self.potential else 0.0
        self.is_resetting[:] = False
        return observed, info

    def step(self, actions: Any) -> Step:
        observed, reward, terminated, truncated, info = self.env.step(actions)
        if self.margin:
            reward = reward - self.margin_penalty * self.margin(SimpleNamespace(**stepped_info(info)), self.task.config)
        seen = self._read(stepped_observations(observed, info)) if self.potential or self.guidance else {}
        if self.guidance:
            reward = reward - self.guidance_weight * self.guidance(seen)
        if self.potential:
            level = self.potential(seen)
            reward = reward + np.where(terminated, 0.0, level) - self.level
            self.level = self.potential(self._read(observed)) if "final_obs" in info else level
        if self.resets_late:  # a step that only resets earns nothing
            reward, self.is_resetting = np.where(self.is_resetting, 0.0, reward), terminated | truncated
        return observed, reward, terminated, truncated, info

    def _read(self, observed: np.ndarray) -> Readings:
        middle, half = self.task.observation_scale
        return dict(zip((each.name for each in self.task.observations), (middle + half * observed).T, strict=True))
