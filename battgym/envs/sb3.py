"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from battgym.envs.vector import TaskVectorEnv
from battgym.errors import InputError, require_extra

require_extra("train", "stable_baselines3", "make_sb3_vec")

from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn  # noqa: E402

_FIXED = ("randomize", "hardware", "max_episode_steps", "num_envs", "num_threads", "render_mode", "task")


def make_sb3_vec(
    env_id: str,
    num_envs: int = 1,
    seed: int | None = None,
    *,
    wrap: Callable[[VectorEnv], VectorEnv] | None = None,
    **keywords: Any,
) -> "TaskVecEnv":
    """`num_envs` environments for Stable-Baselines3. Further keywords go to `gym.make_vec`.

    `wrap` puts Gymnasium's vector wrappers, such as those of `battgym.wrappers`, around them first.
    """
    envs = gym.make_vec(env_id, num_envs, autoreset_mode=gym.vector.AutoresetMode.SAME_STEP, **keywords)
    if not isinstance(envs, TaskVectorEnv):
        raise InputError(f"{env_id} is not a battgym environment")
    venv = TaskVecEnv(envs, wrap(envs) if wrap else None)
    if seed is not None:
        venv.seed(seed)
    return venv


class TaskVecEnv(VecEnv):
    """Like SB3's `Monitor`, it reports each finished episode's return and length in `info["episode"]`."""

    wrapped: VectorEnv | None = None
    info_names: Sequence[str] | None = None  # the entries that infos get, if not all

    def __init__(self, envs: TaskVectorEnv, wrapped: VectorEnv | None = None) -> None:
        if wrapped is not None and not (isinstance(wrapped, VectorEnv) and wrapped.unwrapped is envs):
            raise InputError(f"wrap must return a vector wrapper of the environments that it is given, not {wrapped!r}")
        self.envs, self.wrapped, self.task = envs, wrapped, envs.task
        super().__init__(envs.num_envs, self._outer.single_observation_space, self._outer.single_action_space)
        self._returns = np.zeros(self.num_envs)
        self._lengths = np.zeros(self.num_envs, dtype=int)

    @property
    def _outer(self) -> Any:
        return self.envs if self.wrapped is None else self.wrapped

    def reset(self) -> np.ndarray:
        alike = all(options == self._options[0] for options in self._options)
        observed, info = self._outer.reset(seed=self._seeds, options=self._options[0] if alike else None)
        for i in () if alike else range(self.num_envs):
            options = {**self._options[i], "reset_mask": np.arange(self.num_envs) == i}
            observed, info = self._outer.reset(seed=self._seeds, options=options)
        self.reset_infos = self._per_env(info)
        self._returns[:], self._lengths[:] = 0, 0
        self._reset_seeds()
        self._reset_options()
        return observed

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observed, reward, terminated, truncated, info = self._outer.step(self._actions)
        ended = terminated | truncated
        self._returns += self.envs.last_reward  # the task's own, whatever the wrappers made of it
        self._lengths += 1
        infos = self._per_env(info.get("final_info", info))
        for each, cut_off in zip(infos, truncated.tolist(), strict=True):
            each["TimeLimit.truncated"] = cut_off
        for i in np.flatnonzero(ended).tolist():
            infos[i]["terminal_observation"] = info["final_obs"][i]
            infos[i]["episode"] = {"r": float(self._returns[i]), "l": int(self._lengths[i])}
            self.reset_infos[i] = {name: info[name][i].tolist() for name in self.task.info_names}
            self._returns[i], self._lengths[i] = 0, 0
        return observed, reward.astype(np.float32), ended, infos

    def _per_env(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        names = self.task.info_names if self.info_names is None else self.info_names
        if not names:
            return [{} for _ in range(self.num_envs)]
        return [dict(zip(names, row)) for row in zip(*(info[name].tolist() for name in names))]  # noqa: B905

    def close(self) -> None:
        self._outer.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.envs.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._holder(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        if attr_name in [each.name for each in (*self.task.variables, *self.task.hardware_errors())]:
            raise InputError(f"{attr_name} is part of the scenario: use set_attr('scenario', {{{attr_name!r}: ...}})")
        if attr_name in (*inspect.signature(type(self.task)).parameters, *_FIXED):
            raise InputError(f"{attr_name} is fixed once the environment is made: give it to make_sb3_vec")
        setattr(self._holder(attr_name), attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        self._require_all(indices)
        return [getattr(self._holder(method_name), method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        # SB3 asks for Monitor to learn whether `info["episode"]` is there.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def _holder(self, name: str) -> Any:
        """The outermost wrapper that has this attribute, or else the environments."""
        layer = self._outer
        while layer is not self.envs and not hasattr(layer, name):
            layer = layer.env
        return layer

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError("the sub-environments share one object, so indices must name them all")
