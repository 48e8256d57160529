import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.episode import play
from battgym.baselines.charge_mpc.thermal_network import THERMAL_INPUTS
from battgym.data.cycle import Cycle, standard_cycle
from battgym.errors import InputError
from battgym.surrogates import ThermalNetwork, collect, load_surrogate

pytestmark = pytest.mark.slow
MOTOR, CHARGE = "DCMotor-Speed-v0", "BattCharge-MPC-v0"


def run(env, name, seed=0, **settings):
    return play(env, battgym.make_agent(name, env, **settings), seed)


def short_trip(grade=0.0, pace=1.0):
    us06 = standard_cycle("us06")
    return Cycle("short", us06.time_s[:131], pace * us06.speed_mps[:131], grade * np.sin(us06.time_s[:131] / 15))


def test_narma_l2_takes_the_nominal_motor_to_100_rad_s():
    episode = run(gym.make(MOTOR, randomize=False), "narma-l2")
    speed = episode.trace["speed_rad_s"]
    assert speed[0] == 10
    assert np.abs(speed[episode.trace["time_s"] >= 2.5] - 100).max() < 2
    assert not episode.violated


def test_narma_l2_has_only_its_model_to_go_by():
    model = load_surrogate("free-motor/narma-l2")
    backwards = replace(model, scale=model.scale * [1, 1, 1, -1])
    assert run(gym.make(MOTOR, randomize=False), "narma-l2", model=backwards).trace["speed_rad_s"][-1] < 50


def test_narma_l2_starts_from_rest():
    trace = run(gym.make(MOTOR, randomize=False, scenario={"speed_rad_s": 0}), "narma-l2").trace
    assert trace["speed_rad_s"][-1] == pytest.approx(100, rel=0.02)


@pytest.mark.parametrize(
    ("env_id", "name", "twin", "keywords", "episodes"),
    [
        (MOTOR, "narma-l2", "feedback-linearization", {}, 6),
        (CHARGE, "mpc-ga-nn", "mpc-ga", {}, 2),
        ("EVEnergy-Cycle-v0", "sindy-mpc", "mpc", {"cycle": short_trip(grade=0.05)}, 1),
        ("EVEnergy-Thermal-v0", "sindy-mpc", "mpc", {"cycle": short_trip(), "scenario": {"temperature_c": 39.9}}, 1),
    ],
)
def test_each_keeps_the_limits_and_comes_within_5_percent_of_its_twin(env_id, name, twin, keywords, episodes):
    env = gym.make(env_id, **keywords)
    pairs = [(run(env, name, seed), run(env, twin, seed)) for seed in range(episodes)]
    assert np.mean([theirs.total_reward / ours.total_reward for ours, theirs in pairs]) > 0.95
    assert not any(ours.violated or np.array_equal(ours.rewards, theirs.rewards) for ours, theirs in pairs)
    assert type(pickle.loads(pickle.dumps(battgym.make_agent(name, env)))) is type(battgym.make_agent(name, env))


@pytest.mark.filterwarnings("ignore:the agent's gains were tuned for another cell")
def test_mpc_ga_nn_needs_a_network_of_the_cell_that_it_charges():
    env = gym.make(CHARGE, cell="a123")
    with pytest.raises(InputError, match="give model="):
        battgym.make_agent("mpc-ga-nn", env)
    model = ThermalNetwork.fit(collect(env, episodes=20), THERMAL_INPUTS)
    assert run(env, "mpc-ga", 50).total_reward / run(env, "mpc-ga-nn", 50, model=model).total_reward > 0.9


@pytest.mark.parametrize(("trip", "message"), [(short_trip(grade=0.2), "grade"), (short_trip(pace=2), "speed_mps")])
def test_sindy_mpc_refuses_a_trip_beyond_its_data(trip, message):
    with pytest.raises(InputError, match=message):
        battgym.make_agent("sindy-mpc", gym.make("EVEnergy-Cycle-v0", cycle=trip))


@pytest.mark.parametrize(("settings", "message"), [({"gain": 1}, "slow_pole"), ({"model": "motor/narx"}, "NarmaL2")])
def test_bad_settings_name_their_cure(settings, message):
    with pytest.raises(InputError, match=message):
        battgym.make_agent("narma-l2", gym.make(MOTOR), **settings)
