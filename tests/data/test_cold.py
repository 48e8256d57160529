"""Cells whose elements depend on temperature: their fit, their equations, and the tasks that run them."""

import copy
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import battgym
from battgym import fit_cell, load_cell, read_cell_log
from battgym.data.cell_log import CellLog
from battgym.data.coverage import Coverage
from battgym.errors import InputError

MPC, SDRE, SOC = "BattCharge-MPC-v0", "BattCharge-SDRE-v0", "BattSOC-Estimate-v0"


def rms_mv(cell, log):
    return 1e3 * np.sqrt(np.mean((cell.simulate(log) - log.voltage_v) ** 2))


def factors(temperature_c):
    """Of the known cell's three resistances."""
    return np.exp(np.array([1500, 5000, 3000]) * (1 / (273.15 + temperature_c) - 1 / 298.15))


def held_log(known, temperature_c, seed):
    """A log with no temperature of its own."""
    held = copy.copy(known)
    held.resistances_ohm = lambda soc: factors(temperature_c)[:, None] * known.resistances_ohm(soc)
    return replace(held.log(seed=seed, name=f"at {temperature_c}"), temperature_c=None)


@pytest.fixture(scope="module")
def fitted(known):
    logs = [held_log(known, 0, 1), held_log(known, 30, 2)]
    return fit_cell(logs, capacity_ah=2.0, soc=1.0, ambient_c=[0, 30])


@pytest.mark.slow
@pytest.mark.parametrize("temperature_c", [-4, 0, 12, 25, 38])
def test_recovers_the_law_that_made_the_data(known, fitted, temperature_c):
    cell = fitted.at(temperature_c)
    expected = factors(temperature_c)[:, None] * known.resistances_ohm(cell.soc[40:190])
    assert cell.total_ohm[40:190] == pytest.approx(expected.sum(axis=0), rel=0.05)
    unseen = held_log(known, temperature_c, 3)
    assert np.std(fitted.simulate(unseen, temperature_c=temperature_c) - unseen.voltage_v) < 0.005


def test_file_keeps_the_law_and_the_coverage(fitted, tmp_path):
    fitted.save(tmp_path / "cell.json")
    loaded = load_cell(tmp_path / "cell.json")
    assert np.array_equal(loaded.heated_tables, fitted.heated_tables)
    assert loaded.coverage == ((0, 30), (-4, 2))


def test_what_is_assumed_of_the_temperature_is_said(known, fitted):
    log = held_log(known, 25, 3)
    with pytest.warns(UserWarning, match="no temperature.*held at 25 °C"):
        assert rms_mv(fitted, log) < 5
    with pytest.warns(UserWarning, match="cover 0 to 30 °C.*-20 °C.*extrapolated"):
        fitted.simulate(log, temperature_c=-20)
    with pytest.raises(InputError, match="differ by 7 K"):
        fit_cell(log, temperature_dependent=True)
    with pytest.warns(UserWarning) as caught:
        fit_cell(replace(log, temperature_c=np.linspace(10, 40, log.time_s.size)), 1)
    assert "runs from 10 to 40 °C" in str(caught[0].message)


def test_no_resistance_falls_as_the_shipped_cell_cools():
    cell = load_cell("pan18650pf")
    ohms = [np.vstack([each.r0_ohm, each.r_ohm]) for each in map(cell.at, range(-4, 40, 2))]
    assert (np.diff(ohms, axis=0) <= 0).all()


@pytest.mark.slow
def test_task_and_simulation_agree_with_another_solver(drive):
    cell, current_a = load_cell("pan18650pf"), 2.9
    law = cell.temperature_law

    warm_soc, cold_soc = law.charge_held_below_soc
    levels_ohm = law.factors * np.vstack([cell.r0_ohm, cell.r_ohm])

    def at(soc, rows):
        return np.array([np.interp(soc, cell.soc, row) for row in rows])

    warm_ohm = at(np.fmax(cell.soc, warm_soc), levels_ohm[-1])
    extras_ohm = [at(np.fmax(cell.soc, cold_soc), level - levels_ohm[-1]) for level in levels_ohm]

    def elements(soc, temperature_c):
        extra_ohm = np.array([at(soc, level) for level in extras_ohm])
        r_ohm = at(soc, warm_ohm) + [np.interp(temperature_c, law.levels_c, each) for each in extra_ohm.T]
        colder = 1 / (273.15 + temperature_c) - 1 / (273.15 + law.reference_c)
        return r_ohm * np.exp(law.activation_k * colder), at(soc, cell.tau_s) * np.exp(law.tau_activation_k * colder)

    def over_v(state):
        return elements(*state[:2])[0][0] * current_a + state[2:].sum()

    def slopes(_, state):
        (r_ohm, tau_s), (j_per_k, k_per_w) = elements(*state[:2]), cell.thermal
        warming = (current_a * over_v(state) - (state[1] - 2) / k_per_w) / j_per_k
        return [current_a / 3600 / cell.capacity_ah, warming, *((r_ohm[1:] * current_a - state[2:]) / tau_s)]

    time_s = np.linspace(0, 1200, 4801)
    states = solve_ivp(slopes, (0, 1200), [0.1, 2, 0, 0], t_eval=time_s, rtol=1e-6, atol=1e-8).y
    voltage_v = np.interp(states[0], cell.soc, cell.ocv_v) + np.array([over_v(state) for state in states.T])
    log = CellLog("1C", time_s, np.full(4801, current_a), voltage_v, states[1])
    assert cell.simulate(log, 0.1) == pytest.approx(voltage_v, abs=5e-4)
    assert cell.simulate_temperature(replace(log, temperature_c=None), 0.1, 2) == pytest.approx(states[1], abs=0.02)
    played = drive(gym.make(MPC, cell=cell, randomize=False), np.full(40, current_a), ambient_c=2)
    assert played["voltage_v"] == pytest.approx(voltage_v[120::120], abs=3e-3)
    assert played["temperature_c"] == pytest.approx(states[1, 120::120], abs=0.1)


@pytest.mark.slow
def test_the_charger_keeps_the_limits_in_the_cold_and_the_oracle_beats_it():
    scenario = {"ambient_c": 3, "soc": 0.2, "target_soc": 0.55}
    with pytest.warns(UserWarning, match="made for target_soc=0.8 to 0.97, and plays 0.55"):
        result = battgym.evaluate("cccv", MPC, episodes=1, cell="pan18650pf", scenario=scenario)
    assert result.violation_rate == 0
    assert 0.8 < result.score <= 1


def test_tasks_without_heat_hold_the_cell_at_one_temperature(drive):
    cell = load_cell("pan18650pf")
    for given, held_c in ((None, 25), (5, 5)):
        played = drive(gym.make(SDRE, cell=cell, temperature_c=given, randomize=False), np.full(20, 1.0))
        log = CellLog("", np.arange(101), np.ones(101), np.ones(101))
        assert played["voltage_v"] == pytest.approx(cell.simulate(log, 0.1, held_c)[5::5], abs=1e-4)
    assert np.array_equal(gym.make(SOC, cell=cell, temperature_c=5).unwrapped.task.cell.table, cell.at(5).table)
    log = CellLog("cold", np.arange(300), np.full(300, -2.0), np.ones(300), np.full(300, 5.0))
    task = gym.make(SOC, cell=cell, log=replace(log, voltage_v=cell.simulate(log, 0.7))).unwrapped.task
    np.testing.assert_allclose(task.cell.table, cell.at(5).table)
    assert task.ranges["soc"][0] == pytest.approx(0.7, abs=1e-3)
    with pytest.raises(InputError, match="does not depend on temperature"):
        gym.make(SDRE, cell="3rc", temperature_c=5)


def test_tasks_warn_well_outside_the_logs():
    mild = replace(load_cell("3rc"), coverage=Coverage((22, 30), (-17, 10)))
    with pytest.warns(UserWarning, match="cover 22 to 30 °C, but BattCharge-MPC-v0 takes it to 10 °C") as caught:
        gym.make(MPC, cell=mild)
    assert caught[0].filename == __file__
    env = gym.make(MPC, cell=mild, scenario={"ambient_c": (20, 30)})
    with pytest.warns(UserWarning, match="takes it to 0 °C"):
        env.reset(options={"ambient_c": 0})
    gym.make(MPC, cell="3rc", scenario={"ambient_c": 0})  # it has no record of its logs
    gym.make(MPC, cell="pan18650pf")
    gentle = replace(mild, coverage=Coverage(None, (-0.3, 0)))
    for env_id, message in ((MPC, "never charge it"), (SDRE, "never charge it.*8.7 A"), (SOC, "up to 0.3 A|never")):
        with pytest.warns(UserWarning, match=message):
            gym.make(env_id, cell=gentle)


def panasonic(measured, test):
    return [read_cell_log(measured / "cells" / f"pan18650pf_{chamber}c_{test}.csv") for chamber in (25, 10, 0)]


@pytest.mark.slow
def test_one_fit_predicts_la92_at_three_temperatures(measured):
    with pytest.warns(UserWarning, match="do not cover SOC 0.00 to 0.07"):
        cell = fit_cell(panasonic(measured, "mixed1") + panasonic(measured, "hwfet"), capacity_ah=2.9)
    np.testing.assert_array_less([rms_mv(cell, log) for log in panasonic(measured, "la92")], [15, 20, 25])


def test_so_does_the_shipped_cell(measured):
    cell = load_cell("pan18650pf")
    assert not any("la92" in fit.name for fit in cell.fits)
    np.testing.assert_array_less([rms_mv(cell, log) for log in panasonic(measured, "la92")], [15, 20, 25])
