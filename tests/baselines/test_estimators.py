from copy import deepcopy

import gymnasium as gym
import numpy as np
import pytest
from scipy.signal import lfilter

import battgym
from battgym.agents.episode import play
from battgym.data.cell_log import CellLog
from battgym.data.cycle import standard_cycle
from battgym.errors import InputError
from battgym.files import read_json
from battgym.models.combined_cell import PARAMETERS_FILE

ID = "BattSOC-Estimate-v0"
CYCLES = pytest.mark.parametrize("cycle", ["nedc", "ftp75", "wltc3b"])


def settled_error(env, name, seed=0, **settings):
    trace = play(env, battgym.make_agent(name, env, **settings), seed).trace
    return env.unwrapped.task.figures(trace)["rmse_after_300_s_points"]


def pulse_log(cell="2rc"):
    """Uneven rows from SOC 0.9."""
    from battgym.data.simulation import respond

    time_s = np.cumsum(np.random.default_rng(0).uniform(0.2, 1.5, 900))
    current_a = np.where(time_s % 60 < 40, -2.0, 0.5)
    return CellLog("pulses", time_s, current_a, respond(battgym.load_cell(cell), time_s, current_a, 0.9).voltage_v)


def test_the_nominal_cell_follows_the_chapters_equations():
    env = gym.make(ID, randomize=False)
    trace = play(env, battgym.make_agent("idle", env), 0).trace
    values, current_a = read_json(PARAMETERS_FILE, "combined-cell", 1)["parameters"], trace["current_a"]
    k, z = values["k_v"], 0.8 + np.cumsum(current_a) / (3600 * 7.5)
    voltage_v = k[0] - k[1] / z - k[2] * z + k[3] * np.log(z) + k[4] * np.log(1 - z) + values["r0_ohm"] * current_a
    for r_ohm, decay in zip(values["r_ohm"], np.exp(-1 / np.array(values["tau_s"])), strict=True):
        voltage_v += lfilter([r_ohm * (1 - decay)], [1, -decay], current_a)
    assert len(z) == len(standard_cycle("nedc").time_s)
    assert z[-1] < 0.75
    assert trace["soc"] == pytest.approx(z)
    assert trace["voltage_v"] == pytest.approx(voltage_v, abs=2e-5)


def test_the_action_is_judged_against_the_soc_of_the_last_observation():
    env = gym.make(ID, cycle="us06", randomize=False)
    _, info = env.reset(seed=0)
    for _ in range(100):
        _, reward, *_, info = env.step(np.array([2 * (info["soc"] + 0.03) - 1]))
        assert reward == pytest.approx(-(3**2) / 60)


def test_an_empty_cell_ends_the_episode():
    env = gym.make(ID, cycle="us06", scenario={"soc": 0.05})
    soc = play(env, battgym.make_agent("idle", env), 0).trace["soc"]
    assert soc[-1] < 0 <= soc[:-1].min()


@pytest.mark.slow
@CYCLES
@pytest.mark.parametrize("name", ["ekf", "ukf"])
def test_a_filter_started_at_30_percent_finds_a_cell_at_80(name, cycle):
    assert settled_error(gym.make(ID, cycle=cycle, randomize=False), name) < 0.2
    assert settled_error(gym.make(ID, cycle=cycle, scenario={"soc": 0.8}), name) < 2


@pytest.mark.slow
@CYCLES
def test_narx_is_within_3_points_on_cycles_that_it_never_saw(cycle):
    env = gym.make(ID, cycle=cycle)
    assert np.sqrt(np.mean([settled_error(env, "narx", seed) ** 2 for seed in range(4)])) < 3


def test_coulomb_counting_keeps_its_first_error():
    env = gym.make(ID, randomize=False)
    assert settled_error(env, "coulomb") < 0.01
    assert settled_error(env, "coulomb", soc=0.3) == pytest.approx(50, abs=0.01)


@pytest.mark.slow
def test_the_ekf_follows_the_measured_la92_log(measured):
    env = gym.make(ID, cell="3rc", log=measured / "cells" / "pan18650pf_25c_la92.csv", scenario={"soc": 1.0})
    assert settled_error(env, "ekf") < 2.5


def test_a_logs_truth_is_its_fitted_start_plus_its_charge():
    log = pulse_log()
    env = gym.make(ID, cell="2rc", log=log)
    trace = play(env, battgym.make_agent("idle", env), 0).trace
    counted = np.append(0, np.cumsum(np.diff(log.time_s) * log.current_a[1:])) / 3600
    assert trace["soc"] == pytest.approx(
        0.9 + np.interp(trace["time_s"], log.time_s - log.time_s[0], counted), abs=1e-4
    )


@pytest.mark.parametrize("name", ["coulomb", "ekf", "ukf", "narx"])
def test_agents_need_neither_the_drive_nor_the_scenario(name):
    env = gym.make(ID, cycle="us06") if name == "narx" else gym.make(ID, cell="2rc", log=pulse_log())
    blind = deepcopy(env.unwrapped.task)
    blind.table = blind.ranges = blind.variables = None
    seeing, not_seeing = (play(env, battgym.make_agent(name, each), 0).rewards for each in (env, blind))
    assert np.array_equal(seeing, not_seeing)


@pytest.mark.parametrize("cell", ["generic", "2rc", "3rc"])
def test_the_ekf_serves_other_cells_and_narx_refuses_them(cell):
    env = gym.make(ID, cell=cell, cycle="hwfet", randomize=False)
    assert settled_error(env, "ekf") < 1
    with pytest.raises(InputError, match="give model="):
        battgym.make_agent("narx", env)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"log": "x.csv"}, "give cell="),
        ({"log": "x.csv", "cycle": "nedc", "cell": "2rc"}, "not both"),
        ({"log": 3, "cell": "2rc"}, "log must be"),
        ({"cycle": []}, "cycle is empty"),
        ({"log": CellLog("big", [0, 3600], [-9, -9], [4.1, 3.2]), "cell": "2rc"}, "the cell that was logged"),
    ],
)
def test_bad_keywords_name_their_cure(keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make(ID, **keywords)
