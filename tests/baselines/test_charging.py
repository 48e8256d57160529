import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.episode import play

SDRE, LQT, MPC = "BattCharge-SDRE-v0", "BattCharge-LQT-v0", "BattCharge-MPC-v0"


def played(name, env, **options):
    return play(env, battgym.make_agent(name, env), 0, options)


@pytest.mark.slow
def test_sdre_is_near_the_optimum_and_random_is_not():
    result = battgym.evaluate("sdre", SDRE, episodes=3)
    assert (
        0.98 < result.scores.min() <= result.scores.max() < 1.005 and result.violation_rate == result.failed_solves == 0
    )
    assert battgym.evaluate("random", SDRE, episodes=10).score < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [{"cell": "generic", "cells_in_series": 3}, {"cell": "3rc"}, {"cell": "a123"}])
@pytest.mark.filterwarnings("ignore:the agent's gains were tuned for another cell")
def test_voltage_trackers_work_on_other_cells_unchanged(keywords):
    for name, least in (("sdre", 0.9), ("cccv", 0.8), ("pid", 0.6), ("oracle", 0.999)):
        result = battgym.evaluate(name, SDRE, episodes=1, **keywords)
        assert least < result.score < 1.005 and result.violation_rate == 0, name


def test_lqcwfts_check_values():
    trace = played("lqcwfts", gym.make(LQT, dt_s=1, randomize=False)).trace
    assert trace["current_a"][[1, 3601, 5401, 6301]] == pytest.approx([2.938, 2.916, 1.792, 0.428], abs=1e-3)
    assert trace["soc"][-1] == pytest.approx(0.95, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lqcwfts", "lqt", "ss-lqt"])
def test_the_lq_strategies_reach_the_papers_targets_through_noise(name):
    env = gym.make(LQT, dt_s=1, scenario={"soc": 0.3, "duration_s": 7200})
    for target in (0.55, 0.65, 0.75, 0.85, 0.95):
        assert played(name, env, target_soc=target).trace["soc"][-1] == pytest.approx(target, abs=0.005)


def test_without_noise_the_riccati_recursion_and_ipopt_agree():
    scenario = {"process_noise": 0, "voltage_noise_v": 0}
    scores = battgym.evaluate("lqcwfts", LQT, episodes=4, scenario=scenario).scores
    assert scores.min() > 0.995 and scores.max() <= 1


@pytest.mark.slow
def test_with_noise_lqcwfts_stays_near_the_optimum():
    assert battgym.evaluate("lqcwfts", LQT).score >= 0.95


@pytest.mark.parametrize("ambient_c", [10, 20, 30, 35])
@pytest.mark.parametrize("heat_weight", [0.2, 2])
def test_mpc_ga_keeps_every_limit(ambient_c, heat_weight):
    env = gym.make(MPC, randomize=False)
    episode = played("mpc-ga", env, ambient_c=ambient_c, target_soc=0.97, heat_weight_min_per_k=heat_weight)
    assert not episode.violated and episode.trace["soc"][-1] == 0.97


def test_mpc_ga_falls_back_safely_when_nobody_is_feasible():
    env = gym.make(MPC, randomize=False)
    agent = battgym.make_agent("mpc-ga", env)
    agent.fitness = lambda people, _: np.full(len(people), np.inf)
    episode = play(env, agent, 0, {"ambient_c": 35})
    assert episode.failed_solves == len(episode.rewards) and not episode.violated


def test_full_current_does_not_pay():
    full, cccv = battgym.evaluate(lambda _: np.ones(1), MPC), battgym.evaluate("cccv", MPC)
    assert full.violation_rate > 0.5 and cccv.violation_rate == 0
    assert full.score < 0.5 < 0.95 < cccv.score <= cccv.scores.max() < 1.005


@pytest.mark.slow
def test_the_oracle_is_as_cool_as_the_best_profiles_found_independently():
    """At this λ, IPOPT also fails on one count of steps beside the best."""
    rise_k, minutes = np.array([5.22, 8.27, 11.06]), np.array([1620, 1071, 798]) / 60
    loss = -played("oracle", gym.make(MPC, randomize=False), heat_weight_min_per_k=1.5).total_reward
    assert 0.98 < loss / (minutes + 1.5 * rise_k).min() < 1.002


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["3rc", "a123"])
@pytest.mark.filterwarnings("ignore:the agent's gains were tuned for another cell")
def test_fast_chargers_work_on_fitted_cells_unchanged(cell):
    for name, least in (("oracle", 0.999), ("cccv", 0.9), ("mpc-ga", 0.75)):
        result = battgym.evaluate(name, MPC, episodes=1, cell=cell)
        assert least < result.score < 1.005 and result.violation_rate == 0, name


def test_plain_cccv_keeps_the_limits_without_a_model_and_planning_beats_it():
    plain, planned = (battgym.evaluate(name, MPC, episodes=12) for name in ("cccv-plain", "cccv"))
    assert plain.violation_rate == 0 and 0.9 < plain.score < planned.score
