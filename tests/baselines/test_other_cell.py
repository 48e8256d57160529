"""Observations are scaled by the cell. On another, a policy must see the same volts and give the same amperes."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.policy import load_policy
from battgym.benchmark.entrants import built_in_entrants, entrants_for
from battgym.fingerprint import digest
from battgym.players._player import Player

ID = "BattCharge-Plating-v0"
OTHER = {"cell": "lg-m50-measured", "max_rate_c": 2, "max_voltage_v": 4.25, "max_temperature_c": 50}
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::battgym.errors.ScoreWarning")]


class _AtHome(battgym.Agent):
    """Converts by the tasks' published ranges, for an agent that believes it is on its own task."""

    def __init__(self, agent, task):
        self.agent, self.home, self.task = agent, gym.make(ID).unwrapped.task, task

    def reset(self):
        self.agent.reset()

    def act(self, observation):
        signals = zip(observation, self.task.observations, self.home.observations, strict=True)
        scaled = [2 * (_physical(each, there) - home.low) / (home.high - home.low) - 1 for each, there, home in signals]
        current_a = _physical(self.agent.act(np.float32(scaled))[0], self.home.actions[0])
        return np.float32([min(2 * current_a / self.task.actions[0].high - 1, 1)])


def _physical(scaled, signal):
    return signal.low + (scaled + 1) / 2 * (signal.high - signal.low)


def _currents_a(agent):
    env = gym.make(ID, scenario={"ambient_c": 10}, **OTHER)
    return Player(agent, env, lambda: gym.make(ID, **OTHER)).play(0).trace["current_a"][1:60]


def _expected_a(agent):
    expected = _currents_a(_AtHome(agent, gym.make(ID, **OTHER).unwrapped.task))
    assert np.ptp(expected) > 0  # else the readings would not matter
    return pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("name", ["es", "ppo", "sac", "shield"])
def test_a_shipped_policy(name):
    assert _currents_a(name) == _expected_a(battgym.make_agent(name, gym.make(ID)))


def test_a_live_policy_which_stays_as_it_was():
    policy = battgym.make_agent("es", gym.make(ID))
    before = battgym.evaluate(policy, ID, 1).returns
    assert _currents_a(policy) == _expected_a(policy)
    assert battgym.evaluate(policy, ID, 1).returns == before


def test_a_policy_behind_a_shield():
    home = gym.make(ID)
    guarded = battgym.shielded(battgym.make_agent("sac", home), battgym.make_agent("shield", home))
    assert _currents_a(battgym.shielded("sac", "shield")) == _expected_a(guarded)


@pytest.mark.filterwarnings("ignore:controller.c does not play")  # deep in plating, the penalty magnifies rounding
@pytest.mark.parametrize("made_for", [{}, OTHER], ids=["at home", "for the other"])
@pytest.mark.parametrize(
    ("name", "file"), [("sac", "controller.c"), ("sac", "controller.onnx"), ("shield", "controller.c")]
)
def test_an_export(name, file, made_for, tmp_path):
    battgym.export(name, tmp_path, ID, supervise=False, **made_for)
    assert _currents_a(tmp_path / file) == _expected_a(battgym.make_agent(name, gym.make(ID)))


def test_a_model_of_stable_baselines3():
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", gym.make(ID), seed=0)
    model.policy.action_net.weight.data *= 30  # untrained, it hardly reads its observation
    model.policy.action_net.bias.data -= 0.5
    bare = battgym.Agent()
    bare.act = lambda observation: model.predict(observation, deterministic=True)[0]
    assert _currents_a(model) == _expected_a(bare)


def test_a_result_that_was_played_unconverted_is_not_reused():
    """Release 0.3.0 knew a policy's results by the digest of its file alone."""
    home, other = (built_in_entrants("es", gym.make(ID, **each).unwrapped.task)[0] for each in ({}, OTHER))
    own = entrants_for(f"mine={home.source}", gym.make(ID))[0]
    assert home.fingerprint == digest(Path(home.source).read_bytes()) not in (other.fingerprint, own.fingerprint)


def test_a_policy_of_another_task_keeps_its_scaled_values(tmp_path):
    """A circuit's currents are in C-rates of its cell, as they were released."""
    task = gym.make("BattCharge-SDRE-v0", cell="a123").unwrapped.task
    battgym.make_agent("es", gym.make("BattCharge-SDRE-v0")).save(tmp_path / "policy.npz")
    observation = np.linspace(-0.5, 0.5, len(task.observations))
    assert load_policy(tmp_path, task).act(observation) == load_policy(tmp_path).act(observation)
