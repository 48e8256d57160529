"""Intervals. Values come as matrices of training runs by episodes; a classical agent has one run."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

_RESAMPLES = 2000
Interval = tuple[float, float]
Measure = Callable[[np.ndarray], np.ndarray]  # of runs' scores, along the last axis


def resampled_means(values: np.ndarray, stream: int = 0) -> np.ndarray:
    """Means over resampled episodes, each moved by a draw of the error that comes from having few runs.

    All agents get the same draws of episodes, so differences are paired. `stream` keeps their runs independent.
    """
    return _resampled_runs(values, stream).mean(axis=1)


def _resampled_runs(values: np.ndarray, stream: int, task: int = 0) -> np.ndarray:
    runs, episodes = values.shape
    resampled = _counts(episodes, task) @ values.T / episodes
    if runs == 1:
        return resampled
    # Student's t, since a bootstrap over a handful of runs is far too narrow.
    error = values.mean(axis=1).std(ddof=1) / np.sqrt(runs)
    return resampled + error * np.random.default_rng([1, task, stream]).standard_t(runs - 1, (_RESAMPLES, 1))


@lru_cache(maxsize=16)
def _counts(episodes: int, task: int) -> np.ndarray:
    return np.random.default_rng([0, task]).multinomial(episodes, np.full(episodes, 1 / episodes), _RESAMPLES)


def interval(resampled: np.ndarray) -> Interval:
    low, high = np.percentile(resampled, [2.5, 97.5])
    return float(low), float(high)


def within_scores(found: Interval, values: np.ndarray) -> Interval:
    """Student's t does not know that a score lies from 0 to 1, or to the best one seen."""
    return max(found[0], 0.0), min(found[1], max(float(values.max()), 1.0))


def attainable(resampled: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Where one run of five has failed, Student's t would put an agent's mean above the best of all its episodes."""
    return np.clip(resampled, 0.0, scores.max())


def told_apart(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the 95% interval of the paired difference of two agents' resampled means leaves out zero."""
    low, high = interval(first - second)
    return low > 0 or high < 0


def interquartile_mean(values: np.ndarray) -> np.ndarray:
    """The mean of the middle half along the last axis. A value astride a quartile counts in part."""
    count = values.shape[-1]
    return np.repeat(np.sort(values), 4, axis=-1)[..., count : 3 * count].mean(axis=-1)


def mean(values: np.ndarray) -> np.ndarray:
    return values.mean(axis=-1)


def optimality_gap(values: np.ndarray) -> np.ndarray:
    """The mean shortfall from 1. A run above 1 makes up for no other."""
    return 1 - np.minimum(values, 1).mean(axis=-1)


def across_tasks(tasks: Sequence[np.ndarray], measure: Measure = interquartile_mean) -> tuple[float, Interval]:
    """A measure of all runs' scores, with an interval stratified by task (Agarwal et al. 2021)."""
    runs = _pooled([values.mean(axis=1) for values in tasks])
    resampled = _pooled([_resampled_runs(values, 0, k) for k, values in enumerate(tasks)])
    return float(measure(runs)), within_scores(interval(measure(resampled)), runs)


def profile(tasks: Sequence[np.ndarray]) -> list[tuple[float, float]]:
    """The run-score distribution of the same paper: at each score where it steps, the share of runs above it."""
    runs = _pooled([values.mean(axis=1) for values in tasks])
    return [(float(threshold), float((runs > threshold).mean())) for threshold in np.unique(runs)]


def _pooled(tasks: Sequence[np.ndarray]) -> np.ndarray:
    """All tasks' runs along the last axis, repeated so that each task weighs the same."""
    copies = np.lcm.reduce([runs.shape[-1] for runs in tasks])
    return np.concatenate([np.repeat(runs, copies // runs.shape[-1], -1) for runs in tasks], -1)
