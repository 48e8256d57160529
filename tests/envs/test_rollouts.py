"""Closed-loop episodes in compiled code, against the same networks played step by step."""

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.episode import play
from battgym.agents.policy import Policy, RecurrentPolicy
from battgym.baselines.catalog import control_ids
from battgym.baselines.task_baselines import baselines_of
from battgym.envs.finite_differences import Differentiator
from battgym.envs.network import Network
from battgym.envs.rollouts import rollouts
from battgym.learners.apg.perceptron import episode_gradients, layers_of

MPC, MOTOR = "BattCharge-MPC-v0", "DCMotor-Speed-v0"


def random_networks(task, count):
    network = Network((0, 2, 3, 5), 3, (0.5, 0.1), len(task.actions))
    return network, np.random.default_rng(0).normal(0, 0.3, (count, network.size)).astype(np.float32)


def test_episodes_of_unequal_length_are_those_of_the_environment_on_any_number_of_threads():
    env = gym.make(MPC)
    (network, weights), margin = random_networks(env.task, 9), baselines_of(MPC).margin
    one, three = (rollouts(env.task, network, weights, range(20, 33), threads, margin) for threads in (1, 3))
    assert np.array_equal(one, three) and len(np.unique(one.steps)) > 10 and 0 < (one.cost > 0).mean() < 1
    played = [[play(env, RecurrentPolicy(network, each, {}), seed) for seed in range(20, 33)] for each in weights]

    def each_episode(read):
        return pytest.approx(np.array([list(map(read, row)) for row in played]), rel=1e-3, abs=1e-4)

    def margin_cost(episode):
        return margin(np.rec.fromarrays(episode.trace.values(), names=list(episode.trace)), env.task.config)[1:].sum()

    assert one.returns == each_episode(lambda episode: episode.total_reward)
    assert one.steps == each_episode(lambda episode: len(episode.rewards))
    assert one.cost == each_episode(lambda episode: episode.trace["cost"].sum())
    assert one.margin_cost == each_episode(margin_cost)


@pytest.mark.slow
def test_two_actions_and_a_cut_off():
    env = gym.make("EVEnergy-Thermal-v0", max_episode_steps=40)
    network, weights = random_networks(env.unwrapped.task, 1)
    totals = rollouts(env.unwrapped.task, network, weights, [3], max_episode_steps=40)
    assert totals.returns[0, 0] == pytest.approx(
        play(env, RecurrentPolicy(network, weights[0], {}), 3).total_reward, 1e-4
    )


def test_a_network_that_does_not_fit_is_refused():
    task = gym.make(MPC).task
    network, weights = random_networks(task, 1)
    for wrong in [
        (network._replace(inputs=(0, 1, 2, 8)), weights),
        (network, weights[:, 1:]),
        (network, np.nan * weights),
    ]:
        with pytest.raises(ValueError, match="does not fit|NaN"):
            rollouts(task, *wrong, [0])


class Lurching(battgym.Agent):
    def __init__(self, env):
        levels = np.random.default_rng(0).uniform(-1, 1, (500, *env.action_space.shape))
        levels[:3], levels[3] = 0.4, -1  # a motor breaks its limit only in braking from speed
        self.actions = iter(levels.repeat(40, axis=0))

    def act(self, observation):
        return next(self.actions)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [each for each in control_ids() if baselines_of(each).margin])
def test_a_margin_begins_before_the_limit(env_id):
    env, margin = gym.make(env_id), baselines_of(env_id).margin
    agents = battgym.make_agent("oracle", env), Lurching(env)
    traces = [play(env, agent, 1_000_000 + k).trace for agent in agents for k in range(6)]
    info = np.rec.fromarrays(
        [np.concatenate([trace[name][1:-1] for trace in traces]) for name in traces[0]], names=list(traces[0])
    )
    near = margin(info, env.task.config) > 0
    # The EV's floor on the SOC has no margin: no sane driver comes near it.
    flat = info.soc < 0.3 if env_id in ("EVEnergy-Cycle-v0", "EVEnergy-Thermal-v0") else np.zeros(len(info), bool)
    assert near[(info.cost > 0) & ~flat].mean() == 1 and near[info.cost == 0].any() and not near.all()


@pytest.mark.slow
def test_the_gradient_through_an_episode_is_that_of_its_return():
    env, rng, sizes = gym.make(MOTOR), np.random.default_rng(0), [15, 6, 1]
    weights = rng.normal(0, 0.15, 16 * 6 + 7).astype(np.float32)
    differentiator = Differentiator(env.task)
    tape = differentiator.play(layers_of(weights, sizes), [1, 2])
    gradients = episode_gradients(layers_of(weights, sizes), tape)

    def loss(at, seed):
        return -play(env, Policy(layers_of(at, sizes), ["Squash"] * 2, {}), seed).total_reward

    assert len(differentiator.columns) == 3 and tape.losses.sum(axis=0) == pytest.approx(
        [loss(weights, 1), loss(weights, 2)], 1e-4
    )
    for seed, gradient in zip((1, 2), gradients, strict=True):
        nudge = np.float32(1e-3 * gradient / np.linalg.norm(gradient))
        assert loss(weights + nudge, seed) - loss(weights - nudge, seed) == pytest.approx(
            2 * gradient @ nudge, rel=0.03
        )
