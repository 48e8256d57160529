import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.episode import play
from battgym.control.trajectory import TrajectoryProblem
from battgym.data.cycle import Cycle, standard_cycle

CYCLE, THERMAL, MOTOR = "EVEnergy-Cycle-v0", "EVEnergy-Thermal-v0", "DCMotor-Speed-v0"


def short_trip(grade, seconds=130):
    whole, rows = standard_cycle("udds"), seconds + 1
    return Cycle("short", whole.time_s[:rows], whole.speed_mps[:rows], grade * np.ones(rows))


@pytest.mark.slow
def test_the_oracle_comes_within_a_per_cent_of_the_least_energy():
    env = gym.make(CYCLE, randomize=False)
    episode = play(env, battgym.make_agent("oracle", env), 0)
    # Above it, since the loss also holds the force.
    assert 1715.4 < episode.trace["energy_wh"][-1] < 1.01 * 1715.4 and not episode.violated


@pytest.mark.slow
def test_hmpc_drives_ftp75_with_traffic_on_8_per_cent_less():
    hmpc, pid = (battgym.evaluate(name, CYCLE, episodes=1) for name in ("hmpc", "pid"))
    assert hmpc.violation_rate == pid.violation_rate == hmpc.failed_solves == 0 and 0.98 < hmpc.score < 1.005
    assert hmpc.figures["energy_wh_per_km"] < 0.92 * pid.figures["energy_wh_per_km"]


@pytest.mark.slow
def test_never_cooling_breaks_the_heat_limit_in_most_episodes():
    env = gym.make(THERMAL)
    never = battgym.make_agent("pid", env, below_limit_k=-np.inf)
    assert battgym.evaluate(never, THERMAL).violation_rate >= 0.5
    assert battgym.evaluate("pid", THERMAL, episodes=10).violation_rate == 0


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [CYCLE, THERMAL])
def test_agents_work_on_a_hilly_trip_unchanged(env_id):
    trip = short_trip(0.04 * np.sin(np.arange(131) / 12))
    results = {
        name: battgym.evaluate(name, env_id, episodes=1, cycle=trip) for name in ("oracle", "pid", "mpc", "hmpc")
    }
    assert all(result.violation_rate == 0 for result in results.values())
    assert results["pid"].score < min(results["mpc"].score, results["hmpc"].score) < 1.005


def test_a_descent_that_gains_energy_has_no_score():
    with pytest.warns(UserWarning, match="ratio of returns"):
        result = battgym.evaluate("pid", CYCLE, episodes=1, cycle=short_trip(-0.08))
    assert np.isnan(result.score) and result.returns[0] > 0


@pytest.mark.slow
def test_a_failed_solve_is_counted_and_the_car_still_keeps_the_band(monkeypatch):
    run = TrajectoryProblem._run
    monkeypatch.setattr(TrajectoryProblem, "_run", lambda *given: run(*given)._replace(converged=False))
    env = gym.make(THERMAL, cycle=short_trip(0, 40))
    episode = play(env, battgym.make_agent("hmpc", env), 0)
    assert episode.failed_solves == 1 + 40 and not episode.violated


@pytest.mark.slow
def test_motor_check_values():
    losses = {name: -battgym.evaluate(name, MOTOR, episodes=1, randomize=False).returns[0] for name in ("p", "oracle")}
    assert losses == pytest.approx({"p": 28.48, "oracle": 27.73}, rel=1e-3)


@pytest.mark.slow
def test_feedback_linearization_arrives_and_stays_finite():
    env = gym.make(MOTOR, randomize=False)
    agent = battgym.make_agent("feedback-linearization", env)
    assert play(env, agent, 0).trace["speed_rad_s"][150:] == pytest.approx(100, rel=0.01)
    loaded = play(env, agent, 0, {"first_load_rad_s2": 10, "second_load_rad_s2": 10}).trace
    assert loaded["speed_rad_s"][-1] == pytest.approx(100, abs=0.05)
    result = battgym.evaluate(agent, MOTOR)
    assert np.isfinite(result.returns).all() and result.score > 0.9 and result.scores.max() < 1.005


def test_the_guard_holds_at_zero_armature_current():
    env = gym.make(MOTOR)
    observation = env.reset(seed=0)[0]
    agent = battgym.make_agent("feedback-linearization", env)
    observation[1] = -1
    assert env.task.decode(observation).armature_current_a == 0 and agent.act(observation) in env.action_space
