import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator

import battgym
from battgym.agents.episode import play
from battgym.data.cell_log import CellLog
from battgym.models import saft

ID = "BattCharge-MPC-v0"


@pytest.mark.parametrize(
    ("rate_c", "time_s", "rise_k"), [(2, 1620, 5.51), (3, 1071, 8.46), (4, 798, 11.25), (6, 531, 15.95)]
)
def test_check_values(rate_c, time_s, rise_k):
    agent = battgym.make_agent("cccv", gym.make(ID), rate_c=rate_c)
    trace = play(gym.make(ID, randomize=False), agent, 0).trace
    assert (trace["time_s"][-1], trace["temperature_c"][-1] - 20) == pytest.approx((time_s, rise_k), rel=0.01)


def test_agrees_with_solve_ivp_on_the_papers_branch_currents(drive):
    grid, temperatures_c = saft.TABLE[:, 0], [1, 25, 45]
    tables = RegularGridInterpolator((temperatures_c,), saft.TABLE[:, 1:].reshape(21, 4, 3).T)

    def soc_and_ohms(bulk_v, surface_v, temperature_c):
        ocv_v, *milliohms = tables([temperature_c])[0]
        soc = (20 * np.interp(bulk_v, ocv_v, grid) + np.interp(surface_v, ocv_v, grid)) / 21
        return soc, [1e-3 * np.interp(soc, grid, each) for each in milliohms]

    def rates(_, state, current_a):
        bulk_v, surface_v, temperature_c = state
        rb, rs, r0 = soc_and_ohms(*state)[1]
        bulk_a = (surface_v - bulk_v + rs * current_a) / (rb + rs)
        heat_w = current_a**2 * r0 + bulk_a**2 * rb + (current_a - bulk_a) ** 2 * rs
        return (
            bulk_a / np.interp(temperature_c, temperatures_c, [47360, 36060, 29240]),
            (current_a - bulk_a) / np.interp(temperature_c, temperatures_c, [2165, 5291, 8004]),
            (heat_w - (temperature_c - 20) / 7.8996) / 300.7,
        )

    currents_a = np.random.default_rng(0).uniform(0, 42, 20)
    played = drive(gym.make(ID, randomize=False), currents_a)
    state = [played_v := gym.make(ID, randomize=False).reset()[1]["voltage_v"], played_v, 20]
    for k, current_a in enumerate(currents_a):
        state = solve_ivp(rates, (0, 30), state, args=(current_a,), rtol=1e-7).y[:, -1]
        assert played["soc"][k] == pytest.approx(soc_and_ohms(*state)[0], abs=2e-3)
        assert played["temperature_c"][k] == pytest.approx(state[2], abs=0.1)


def test_the_last_step_counts_only_up_to_the_target(drive):
    played = drive(gym.make(ID, randomize=False), np.full(240, 21.0), heat_weight_min_per_k=0.7)
    assert played["terminated"][-1] and played["soc"][-1] == 0.9 and played["time_s"][-1] % 30 > 0
    assert -played["reward"].sum() == pytest.approx(played["time_s"][-1] / 60 + 0.7 * (played["peak_c"][-1] - 20))


def test_cooling_down_earns_nothing_back(drive):
    played = drive(gym.make(ID, randomize=False), [30] * 8 + [0] * 20)
    assert played["temperature_c"][-1] < played["peak_c"][-1] - 1
    assert played["reward"][-10:] == pytest.approx(-0.5)


def test_the_cut_off_charges_for_what_is_missing(drive):
    played = drive(gym.make(ID, randomize=False), np.zeros(300))
    assert played["time_s"][-1] == 7200 and played["truncated"][-1] and not played["terminated"][-1]
    assert played["cost"][-1] == pytest.approx(80)


def test_a_fitted_cell_behaves_as_it_simulates(drive):
    cell = battgym.load_cell("a123")
    played = drive(gym.make(ID, cell=cell, randomize=False), np.full(20, 7.5), ambient_c=26)
    time_s = np.arange(601.0)
    log = CellLog("3C", time_s, np.full(601, 7.5), np.full(601, 3.3), np.full(601, 26.0))
    assert played["voltage_v"] == pytest.approx(cell.simulate(log, soc=0.1)[30::30], abs=1e-3)
    assert played["temperature_c"] == pytest.approx(cell.simulate_temperature(log, 0.1, 26)[30::30], abs=0.02)


def test_impossible_tasks_are_refused():
    with pytest.raises(ValueError, match=r"cannot be reached.*about 0\.\d+ can"):
        gym.make(ID, scenario={"ambient_c": 39, "resistance_scale": 2, "cooling_scale": 0.5})
    with pytest.raises(ValueError, match=r"only reach targets above 0\.3"):
        gym.make(ID, scenario={"target_soc": 0.25})
    with pytest.raises(ValueError, match="no thermal model"):
        gym.make(ID, cell="2rc")
