import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.envs.network import Past
from battgym.envs.training_wrappers import PastObservations
from battgym.wrappers import CompressReward, LagrangePenalty, RestartLost, Shaped, StaggerEpisodes

ID, SIZE = "BattCharge-SDRE-v0", 16
IDLE, FULL = -np.ones((SIZE, 1)), np.ones((SIZE, 1))
MODES = ["NextStep", "SameStep"]


def test_compression_keeps_small_rewards_in_proportion_and_takes_the_logarithm_of_large_ones():
    def first_reward(wrap):
        envs = wrap(gym.make_vec(ID, SIZE, randomize=False))
        envs.reset(seed=0)
        return envs.step(IDLE)[1][0]

    plain = first_reward(lambda envs: envs)
    assert first_reward(lambda envs: CompressReward(envs, 1e7, 3)) == pytest.approx(3 * plain)
    assert first_reward(lambda envs: CompressReward(envs, 1e-3)) == pytest.approx(-np.log(-2e3 * plain))


@pytest.mark.parametrize("mode", MODES)
def test_staggering_cuts_each_first_episode_once_at_its_own_time(mode):
    envs = StaggerEpisodes(gym.make_vec(ID, SIZE, autoreset_mode=mode), SIZE)
    envs.reset(seed=0)
    steps = [envs.step(IDLE) for _ in range(30)]
    assert np.array_equal([step[3] for step in steps], np.eye(30, SIZE))
    assert np.diff(steps[-1][4]["time_s"]).tolist() == [-5] * (SIZE - 1)


@pytest.mark.parametrize("mode", MODES)
def test_the_multiplier_rises_while_limits_break_and_falls_when_they_hold(mode):
    plain, envs = (
        gym.make_vec(ID, SIZE, autoreset_mode=mode, max_episode_steps=5, scenario={"soc": 0.95}) for _ in "ab"
    )
    envs = LagrangePenalty(envs, multiplier=1.0, target_rate=0.25, most=3.0)
    envs.reset(seed=0), plain.reset(seed=0)
    for _ in range(5):
        assert envs.step(FULL)[1] == pytest.approx(plain.step(FULL)[1] - 1)
    assert envs.multiplier == pytest.approx(np.exp(0.75))
    for _ in range(6):
        envs.step(FULL)
    assert envs.multiplier == 3
    envs.reset(seed=0)
    for _ in range(5):
        assert envs.step(IDLE)[1].max() < 0
    assert envs.multiplier == pytest.approx(3 * np.exp(-0.25))


def test_the_learner_sees_the_past_as_its_policy_will_and_each_episode_starts_without_one():
    venv = battgym.make_sb3_vec(ID, 2, seed=0, max_episode_steps=4, wrap=lambda envs: PastObservations(envs, [1, 0.5]))
    env, past = gym.make(ID), Past([1, 0.5])
    seen, raw = venv.reset()[0], env.reset(seed=0)[0]
    for _ in range(2):
        past.forget()
        assert np.array_equal(seen, past.beside(raw)) and not seen[10:].any()
        for _ in range(4):
            observed, _, ended, infos = venv.step(np.zeros((2, 1)))
            before, raw = raw, env.step([0.0])[0]
            seen = infos[0]["terminal_observation"] if ended[0] else observed[0]
            assert np.array_equal(seen, past.beside(raw)) and seen[10:20] == pytest.approx(before - raw, abs=1e-6)
        seen, raw = observed[0], env.reset()[0]


def test_the_wrong_kind_of_environment_names_the_right_way():
    for envs in (gym.make(ID), battgym.make_sb3_vec(ID, 2)):
        with pytest.raises(ValueError, match="gym.make_vec.*wrap="):
            CompressReward(envs)


def test_sb3_reaches_a_wrappers_attributes_and_logs_the_tasks_own_return():
    aided, plain = (
        battgym.make_sb3_vec(ID, SIZE, seed=0, max_episode_steps=1, wrap=wrap)
        for wrap in (lambda envs: CompressReward(LagrangePenalty(envs)), None)
    )
    aided.set_attr("multiplier", 5.0)
    aided.reset(), plain.reset()
    assert aided.wrapped.env.multiplier == 5 and aided.step(FULL)[3][0]["episode"] == plain.step(FULL)[3][0]["episode"]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_lost_episode_is_cut_a_step_later_and_beside_a_staggered_one(mode):
    envs = gym.make_vec("EVEnergy-Follow-v0", 3, autoreset_mode=mode)
    envs = StaggerEpisodes(RestartLost(envs, 10.0), 500)
    envs.reset(seed=0)
    costs, cuts = [], []
    for _ in range(150):
        *_, truncated, info = envs.step(np.full((3, 1), -1.0))
        costs.append(info.get("final_info", info)["cost"])
        cuts.append(truncated)
    first_lost, first_cut = (np.array(costs) > 10).argmax(axis=0), np.argmax(cuts, axis=0)
    assert first_cut[0] == 0 and first_lost[1:].all() and list(first_cut[1:]) == list(first_lost[1:] + 1)


def test_shaping_is_the_same_in_either_mode_and_gives_nothing_for_a_reset():
    def rewards(mode):
        envs = Shaped(gym.make_vec("BattCharge-Plating-v0", 1, autoreset_mode=mode, max_episode_steps=3))
        envs.reset(seed=0)
        return [envs.step(np.full((1, 1), -0.8))[1][0] for _ in range(5)]

    same, late = rewards("SameStep"), rewards("NextStep")
    assert late == pytest.approx([*same[:3], 0.0, same[3]])
    assert same[0] == pytest.approx((np.log(1.5 + 0.1) - 1) / 6)  # a step is a sixth of a minute, at 1.5 A
