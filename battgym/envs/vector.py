"""The native Gymnasium vector environment of any task."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from battgym.envs.batch import Batch, HasScenario, as_actions, checked_size
from battgym.envs.rendering.viewer import METADATA, viewer_for
from battgym.envs.task import RUNNING, TERMINATED, TRUNCATED, Task, load_task
from battgym.errors import InputError, integer_in, unknown


class TaskVectorEnv(HasScenario, VectorEnv):
    """`num_envs` episodes of `task` in one compiled loop. Further keywords are those of the single environment."""

    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}
    cut_off: np.ndarray | None = None  # a mask of episodes that the next step is to truncate

    def __init__(
        self,
        task: str | type[Task],
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        num_threads: int = 1,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        self.task = load_task(task, **keywords)
        self.num_envs = checked_size(self.task, num_envs)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode]) from None
        self.metadata = {**METADATA, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space, self.single_action_space = self.task.spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.render_mode = render_mode
        self._viewer = viewer_for(self.task, render_mode, self.num_envs)
        self._batch = Batch(self.task, self.num_envs, max_episode_steps, integer_in("num_threads", num_threads, 1, 256))
        self._mask_names = tuple(f"_{name}" for name in self.task.info_names)
        self._started = False

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Sub-environment `i` takes `seed + i`. `options` may hold a `reset_mask` beside scenario names."""
        scenario = dict(options or {})
        chosen = np.asarray(scenario.pop("reset_mask", np.ones(self.num_envs, dtype=bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be a boolean array of shape ({self.num_envs},)")
        if not self._started and not chosen.all():
            raise gym.error.ResetNeeded("the first reset() must reset every sub-environment")
        first = None
        if seed is None:
            seeds: Sequence[int | None] = [None] * self.num_envs
        elif isinstance(seed, Sequence | np.ndarray):
            seeds = seed
        else:
            first = integer_in("seed", seed, 0)
            seeds = range(first, first + self.num_envs)
        if len(seeds) != self.num_envs:
            raise InputError(f"a list of seeds needs {self.num_envs} entries, not {len(seeds)}")
        observed, results = self._batch.reset(seeds, scenario, chosen, self.np_random)
        super().reset(seed=first)
        self._started = True
        if self._viewer:
            self._viewer.record(results, chosen)
        return observed, self._info(results, chosen)

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        batch = self._batch
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before the first step")
        if self.autoreset_mode is AutoresetMode.DISABLED and batch.episodes["status"].any():
            raise gym.error.ResetNeeded("an episode has ended: call reset(options={'reset_mask': ended}) first")
        observed, results = batch.step(as_actions(actions, batch.actions_shape))
        reward, status = results[-2], results[-1]
        self.last_reward = reward
        if self.cut_off is not None:
            status[self.cut_off & (status == RUNNING) & ~self.just_started] = TRUNCATED
            batch.episodes["status"], self.cut_off = status, None
        if self._viewer:
            self._viewer.record(results)
        final: dict[str, Any] = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and status.any():
            ended = status != RUNNING
            final_obs = np.full(self.num_envs, None, dtype=object)
            for i in np.flatnonzero(ended):
                final_obs[i] = observed[i]
            final_info = self._info(results, ended)
            final = {"final_obs": final_obs, "_final_obs": ended, "final_info": final_info, "_final_info": ended.copy()}
            observed, results = batch.restart_ended(batch.settings)
            if self._viewer:
                self._viewer.record(results, ended)
        return observed, reward, status == TERMINATED, status == TRUNCATED, self._info(results, True) | final

    @property
    def just_started(self) -> np.ndarray:
        """A mask of the episodes that have not made a step yet."""
        return self._batch.episodes["steps"] == 0

    def _info(self, results: np.ndarray, present: np.ndarray | bool) -> dict[str, Any]:
        masks = np.empty((len(self._mask_names), self.num_envs), dtype=bool)
        masks[:] = present
        # By index: iterating over an array takes several times as long.
        return self.task.as_info(results) | {name: masks[k] for k, name in enumerate(self._mask_names)}

    def render(self) -> Any:
        return self._viewer.render() if self._viewer else None

    def close_extras(self, **kwargs: Any) -> None:
        if getattr(self, "_viewer", None) and self._viewer:
            self._viewer.close()
