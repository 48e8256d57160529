"""The EV agents away from their default cycle, and away from their own driving."""

import faulthandler

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.episode import play
from battgym.agents.seeds import TEST_SEEDS
from battgym.data.cycle import Cycle, standard_cycle

pytestmark = pytest.mark.slow
CYCLE, THERMAL = "EVEnergy-Cycle-v0", "EVEnergy-Thermal-v0"


def trip(speed_mps):
    return Cycle("trip", np.arange(len(speed_mps), dtype=float), speed_mps, np.zeros(len(speed_mps)))


@pytest.fixture
def watchdog():
    faulthandler.dump_traceback_later(300, exit=True)  # nothing in Python can stop a solver that spins
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.mark.parametrize(("name", "least"), [("hmpc", 0.97), ("mpc", 0.85)])
def test_a_final_standstill_is_no_time_to_fall_back(name, least):
    slow_then_parked = trip(np.append(standard_cycle("nedc").speed_mps[40:195], np.zeros(40)))
    result = battgym.evaluate(name, THERMAL, episodes=1, cycle=slow_then_parked)
    assert result.violation_rate == result.failed_solves == 0 and least < result.score < 1.005


def test_a_wrong_price_of_distance_cannot_strand_the_car():
    env = gym.make(CYCLE, cycle=trip(np.append(standard_cycle("nedc").speed_mps[40:195], np.zeros(40))))
    for wh_per_m in (0.0, 1.0):
        assert not play(env, battgym.make_agent("mpc", env, wh_per_m=wh_per_m), 0).violated


def test_mpc_cools_ahead_of_a_stretch_that_outruns_the_cooler():
    hot = {"temperature_c": 39.95, "ambient_c": 49, "mass_scale": 1.1}
    env = gym.make(THERMAL, cycle=trip(standard_cycle("wltc3b").speed_mps[1450:]), scenario=hot)
    assert play(env, battgym.make_agent("pid", env), 0).trace["temperature_c"].max() > 40
    assert not play(env, battgym.make_agent("mpc", env), 0).violated


def test_a_limit_that_cannot_be_kept_does_not_free_the_band():
    env = gym.make(CYCLE, cycle=trip(standard_cycle("us06").speed_mps[:60]), scenario={"soc": 0.3})
    trace = play(env, battgym.make_agent("mpc", env), 0).trace
    assert trace["soc"].min() < 0.3 and np.abs(trace["speed_mps"] - trace["road_speed_mps"]).max() < 1.5


@pytest.mark.parametrize("name", ["pid", "mpc", "hmpc", "sindy-mpc"])
def test_an_agent_advises_on_a_car_that_it_does_not_drive(name, watchdog):
    env = gym.make(THERMAL)
    agent, observation = battgym.make_agent(name, env), env.reset(seed=TEST_SEEDS[0])[0]
    env.action_space.seed(0)
    for _ in range(20):
        seen, action = env.task.decode(observation), agent.act(observation)
        assert action in env.action_space and 0.49 < agent.mass_kg / 2063 < 2.03
        assert seen.too_fast_mps < 5 or action[0] < 0
        observation = env.step(env.action_space.sample())[0]


@pytest.mark.parametrize("name", ["pid", "hmpc"])
def test_an_agent_answers_moments_in_any_order_and_beyond_the_end(name, watchdog):
    env = gym.make(THERMAL, cycle=trip(standard_cycle("udds").speed_mps[15:45]))
    agent, rng = battgym.make_agent(name, env), np.random.default_rng(0)
    seen = [env.reset(seed=0)[0]]
    seen += [env.step(agent.act(seen[-1]))[0] for _ in range(29)]
    wild = rng.uniform(-5, 5, (4, len(seen[0]))).astype(np.float32)
    for observation in [*seen[-1:] * 3, *rng.permutation(seen)[:10], *wild, 5 + 0 * wild[0], -5 + 0 * wild[0]]:
        assert agent.act(observation) in env.action_space
