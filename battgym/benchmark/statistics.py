"""Bootstrap intervals. Values come as matrices of training runs by episodes; a classical agent has one run."""

from collections.abc import Sequence

import numpy as np

_RESAMPLES = 2000
Interval = tuple[float, float]


def resampled_means(values: np.ndarray, stream: int = 0) -> np.ndarray:
    """Means over resampled runs and episodes.

    All agents get the same draws of episodes, so differences are paired. `stream` keeps their runs independent.
    """
    return _resampled_runs(values, stream).mean(axis=1)


def _resampled_runs(values: np.ndarray, stream: int, task: int = 0) -> np.ndarray:
    runs, episodes = values.shape
    counts = np.random.default_rng([0, task]).multinomial(episodes, np.full(episodes, 1 / episodes), _RESAMPLES)
    chosen = np.random.default_rng([1, task, stream]).integers(runs, size=(_RESAMPLES, runs))
    return np.take_along_axis(counts @ values.T / episodes, chosen, axis=1)


def interval(resampled: np.ndarray) -> Interval:
    low, high = np.percentile(resampled, [2.5, 97.5])
    return float(low), float(high)


def told_apart(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the 95% interval of the paired difference of two agents' resampled means leaves out zero."""
    low, high = interval(first - second)
    return low > 0 or high < 0


def interquartile_mean(values: np.ndarray) -> np.ndarray:
    """The mean of the middle half along the last axis. A value astride a quartile counts in part."""
    count = values.shape[-1]
    return np.repeat(np.sort(values), 4, axis=-1)[..., count : 3 * count].mean(axis=-1)


def across_tasks(tasks: Sequence[np.ndarray]) -> tuple[float, Interval]:
    """The interquartile mean of all runs' scores, with an interval stratified by task (Agarwal et al. 2021)."""
    copies = np.lcm.reduce([len(values) for values in tasks])  # so that each task weighs the same
    runs = [np.repeat(values.mean(axis=1), copies // len(values)) for values in tasks]
    resampled = [np.repeat(_resampled_runs(values, 0, k), copies // len(values), 1) for k, values in enumerate(tasks)]
    return float(interquartile_mean(np.concatenate(runs))), interval(interquartile_mean(np.hstack(resampled)))
