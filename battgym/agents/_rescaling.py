"""Observations are scaled by the cell. A network that plays another cell must still read volts and give amperes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import TransformAction, TransformObservation

from battgym.envs.task import OBSERVATION_LIMIT, Task


class Affine(NamedTuple):
    gain: np.ndarray
    shift: np.ndarray
    most: float

    def __call__(self, scaled: Any) -> np.ndarray:
        return np.clip(self.gain * scaled + self.shift, -self.most, self.most).astype(np.float32)


class Rescaling(NamedTuple):
    """Between the scale of the task that is played, and the one that a network was trained in."""

    observation: Affine  # into the network's
    own_action: Affine  # likewise
    action: Affine  # into the task's

    def wrap(self, env: gym.Env) -> gym.Env:
        return TransformAction(TransformObservation(env, self.observation.__call__, None), self.action.__call__, None)


def rescaling_for(scaling: Mapping[str, Mapping[str, Any]] | None, task: Task) -> Rescaling | None:
    """`scaling` is as `described` records it. None where there is nothing to convert."""
    if not scaling or not task.policies_keep_units:
        return None
    scales = []
    for side, given in (("observation", task.observation_scale), ("action", task.action_scale)):
        low, high = np.array(list(scaling[side].values()), float).T
        scales.append((np.array([(high + low) / 2, (high - low) / 2]), given))
    if any(own.shape != given.shape for own, given in scales) or all(np.allclose(*each) for each in scales):
        return None
    observed, acted = scales
    return Rescaling(_into(*observed, OBSERVATION_LIMIT), _into(*acted, 1.0), _into(*acted[::-1], 1.0))


def _into(new: np.ndarray, old: np.ndarray, most: float) -> Affine:
    """Each scale is a row of middles and a row of half ranges."""
    return Affine(old[1] / new[1], (old[0] - new[0]) / new[1], most)
