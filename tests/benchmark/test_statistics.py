import numpy as np
import pytest
from scipy import stats

from battgym.benchmark import statistics

RNG = np.random.default_rng(0)
EPISODES = RNG.normal(0.8, 0.1, 50)


def test_the_interval_of_one_run_is_scipys():
    expected = stats.bootstrap(
        [EPISODES], np.mean, method="percentile", rng=np.random.default_rng(1)
    ).confidence_interval
    assert statistics.interval(statistics.resampled_means(EPISODES[None])) == pytest.approx(tuple(expected), abs=3e-3)


def test_spread_between_training_runs_widens_the_interval():
    offsets = np.array([[-0.2], [-0.1], [0], [0.1], [0.2]])
    spread = statistics.resampled_means(EPISODES + offsets).std()
    assert spread == pytest.approx(np.sqrt(EPISODES.var() / 50 + offsets.var() / 5), rel=0.05)


def test_pairing_tells_a_small_steady_gain_from_chance():
    first, better, shuffled = (
        statistics.resampled_means(each[None]) for each in (EPISODES, EPISODES + 1e-3, EPISODES[::-1])
    )
    assert statistics.told_apart(first, better) and not statistics.told_apart(first, shuffled)


def test_the_interquartile_mean_is_the_trimmed_mean():
    assert statistics.interquartile_mean(EPISODES[:40]) == pytest.approx(stats.trim_mean(EPISODES[:40], 0.25))
    assert statistics.interquartile_mean(np.array([0, 1, 2, 3, 5, 100])) == pytest.approx(
        (0.5 * 1 + 2 + 3 + 0.5 * 5) / 3
    )


def test_each_task_weighs_the_same_however_many_runs_it_has():
    mean, interval = statistics.across_tasks([np.full((5, 10), 0.2), np.full((1, 10), 0.6)])
    assert (mean, *interval) == pytest.approx((0.4, 0.4, 0.4))
