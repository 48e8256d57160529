"""What holds for the agents of every task."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.episode import play
from battgym.agents.seeds import TEST_SEEDS, TUNING_SEEDS, VALIDATION_SEEDS, first_training_episode
from battgym.baselines.catalog import agent_kinds, control_ids
from battgym.baselines.oracle import best_actions, solve
from battgym.envs.batch import Batch
from battgym.registry import make_for_scoring

PLAYERS = [(env_id, name) for env_id in battgym.ENV_IDS for name in battgym.list_agents(env_id) if name != "oracle"]
SPARSE = {"hmpc": 12, "mpc-ga": 4, "mpc-ga-nn": 4}  # they plan at each start, so they get fewer


def reaches(thing, kind, seen):
    if id(thing) in seen:
        return False
    seen.add(id(thing))
    parts = thing.values() if isinstance(thing, dict) else thing if isinstance(thing, list | tuple) else None
    parts = getattr(thing, "__dict__", {}).values() if parts is None else parts
    return isinstance(thing, kind) or any(reaches(part, kind, seen) for part in parts)


def slow_to_build(env_id, name):
    return [pytest.mark.slow] * (
        ("mpc" in name and "EV" in env_id) or name in ("mpc-ga-nn", "ekf-mpc", "ekf-governor", "apg", "shield")
    )


@pytest.mark.parametrize(("env_id", "name"), [pytest.param(*each, marks=slow_to_build(*each)) for each in PLAYERS])
def test_an_agent_knows_only_observations_and_forgets_on_reset(env_id, name):
    env = gym.make(env_id)
    agent = battgym.make_agent(name, env)

    def opening(seed):
        observation, actions = env.reset(seed=seed)[0], []
        agent.reset()
        for _ in range(6):
            actions.append(agent.act(observation))
            assert actions[-1] in env.action_space
            observation = env.step(actions[-1])[0]
        return actions

    first = opening(1)
    opening(2)
    assert np.array_equal(opening(1), first)
    assert not reaches(agent, Batch, set()) and reaches(
        battgym.make_agent("oracle", gym.make(battgym.ENV_IDS[0])), Batch, set()
    )


@pytest.mark.slow
@pytest.mark.parametrize(("env_id", "name"), PLAYERS)
def test_an_agent_answers_any_observation_in_its_space(env_id, name):
    """As imitation learning asks it to: along a random rollout, and anywhere at all, in any order."""
    env, rng = gym.make(env_id), np.random.default_rng(0)
    agent, size = battgym.make_agent(name, env), env.observation_space.shape[0]
    env.action_space.seed(0)
    rollout = [env.reset(seed=TEST_SEEDS[0])[0], *(env.step(env.action_space.sample())[0] for _ in range(9))]
    anywhere = [
        *rng.uniform(-5, 5, (8, size)),
        *rng.uniform(-1, 1, (8, size)),
        *rng.choice([-5, -1, 0, 1, 5], (8, size)),
    ]
    for observations in (rollout + anywhere, *([each, *anywhere[:2]] for each in anywhere[:: SPARSE.get(name, 1)])):
        agent.reset()
        for observation in observations:
            assert agent.act(np.float32(observation)) in env.action_space


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [each for each in battgym.ENV_IDS if "EV" not in each])
def test_agents_answer_for_longer_than_an_episode(env_id):
    env = gym.make(env_id)
    env.reset(seed=0)
    observation = [env.step(np.zeros(env.action_space.shape))[0] for _ in range(3)][-1]
    wild = np.random.default_rng(0).uniform(-5, 5, (300, len(observation))).astype(np.float32)
    for name, kind in agent_kinds(env_id).items():
        if kind == "classical" and name not in SPARSE:
            agent = battgym.make_agent(name, env)
            assert all(agent.act(observation) in env.action_space for _ in range(500))
            assert all(agent.act(each) in env.action_space for each in wild)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", control_ids())
def test_shipped_oracle_actions_fit_the_task_and_keep_every_limit(env_id, monkeypatch):
    monkeypatch.setattr("battgym.baselines.oracle.solve", lambda env: pytest.fail("run baselines/solve_oracles.py"))
    assert battgym.evaluate("oracle", env_id).violation_rate == 0


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [each for each in control_ids() if each != "EVEnergy-Cycle-v0"])
def test_solving_anew_gives_the_shipped_return(env_id):
    env = make_for_scoring(env_id)
    env.reset(seed=TEST_SEEDS[1])
    returns = []
    for actions in (best_actions(env), solve(env)):
        twin = copy.deepcopy(env)
        returns.append(sum(twin.step(action)[1] for action in actions))
    assert returns[1] == pytest.approx(returns[0], rel=1e-3)


def test_a_test_seed_with_other_options_is_solved_anew():
    env = gym.make("BattCharge-LQT-v0")
    episode = play(env, battgym.make_agent("oracle", env), TEST_SEEDS[0], {"target_soc": 0.51, "soc": 0.2})
    assert episode.trace["soc"][-1] == pytest.approx(0.51, abs=0.005)


@pytest.mark.parametrize("env_id", control_ids())
def test_idle_scores_under_three_tenths(env_id):
    assert battgym.evaluate("idle", env_id, episodes=10).score < 0.3


def test_sb3_can_evaluate_an_agent_with_a_memory_on_a_batch():
    from stable_baselines3.common.evaluation import evaluate_policy

    venv, env = battgym.make_sb3_vec("BattCharge-LQT-v0", 2, seed=5), gym.make("BattCharge-LQT-v0")
    returns, _ = evaluate_policy(battgym.make_agent("lqcwfts", venv), venv, 2, return_episode_rewards=True)
    expected = [play(env, battgym.make_agent("lqcwfts", env), seed).total_reward for seed in (5, 6)]
    assert sorted(returns) == pytest.approx(sorted(expected))


@pytest.mark.parametrize("env_id", control_ids())
def test_a_predict_loop_needs_no_reset_between_episodes(env_id):
    env = gym.make(env_id)
    agent = battgym.make_agent("pid" if "pid" in battgym.list_agents(env_id) else battgym.list_agents(env_id)[0], env)
    expected = play(env, agent, 2).total_reward
    observation, total, ended = env.reset(seed=2)[0], 0.0, False
    while not ended:
        observation, reward, terminated, truncated, _ = env.step(agent.predict(observation)[0])
        total, ended = total + reward, terminated or truncated
    assert total == pytest.approx(expected)


@pytest.mark.slow
def test_an_agent_can_be_pickled_in_mid_episode():
    env = gym.make("EVEnergy-Thermal-v0")
    agent = battgym.make_agent("mpc", env)
    observation = env.step(agent.act(env.reset(seed=0)[0]))[0]
    assert np.array_equal(pickle.loads(pickle.dumps(agent)).act(observation), agent.act(observation))


def test_unknown_names_list_the_valid_ones():
    env = gym.make("BattCharge-SDRE-v0")
    with pytest.raises(ValueError, match="'lqt'; choose from: sdre, pid, cccv"):
        battgym.make_agent("lqt", env)
    with pytest.raises(ValueError, match="'gain'; choose from: kp, ki, kd"):
        battgym.make_agent("pid", env, gain=1)
    with pytest.raises(ValueError, match="BattCharge-SDRE-v0"):
        battgym.list_agents("CartPole-v1")
    with pytest.raises(ValueError, match="expected a battgym environment"):
        battgym.make_agent("pid", gym.make("CartPole-v1"))


def test_the_sets_of_seeds_are_apart():
    assert TEST_SEEDS[-1] + 100_000 < VALIDATION_SEEDS[0] < VALIDATION_SEEDS[-1] < TUNING_SEEDS[0]
    assert TUNING_SEEDS[-1] < first_training_episode(0)


@pytest.mark.parametrize("env_id", control_ids())
def test_every_control_task_ships_three_learners(env_id):
    assert {"es", "ppo", "sac"} <= {name for name, kind in agent_kinds(env_id).items() if kind == "rl"}
