import gymnasium as gym
import numpy as np
import pytest
from scipy import signal

import battgym
from battgym.agents.batches import play_batch
from battgym.agents.episode import play
from battgym.agents.seeds import FURTHER_SEEDS, TEST_SEEDS
from battgym.baselines.motor_shaft.cascade import Pi
from battgym.baselines.motor_shaft.ilqr_reference import least_losses
from battgym.benchmark.evaluation import oracle_return
from battgym.envs.batch import started

ID = "DCMotor-Shaft-v0"
slow = pytest.mark.slow


def after(name, steps):
    """The agent and the true episodes, some way in."""
    task = gym.make(ID).task
    agent, (batch, observed) = battgym.make_agent(name, task), started(task, range(32))
    for _ in range(steps):
        observed, _ = batch.step(agent.act_on_all(observed).astype(float))
    return agent, batch.episodes


def test_the_notch_is_scipys_bilinear_one():
    env = gym.make(ID)
    agent = battgym.make_agent("pi", env, notch_rad_s=60, notch_damping=0.5, notch_depth=0.8)
    agent.act(env.reset(seed=0)[0])
    agent.memory.notch[:], torques = 0, np.random.default_rng(0).normal(size=50)
    expected = signal.lfilter(*signal.bilinear([1, 12, 3600], [1, 60, 3600], 200), torques)
    assert [agent._notched(np.array([each]), agent.gains)[0] for each in torques] == pytest.approx(expected)


def test_the_self_tuning_pi_finds_the_inertia():
    agent, truth = after("pi-self-tuning", 350)
    assert np.median(np.abs(agent.inertia_kg_m2 / truth["inertia_kg_m2"] - 1)) < 0.15


@slow
def test_the_filter_finds_the_plant():
    agent, truth = after("ekf-governor", 250)
    inertia, stiffness = np.exp(agent.memory.mean[:, 4:6].T)
    assert np.median(np.abs(inertia / truth["inertia_kg_m2"] - 1)) < 0.05
    assert np.median(np.abs(stiffness / truth["stiffness_nm_rad"] - 1)) < 0.1


@pytest.mark.parametrize("name", ["pi-self-tuning", "narma-l2", pytest.param("ekf-mpc", marks=slow)])
def test_a_batch_plays_as_single_episodes_do(name):
    env = gym.make(ID)
    agent = battgym.make_agent(name, env)
    assert play_batch(env.task, agent, [4, 5]).returns[1] == pytest.approx(play(env, agent, 5).total_reward, rel=1e-4)


@slow
def test_iterative_lqr_finds_the_oracles_losses():
    env, seeds = gym.make(ID), TEST_SEEDS
    ratios = least_losses(env.task, seeds) / [-oracle_return(env, seed) for seed in seeds]
    assert 0.999 < ratios.min() <= ratios.max() < 1.001


@slow
def test_the_agents_keep_their_scores_on_further_episodes():
    task, seeds = gym.make(ID).task, FURTHER_SEEDS[:100]
    least = least_losses(task, seeds)
    for name, score in {"pi": 0.56, "pi-self-tuning": 0.64, "ekf-governor": 0.84, "ekf-mpc": 0.86}.items():
        played = play_batch(task, battgym.make_agent(name, task), seeds)
        assert np.mean(least / -played.returns) > score and np.sum(played.cost > 0) <= 3, name


def test_wrong_gains_are_named():
    env = gym.make(ID)
    with pytest.raises(ValueError, match="smoothing_s must"):
        battgym.make_agent("pi", env, smoothing_s=0)
    with pytest.raises(ValueError, match="takes the gains ramp_rad_s2"):
        Pi(env.task, kp=1)
