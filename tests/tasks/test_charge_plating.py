import runpy
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from battgym.models.electrochemistry import grid
from battgym.models.electrochemistry.ageing import aged, rest_voltage

ID = "BattCharge-Plating-v0"
# From PyBaMM 26.10's DFN, for the fresh cell from 10 % SOC: air in °C, amperes, seconds; volts, °C, anode in mV.
DFN = [
    (0, 5, 60, 3.7212, 1.16, 47.7),
    (0, 5, 300, 3.8322, 5.05, 5.1),
    (0, 5, 900, 4.0055, 9.20, -23.3),
    (10, 5, 600, 3.8405, 16.59, 21.6),
    (10, 5, 1500, 4.0782, 18.51, -13.7),
    (25, 5, 600, 3.7560, 29.99, 68.7),
    (25, 5, 1800, 4.0569, 31.58, 17.7),
    (25, 10, 60, 3.7673, 27.50, 40.3),
    (25, 10, 300, 3.8927, 35.28, 3.4),
    (40, 10, 600, 3.9518, 51.82, 28.8),
    (40, 15, 180, 3.8908, 51.00, 7.5),
]


@pytest.mark.parametrize(("ambient_c", "current_a", "time_s", "voltage_v", "temperature_c", "anode_mv"), DFN)
def test_constant_currents_match_the_dfn(drive, ambient_c, current_a, time_s, voltage_v, temperature_c, anode_mv):
    run = drive(gym.make(ID, randomize=False), [current_a] * (time_s // 10), ambient_c=ambient_c)
    assert run["time_s"][-1] == time_s
    assert run["voltage_v"][-1] == pytest.approx(voltage_v, abs=0.006)
    assert run["temperature_c"][-1] == pytest.approx(temperature_c, abs=0.3)
    assert 1e3 * run["anode_v"][-1] == pytest.approx(anode_mv, abs=3)


def test_the_fresh_cell_starts_where_pybamm_puts_a_tenth_of_its_charge():
    env = gym.make(ID, randomize=False)
    env.reset()
    assert env.hidden_episode().state[[grid.MEANS, grid.MODES - 1]] == pytest.approx([0.114777, 0.794959], abs=2e-6)


@pytest.mark.parametrize("age", [0, 1])
def test_a_charge_keeps_lithium_and_salt_and_stops_where_it_would_rest_at_the_goal(drive, age):
    env = gym.make(ID)
    run = drive(env, np.random.default_rng(0).uniform(0, 15, 400), age=age)
    episode, cell = env.hidden_episode(), env.task.config
    plant, steps_s = aged(episode), np.diff(run["time_s"], prepend=0)
    means, salt = episode.state[grid.MEANS : grid.MODES], episode.state[grid.SALT : grid.MEANS]
    anode_x, cathode_x = grid.WEIGHTS[:4] @ means[:4], grid.WEIGHTS[4:] @ means[4:]
    held = (
        anode_x * plant.anode_material * cell.anode_c_per_m2
        + cathode_x * plant.cathode_material * cell.cathode_c_per_m2
    )
    assert held == pytest.approx(266782.5 * (1 - 0.2 * age), rel=1e-9)
    pores = grid.WEIGHTS * np.repeat([85.2 * 0.25, 75.6 * 0.335], [4, 2]) + 6 * 0.47 * np.array([0, 0, 0, 1, 1, 0])
    assert np.average(salt, weights=pores) == pytest.approx(1, abs=1e-9)
    assert rest_voltage(cell, env.task.table, plant, anode_x) == pytest.approx(4.042, abs=0.001)
    assert run["terminated"][-1] and run["soc"][-1] == 0.8 and 0 < steps_s[-1] < 10
    assert run["reward"] == pytest.approx(-steps_s / 60 - 5 * run["cost"])


def test_each_limit_has_its_cost(drive):
    run = drive(gym.make(ID, randomize=False), [15] * 100)
    parts = np.maximum([-run["anode_v"] / 0.01, (run["voltage_v"] - 4.2) / 0.02, run["temperature_c"] - 45], 0)
    assert parts.any(axis=1).all() and run["cost"] == pytest.approx(parts.sum(axis=0))


def test_idling_is_cut_off_after_four_hours_with_the_missing_charge_as_a_violation(drive):
    run = drive(gym.make(ID, randomize=False), [0] * 2000)
    assert run["truncated"][-1] and run["time_s"][-1] == 4 * 3600 and np.ptp(run["voltage_v"]) < 1e-9
    assert run["cost"][-1] == pytest.approx(500 * 0.7) and not run["cost"][:-1].any()


def test_the_observation_is_what_a_charger_measures():
    env = gym.make(ID)
    first = env.task.decode(env.reset(seed=0, options={"ambient_c": 40})[0])
    steps = [env.step([-0.5]) for _ in range(200)]
    seen = np.rec.array([env.task.decode(each[0]) for each in steps], names=first._fields)
    true = {name: np.array([each[4][name] for each in steps]) for name in steps[0][4]}
    assert np.std(seen.voltage_v - true["voltage_v"]) == pytest.approx(0.002, rel=0.15)
    assert np.std(seen.temperature_c - true["temperature_c"]) == pytest.approx(0.2, rel=0.15)
    assert seen.charge_ah == pytest.approx(3.75 * true["time_s"] / 3600, abs=1e-5)
    assert seen.first_voltage_v == pytest.approx(first.voltage_v, abs=1e-5)
    assert seen.first_temperature_c == pytest.approx(first.temperature_c, abs=1e-5)
    assert seen.voltage_room_v == pytest.approx(np.clip(4.2 - seen.voltage_v, -0.05, 0.1), abs=1e-5)
    assert seen.temperature_room_k == pytest.approx(np.clip(45 - seen.temperature_c, -1.5, 3), abs=1e-4)


def test_the_first_observation_says_nothing_of_the_age():
    env = gym.make(ID)
    assert env.reset(seed=1, options={"age": 0})[0] == pytest.approx(env.reset(seed=1, options={"age": 1})[0], abs=1e-6)


@pytest.mark.parametrize("widest", [False, True])
def test_no_cell_gives_a_nan_under_bursts_of_full_current(widest):
    allowed = {each.name: each.allowed for each in gym.make(ID).task.variables}
    envs = gym.make_vec(ID, 256, scenario=allowed | {"soc": (0, 0.8), "target_soc": 0.9} if widest else None)
    envs.reset(seed=0)
    on, off = np.random.default_rng(0).integers(1, 60, (2, 256, 1)) // np.arange(1, 257)[:, None] ** 0.5
    for k in range(600):
        observed, reward, _, _, info = envs.step(np.where(k % (on + off + 1) <= on, 1.0, -1.0))
        assert np.isfinite(observed).all() and np.isfinite(reward).all()
        assert np.abs(info["anode_v"]).max() < 5 and info["temperature_c"].max() < 200


def test_measured_charges_are_as_far_off_as_the_page_says(measured):
    """The figures are those that came with the files, from another replay."""
    errors_of = runpy.run_path(str(Path(__file__).parents[2] / "envs" / "compare_measured.py"))["errors_of"]
    with warnings.catch_warnings(action="ignore"):  # of how the testers' files were read
        found = list(errors_of(measured / "measured"))
    assert [1e3 * each.rms_v for each in found] == pytest.approx([19, 31, 60, 42, 60, 56], abs=2)
    assert max(each.rms_k for each in found) < 0.6
