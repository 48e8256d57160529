"""Aids to learning, as wrappers of a native vector environment in any autoreset mode. Scores never see them."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from battgym.envs.network import Past
from battgym.envs.task import OBSERVATION_LIMIT
from battgym.envs.vector import TaskVectorEnv
from battgym.errors import InputError, integer_in, number_in

Step = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]


def stepped_info(info: dict[str, Any]) -> dict[str, Any]:
    """The info of the step just made, even where the same step has started a new episode."""
    return info.get("final_info", info)


def stepped_observations(observed: np.ndarray, info: dict[str, Any]) -> np.ndarray:
    """Likewise."""
    if "final_obs" not in info:
        return observed
    last = observed.copy()
    last[info["_final_obs"]] = np.stack(info["final_obs"][info["_final_obs"]])
    return last


class Aid(VectorWrapper):
    def __init__(self, envs: VectorEnv) -> None:
        if not isinstance(getattr(envs, "unwrapped", None), TaskVectorEnv):
            raise InputError(
                f"{type(self).__name__} wraps what gym.make_vec makes of a battgym id; for Stable-Baselines3, "
                "give it to make_sb3_vec as wrap="
            )
        super().__init__(envs)
        self.native: Any = envs.unwrapped

    def _cut(self, chosen: np.ndarray) -> None:
        """Have the coming step truncate these episodes, beside any that another aid has chosen."""
        self.native.cut_off = chosen if self.native.cut_off is None else chosen | self.native.cut_off


class CompressReward(Aid):
    """Leaves rewards within ±`knee` in proportion, and makes larger ones grow like their logarithm.

    Small rewards are multiplied by `scale`, by default 1 / `knee`.
    """

    def __init__(self, envs: VectorEnv, knee: float = 1.0, scale: float | None = None) -> None:
        super().__init__(envs)
        self.knee = number_in("knee", knee, 1e-12, 1e12)
        self.scale = 1 / self.knee if scale is None else number_in("scale", scale, 1e-12, 1e12)

    def step(self, actions: Any) -> Step:
        observed, reward, terminated, truncated, info = self.env.step(actions)
        return observed, self.scale * self.knee * np.arcsinh(reward / self.knee), terminated, truncated, info


class StaggerEpisodes(Aid):
    """Truncates each sub-environment's first episode at its own time within `steps`, about an episode's length.

    Otherwise episodes of equal length run in step, and a batch holds a single phase of them.
    """

    def __init__(self, envs: VectorEnv, steps: int) -> None:
        super().__init__(envs)
        self.cut_at, self.steps = np.linspace(1, integer_in("steps", steps, 1), self.num_envs).astype(int), 0

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict[str, Any]]:
        self.steps *= "reset_mask" in (options or {})
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> Step:
        self.steps += 1
        if self.steps <= self.cut_at[-1]:
            self._cut(self.cut_at == self.steps)
        return self.env.step(actions)


class RestartLost(Aid):
    """Truncates an episode a step after its `info["cost"]` has passed `cost`.

    Where a bad policy drifts ever further from the limits, the rest of such an episode teaches nothing.
    """

    def __init__(self, envs: VectorEnv, cost: float) -> None:
        super().__init__(envs)
        self.cost, self.lost = number_in("cost", cost, 0, 1e12), np.zeros(self.num_envs, dtype=bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict[str, Any]]:
        self.lost[(options or {}).get("reset_mask", slice(None))] = False
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> Step:
        self._cut(self.lost)
        observed, reward, terminated, truncated, info = self.env.step(actions)
        self.lost = (stepped_info(info)["cost"] > self.cost) & ~(terminated | truncated)
        return observed, reward, terminated, truncated, info


class LagrangePenalty(Aid):
    """Takes `multiplier` off the reward of each step that breaks a limit (Ray, Achiam and Amodei 2019).

    The multiplier rises, up to `most`, while more than `target_rate` of the episodes break one, and falls otherwise.
    Put it outside `CompressReward`, which would flatten it.
    """

    def __init__(self, envs: VectorEnv, multiplier: float = 0.1, target_rate: float = 0.05, most: float = 10.0) -> None:
        super().__init__(envs)
        self.most = number_in("most", most, 1e-9, 1e12)
        self.multiplier = number_in("multiplier", multiplier, 1e-9, most)
        self.target_rate = number_in("target_rate", target_rate, 0, 1)
        self.violated = np.zeros(self.num_envs, dtype=bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict[str, Any]]:
        self.violated[(options or {}).get("reset_mask", slice(None))] = False
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> Step:
        observed, reward, terminated, truncated, info = self.env.step(actions)
        broken, ended = stepped_info(info)["cost"] > 0, terminated | truncated
        reward = reward - self.multiplier * broken
        self.violated |= broken
        if ended.any():
            # In logarithms, so that it finds its size at any scale: at most e-fold for a round of episodes.
            excess = (self.violated[ended] - self.target_rate).sum() / max(self.num_envs, 16)
            self.multiplier = float(np.clip(self.multiplier * np.exp(excess), 1e-4 * self.most, self.most))
            self.violated[ended] = False
        return observed, reward, terminated, truncated, info


class PastObservations(Aid):
    """Appends what `Past` keeps. A `HistoryPolicy` does the same for itself when it plays."""

    def __init__(self, envs: VectorEnv, rates: Sequence[float]) -> None:
        super().__init__(envs)
        self.past = Past(rates)
        size = (1 + len(rates)) * len(self.native.task.observations)
        self.single_observation_space = Box(-2 * OBSERVATION_LIMIT, 2 * OBSERVATION_LIMIT, (size,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict[str, Any]]:
        if "reset_mask" in (options or {}):
            raise InputError("PastObservations needs automatic resets")
        observed, info = self.env.reset(seed=seed, options=options)
        self.past.forget()
        return self.past.beside(observed), info

    def step(self, actions: Any) -> Step:
        observed, reward, terminated, truncated, info = self.env.step(actions)
        if "final_obs" in info:
            last = copy(self.past).beside(stepped_observations(observed, info))
            for i in np.flatnonzero(info["_final_obs"]):
                info["final_obs"][i] = last[i]
        is_first = self.native.just_started
        return self.past.beside(observed, is_first), reward, terminated, truncated, info
