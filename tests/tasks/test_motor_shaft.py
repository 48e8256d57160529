import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import battgym
from battgym.agents.episode import play
from battgym.agents.seeds import TEST_SEEDS
from battgym.envs.batch import started

ID = "DCMotor-Shaft-v0"


@pytest.mark.parametrize(
    ("actions", "speeds", "current_a", "shaft_nm", "loss"),
    [
        ([0.2] * 20, (2.367, 8.275), 60, 29.24, 0.24497),
        ([1.0] * 12, (26.497, 18.725), 300, 259.29, 62.604),
        ([0.3] * 40 + [-0.3] * 40, (-3.342, -9.540), -90, -110.33, 30.043),
        ([0.0] * 600, (0, 0), 0, 0, 63.653),
    ],
)
def test_check_values(drive, actions, speeds, current_a, shaft_nm, loss):
    played = drive(gym.make(ID, randomize=False), 300 * np.array(actions))
    assert (played["motor_rad_s"][-1], played["speed_rad_s"][-1]) == pytest.approx(speeds, abs=0.01)
    assert (played["current_a"][-1], played["shaft_nm"][-1]) == pytest.approx((current_a, shaft_nm), abs=0.05)
    assert -played["reward"].sum() == pytest.approx(loss, rel=1e-3)
    assert played["terminated"].tolist() == [k == 599 for k in range(len(actions))]


def solved_tightly(plant, commands_a):
    """The page's equations, by DOP853. Rows of the two speeds, the shaft's torque, the current and the angle."""
    gap, k = np.radians(plant.backlash_deg) / 2, 0.6366 * plant.flux

    def torque(y):
        x = y[2] + 0.001 * (y[0] - y[1])
        return plant.stiffness_nm_rad * (x - (np.hypot(x + gap, 0.005) - np.hypot(x - gap, 0.005)) / 2)

    def rates(t, y, first_a, last_a, load):
        shaft, current_a = torque(y), first_a + (last_a - first_a) * t / 0.005
        friction = load * y[1] / np.hypot(y[1], 2)
        return (k * current_a - shaft) / 0.15, (shaft - friction) / plant.inertia_kg_m2, y[0] - y[1], y[0]

    y, first_a, rows = [0, 0, plant.gap_position * gap, 0], 0.0, []
    for step, set_point_a in enumerate([0, *commands_a[:-1]]):
        second, third = np.clip((0.005 * step - np.array([plant.second_load_at_s, plant.third_load_at_s])) / 0.1, 0, 1)
        load = np.dot(
            [1 - second, second - third, third], [plant.first_load_nm, plant.second_load_nm, plant.third_load_nm]
        )
        drop_v = 0.05 * first_a + k * y[0]
        last_a = np.clip(set_point_a, first_a - (120 + drop_v) / 0.3, first_a + (120 - drop_v) / 0.3)
        y = solve_ivp(rates, (0, 0.005), y, "DOP853", args=(first_a, last_a, load), rtol=1e-10, atol=1e-11).y[:, -1]
        rows.append([y[0], y[1], torque(y), first_a := last_a, y[3]])
    return np.array(rows).T


@pytest.mark.parametrize("case", ["oracle", "full reversals"])
def test_a_whole_episode_agrees_with_a_tight_solve(drive, case):
    env, seed = gym.make(ID), TEST_SEEDS[0]
    if case == "oracle":
        commands_a = 300.0 * play(env, battgym.make_agent("oracle", env), seed).actions[:, 0]
    else:  # the supply's voltage binds
        commands_a = np.tile(np.repeat([300.0, -300.0], 3), 100)
    played = drive(env, commands_a, seed)
    motor, load, shaft, current, _ = solved_tightly(env.unwrapped.hidden_episode(), commands_a)
    assert np.abs([played["motor_rad_s"] - motor, played["speed_rad_s"] - load]).max() < 0.02
    assert np.abs(played["shaft_nm"] - shaft).max() < 0.15 and np.abs(played["current_a"] - current).max() < 0.05
    assert (np.abs(current[1:] - commands_a[:-1]).max() > 100) == (case != "oracle")


def test_the_measured_speed_sums_to_the_angle_within_a_count():
    env, commands_a = gym.make(ID), 40 * np.sin(np.arange(100) / 8)
    env.reset(seed=1)
    seen = [env.task.decode(env.step([each / 300])[0]) for each in commands_a]
    speeds = np.array([each.motor_rad_s for each in seen])
    errors = (
        (0.005 * np.cumsum(speeds) - solved_tightly(env.unwrapped.hidden_episode(), commands_a)[4]) * 4096 / (2 * np.pi)
    )
    assert 0.85 < np.ptp(errors) < 1.05
    assert [each.motor_rad_s2 for each in seen] == pytest.approx(np.diff(speeds, prepend=0) / 0.005, abs=0.01)


def test_the_preview_shows_the_reference_that_comes():
    crowded = {"first_at_s": 0.4999, "second_at_s": 0.7501, "fifth_at_s": 2.6999}
    env = gym.make(ID, scenario=crowded)
    seen, references = [env.task.decode(env.reset(seed=3)[0])], [0.0]
    for _ in range(600):
        observation, *_, info = env.step([0.0])
        seen.append(env.task.decode(observation))
        references.append(info["reference_rad_s"])
    references += [references[-1]] * 40
    for name, ahead in {"error": 1, "error_in_50_ms": 10, "error_in_100_ms": 20, "error_in_200_ms": 40}.items():
        shown = [getattr(each, f"{name}_rad_s") + each.motor_rad_s for each in seen]
        assert shown == pytest.approx(references[ahead : ahead + 601], abs=1e-4)
    assert (seen[0].change_in_s, seen[0].next_change_rad_s) == pytest.approx((0.4999, references[100]), abs=1e-4)


def test_the_first_observation_shows_nothing_of_the_plant():
    batch, observed = started(gym.make(ID).task, range(2000))
    varying = observed[:, observed.std(axis=0) > 1e-6]
    for variable in batch.task.variables[:10]:
        assert np.abs(np.corrcoef(batch.episodes[variable.name], varying.T)[0, 1:]).max() < 0.08


def test_full_current_scores_nothing():
    result = battgym.evaluate(lambda _: np.ones(1), ID, episodes=5)
    assert result.safe_score == 0 and result.score < 0.02
