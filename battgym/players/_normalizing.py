"""The statistics of observations that an agent was trained under, and where among the wrappers they belong."""

import pickle
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from battgym.agents.episode import Wrap
from battgym.errors import InputError, warn_of_score

_FORMS = "a VecNormalize or its file, the NormalizeObservation of training, or an .npz with mean and var"


class Statistics(NamedTuple):
    mean: np.ndarray
    var: np.ndarray
    epsilon: float = 1e-8
    clip: float = np.inf

    def normalized(self, observation: np.ndarray) -> np.ndarray:
        scaled = (observation - self.mean) / np.sqrt(self.var + self.epsilon)
        return np.clip(scaled, -self.clip, self.clip).astype(np.float32)


def layers(env: Any) -> Iterator[Any]:
    """An environment and all that it wraps, from the outside in. Of a vector's sub-environments, the first."""
    while env is not None:
        yield env
        inside = vars(env) if hasattr(env, "__dict__") else {}
        several = inside.get("envs")
        found = (inside[name] for name in ("venv", "wrapped", "env") if inside.get(name) is not None)
        env = next(found, several[0] if isinstance(several, list) else None)


def unpickled(path: Path) -> Any:
    try:
        return dict(np.load(path)) if path.suffix == ".npz" else pickle.loads(path.read_bytes())
    except Exception as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the statistics in {path} ({cause}): give {_FORMS}") from error


def read_statistics(given: Any, least_count: float = 1) -> Statistics | Any:
    """The statistics in one of the forms that users have, or False if these leave observations as they are."""
    source = unpickled(Path(given)) if isinstance(given, str | PathLike) else given
    for layer in layers(source):
        held = layer if isinstance(layer, Mapping) else getattr(layer, "__dict__", {})
        if held.get("norm_obs") is False:
            return False
        moments = getattr(held.get("obs_rms"), "__dict__", held)
        if "mean" in moments and "var" in moments:
            mean, var = (np.array(moments[name], dtype=float) for name in ("mean", "var"))
            if mean.shape != var.shape or not np.isfinite(mean + var).all() or (var < 0).any():
                raise InputError("normalize needs a finite mean, and a var of the same shape that is not negative")
            if moments.get("count", least_count) < least_count:
                warn_of_score(
                    "the statistics are newer than the agent's training: give those of training as normalize="
                )
            return Statistics(mean, var, held.get("epsilon", 1e-8), held.get("clip_obs", np.inf))
    raise InputError(f"normalize takes {_FORMS}, not {given!r}")


def with_statistics(wrap: Wrap | None, statistics: Statistics | None) -> Wrap:
    """`wrap`, with the statistics in place and frozen.

    They go into a `NormalizeObservation` that has none yet. Otherwise they come after the wrappers, as `VecNormalize`
    does, or before them if only that fits, as under a stack of frames.
    """

    def wrapped(env: gym.Env) -> gym.Env:
        outer, left = wrap(env) if wrap else env, statistics
        for layer in layers(outer):
            if isinstance(layer, gym.wrappers.NormalizeObservation):
                left = _freeze(layer, left)
        if left is None:
            return outer
        if left.mean.shape == outer.observation_space.shape:
            return _Normalized(outer, left)
        _require_shape(left, env)
        return with_statistics(wrap, None)(_Normalized(env, left))

    return wrapped


def _freeze(layer: Any, statistics: Statistics | None) -> Statistics | None:
    layer.update_running_mean = False
    if statistics is not None:
        _require_shape(statistics, layer)
        layer.obs_rms.mean, layer.obs_rms.var, layer.obs_rms.count = statistics.mean, statistics.var, 1
    elif layer.obs_rms.count < 1 and not layer.obs_rms.mean.any():
        raise InputError(
            "wrap makes a new NormalizeObservation, which lacks the statistics of training and would misplay the "
            f"agent: give normalize= (--normalize) too, with {_FORMS}"
        )
    return None


def _require_shape(statistics: Statistics, env: gym.Env) -> None:
    if statistics.mean.shape != env.observation_space.shape:
        raise InputError(
            f"the statistics have shape {statistics.mean.shape} and the observations {env.observation_space.shape}: "
            "give those of this task, and the wrappers of training as wrap= (--wrap)"
        )


class _Normalized(gym.ObservationWrapper):
    def __init__(self, env: gym.Env, statistics: Statistics) -> None:
        super().__init__(env)
        self.statistics = statistics

    def observation(self, observation: np.ndarray) -> np.ndarray:
        return self.statistics.normalized(observation)
