import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.episode import play
from battgym.errors import InputError
from battgym.surrogates import Arx, Narx, collect
from battgym.surrogates.plants import CELL_OUTPUTS, MOTOR_OUTPUTS

MOTOR, CELL = "DCMotor-Speed-NARX-v0", "BattCharge-SDRE-NARX-v0"
NO_SPREAD = {MOTOR: {"parameter_spread": 0}, CELL: {"resistance_scale": 1, "capacity_scale": 1}}


def true_env(env_id, **keywords):
    return gym.make(env_id.replace("-NARX", ""), scenario=NO_SPREAD[env_id], **keywords)


@pytest.mark.parametrize(
    ("env_id", "agent", "output", "tolerance", "keywords"),
    [(MOTOR, "pid", "speed_rad_s", 0.5, {}), (CELL, "sdre", "voltage_v", 0.003, {"cells_in_series": 3})],
)
def test_a_controller_fares_as_on_the_true_plant(env_id, agent, output, tolerance, keywords):
    envs = gym.make(env_id, **keywords), true_env(env_id, **keywords)
    assert (envs[0].observation_space, envs[0].action_space) == (envs[1].observation_space, envs[1].action_space)
    assert env_id not in battgym.ENV_IDS
    for seed in range(3):
        learned, true = (play(env, battgym.make_agent(agent, env), seed) for env in envs)
        assert 0 < np.sqrt(np.mean((learned.trace[output] - true.trace[output]) ** 2)) < tolerance
        assert learned.total_reward == pytest.approx(true.total_reward, rel=0.03)


@pytest.mark.parametrize("env_id", [MOTOR, CELL])
def test_the_plant_is_the_models_free_run(env_id):
    env = gym.make(env_id)
    (trace,) = collect(env, episodes=1, seed=3)
    for name, values in env.unwrapped.task.model.simulate(trace).items():
        assert trace[name] == pytest.approx(values, abs=1e-6)


@pytest.mark.parametrize("env_id", [MOTOR, CELL])
def test_the_vector_environments_match_the_single_one(env_id):
    env, envs, venv = gym.make(env_id), gym.make_vec(env_id, 3), battgym.make_sb3_vec(env_id, 3, seed=5)
    env.reset(seed=7), envs.reset(seed=5), venv.reset()
    for actions in np.random.default_rng(0).uniform(-1, 1, (30, 3, 1)):
        observed = env.step(actions[2])[0]
        assert np.array_equal(envs.step(actions)[0][2], observed)
        assert np.array_equal(venv.step(actions)[0][2], observed)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the agent's gains were tuned for another cell")
def test_a_users_model_of_another_cell_is_the_plant(tmp_path):
    true = true_env(CELL, cell="3rc")
    traces = collect(true, battgym.make_agent("cccv", true), episodes=6, explore=0.1)
    Narx.fit(traces, "current_a", CELL_OUTPUTS, delays=1, hidden=6, closed_loop_iterations=3).save(tmp_path / "own.npz")
    envs = gym.make(CELL, cell="3rc", model=tmp_path / "own.npz"), true
    learned, real = (play(env, battgym.make_agent("cccv", env), 9).trace["soc"] for env in envs)
    assert learned == pytest.approx(real, abs=0.02)


def test_what_the_model_cannot_show_is_refused():
    unloaded = Arx.fit(collect(true_env(MOTOR), episodes=1), "input_a_per_s", MOTOR_OUTPUTS, delays=1)
    for env_id, keywords, message in [
        (MOTOR, {"scenario": {"parameter_spread": 0.1}}, "parameter_spread"),
        (MOTOR, {"model": unloaded, "scenario": {"first_load_rad_s2": 5}}, "first_load_rad_s2"),
        (MOTOR, {"model": "charging/narx"}, "does not suit"),
        (MOTOR, {"model": "free-motor/narma-l2"}, "fit a Narx"),
        (CELL, {"cell": "3rc"}, "give model="),
    ]:
        with pytest.raises(InputError, match=message):
            gym.make(env_id, **keywords)
