"""Ensembles from logs: of simulated cells whose anode is known, and of measured cells."""

import json
import os
import re
import runpy
import subprocess
import sys
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.data.cell_log import CellLog
from battgym.errors import InputError

ROOT = Path(__file__).parents[2]
COLUMNS = ("time_s", "current_a", "voltage_v", "temperature_c")
pytestmark = pytest.mark.slow


def fitted(logs, like="lg-m50", members=24, **keywords):
    """The ensemble, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cell = battgym.fit_cell(logs, like=like, members=members, **keywords)
    return cell, " | ".join(str(each.message) for each in caught)


def part(log, rows):
    return CellLog(log.name, *(getattr(log, key)[rows] for key in COLUMNS))


def rms_mv(cell, log, where, by_time=True):
    weights = np.diff(log.time_s, prepend=log.time_s[0]) if by_time else np.ones(len(where))
    return 1e3 * np.sqrt(np.average((cell.simulate(log) - log.voltage_v)[where] ** 2, weights=weights[where]))


def spreads_v(cell):
    return np.array([each.deviation_v for each in cell.anode_spread().values()])


@pytest.fixture(scope="module")
def twin(measured):
    @cache
    def logs(name, anode_column=None):
        files = sorted((measured / "twins" / name).glob("*.csv"))
        return {each.stem: battgym.read_cell_log(each, anode_column=anode_column) for each in files}

    return logs


@pytest.fixture(scope="module")
def twin_a(twin):
    cell, said = fitted(list(twin("a").values()))
    assert not said
    return cell


def test_the_true_anode_lies_in_the_band_though_the_fit_never_saw_it(twin, twin_a):
    for log in twin("a", "anode_v").values():
        check, charging = twin_a.check(log), log.current_a > 0
        assert check.voltage_rms_v < 0.003 and check.is_within_band
        assert np.mean((np.abs(check.best.anode_v - log.anode_v) < check.anode_band_v)[charging]) > 0.9
        assert np.median(check.anode_band_v[charging]) < 0.025  # a band that holds anything would say nothing


def test_a_log_of_another_cell_leaves_the_band(twin, twin_a):
    assert twin_a.check(twin("b")["10c_brisk"]).share_in_band < 0.3


def test_a_reference_electrode_narrows_the_ensemble(twin, twin_a):
    logs = list(twin("a", "anode_v").values())
    cell, _ = fitted(logs)
    assert (spreads_v(cell) < 0.75 * spreads_v(twin_a)).all()
    assert max(cell.check(log).anode_rms_v for log in logs) < 0.004


@pytest.mark.parametrize(
    ("kept", "advice", "wider"),
    [
        (lambda log: log if log.name.startswith("25c") else None, "one temperature.*a charge at 0 to 10 °C", 0),
        (lambda log: part(log, slice(np.argmax(log.current_a > 0.1))), "no charge.*constant-current charge", 0),
        (lambda log: log if "gentle" in log.name else None, "only at slow currents.*1C or more", 1),
    ],
    ids=["one temperature", "no charge", "slow"],
)
def test_what_the_logs_cannot_tell_widens_the_ensemble_and_is_named(twin, twin_a, kept, advice, wider):
    cell, said = fitted(list(filter(None, map(kept, twin("a").values()))))
    assert re.search(advice, said)
    assert spreads_v(cell)[wider] > 1.4 * spreads_v(twin_a)[wider]


def test_logs_that_start_under_load_and_have_no_temperature(twin):
    logs = [replace(part(log, slice(20, None)), temperature_c=None) for log in twin("a").values()]
    assert all(log.current_a[0] < -1 for log in logs)
    cell, said = fitted(logs, ambient_c=[0, 10, 10, 25, 25, 35], members=4)
    assert max(fit.voltage_rms_v for fit in cell.fits) < 0.008 and "assumed" not in said


def test_a_log_of_another_cell_among_the_rest_is_named(twin):
    with pytest.raises(InputError, match=r"misses stranger by \d+ mV.*another cell"):
        fitted([*twin("a").values(), replace(twin("b")["10c_brisk"], name="stranger")])


def test_a_wrong_capacity_is_refused(twin):
    with pytest.raises(InputError, match="capacity_ah="):
        fitted(list(twin("a").values())[:3], capacity_ah=2.5)


@pytest.mark.parametrize("like", ["lg-m50", "lfp_18650_cell_BPX.json"])
def test_the_a123_is_refused_as_another_chemistry_or_build(measured, like):
    logs = [measured / "cells" / f"a123_26650_25c_{each}.csv" for each in ("cccv_1c", "cccv_3c", "udds")]
    with pytest.raises(InputError, match="another chemistry"):
        fitted(logs, measured / "bpx" / like if "." in like else like, capacity_ah=2.5)


def test_an_lfp_cell_is_fitted_like_its_own_file(measured, tmp_path):
    """The voltage shoots up as it fills, where the model needs short steps."""
    like = measured / "bpx" / "lfp_18650_cell_BPX.json"
    command = [sys.executable, ROOT / "examples" / "make_logs.py", tmp_path, "--bpx", like]
    subprocess.run(command, check=True, capture_output=True)
    cell, said = fitted(sorted(tmp_path.glob("*.csv")), like)
    assert not said and max(fit.voltage_rms_v for fit in cell.fits) < 0.003
    assert (spreads_v(cell) < 0.02).all() and cell.anode_spread()["warm"].lowest_v > -0.1


def test_the_measured_lg_m50_on_charges_that_it_was_not_fitted_to(measured):
    def read(name):
        return battgym.read_cell_log(measured / "measured" / f"{name}.csv")

    cell, _ = fitted([read(each) for each in ("Cell786_0p5C_0degC", "Cell786_0p5C_25degC", "lgm50_25c_2c")], members=4)
    for log, most_mv in ((read("Cell786_0p5C_10degC"), 18), (read("lgm50_25c_1c"), 12)):
        assert rms_mv(cell, log, log.current_a > 0.05) < most_mv


def test_the_panasonic_like_the_lg_m50_on_drives_that_it_was_not_fitted_to(measured):
    def read(name):
        return battgym.read_cell_log(measured / "cells" / f"pan18650pf_{name}.csv")

    logs = [read(each) for each in ("25c_c20_ocv", "25c_1c_cccv_charge", "0c_mixed1", "25c_mixed1")]
    cell, said = fitted(logs, capacity_ah=2.9, members=4)
    assert "the charge in pan18650pf_25c_c20_ocv does not add up" in said
    for chamber_c, most_mv in ((25, 25), (10, 30), (0, 35)):
        log = read(f"{chamber_c}c_la92")
        first = np.arange(len(log.time_s)) < 0.8 * len(log.time_s)
        assert rms_mv(cell, log, first, by_time=False) < most_mv  # by time, hours of rest would count most


def anode_after_a_cold_charge(cell):
    envs = gym.make_vec("BattCharge-Plating-v0", 256, cell=cell, scenario={"ambient_c": 5, "age": 0, "soc": 0.2})
    envs.reset(seed=0)
    return [envs.step(np.full((256, 1), -0.6))[4]["anode_v"] for _ in range(120)][-1]


def test_the_script_gives_the_shipped_ensemble(measured, tmp_path, monkeypatch):
    arguments = [str(measured / "measured"), "--out", str(tmp_path), "--cell=lg-m50-measured"]
    monkeypatch.setattr(sys, "argv", ["fit_cells.py", *arguments])
    runpy.run_path(str(ROOT / "baselines" / "fit_cells.py"), run_name="__main__")
    new, shipped = map(battgym.load_cell, (tmp_path / "lg-m50-measured.json", "lg-m50-measured"))
    # These logs have several optima that are as good, and a last bit decides which comes first. So another processor
    # may trade one log's error for another's, but must find as good a fit, and an anode that the shipped band holds.
    errors_v = np.array([[fit.voltage_rms_v for fit in each.fits] for each in (new, shipped)])
    assert errors_v[0].mean() == pytest.approx(errors_v[1].mean(), abs=0.001) and errors_v.max() < 0.012
    anodes_v = [anode_after_a_cold_charge(each) for each in (tmp_path / "lg-m50-measured.json", "lg-m50-measured")]
    assert abs(anodes_v[0].mean() - anodes_v[1].mean()) < anodes_v[1].std()
    assert spreads_v(new) == pytest.approx(spreads_v(shipped), rel=0.3)


def test_the_command_needs_no_pybamm_and_repeats_on_any_number_of_cores(measured, tmp_path):
    logs = [measured / "twins" / "a" / f"{each}.csv" for each in ("0c_gentle", "35c_brisk")]
    checks = [f"--check={measured / 'twins' / each / '10c_gentle.csv'}" for each in "ab"]

    def run(name, cores, *flags):
        code = (
            f"import os, sys; os.sched_setaffinity(0, {cores}); sys.modules['pybamm'] = None; "
            "import runpy; runpy.run_module('battgym', run_name='__main__')"
        )
        command = [sys.executable, "-c", code, "fit-cell", *logs, "--like=lg-m50", "--members=8", f"--out={name}"]
        return subprocess.run([*command, *flags], cwd=tmp_path, capture_output=True, text=True, check=True).stdout

    cores = sorted(os.sched_getaffinity(0))
    text = run("one.json", cores[:1], *checks, "--plot=fit.png", "--bpx=best.json")
    assert (
        text.index("it stays within the band") < text.index("it LEAVES the band") < text.index("No anode was measured")
    )
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    found = json.loads(run("all.json", cores, "--json"))
    assert f"{1e3 * found['anode']['cold']['deviation_v']:.1f} mV" in text
    assert (tmp_path / "one.json").read_text() == (tmp_path / "all.json").read_text()
    run("other.json", cores, "--seed=1")
    assert (tmp_path / "one.json").read_text() != (tmp_path / "other.json").read_text()


@pytest.mark.filterwarnings("ignore:'Open-circuit voltage at")
def test_pybamm_loads_the_bpx_file_and_follows_the_log(twin, twin_a, tmp_path):
    from battgym.data.electrochemical.parameters import import_pybamm

    pybamm, log = import_pybamm(), twin("a")["25c_gentle"]
    twin_a.save_bpx(tmp_path / "best.json")
    values, first = pybamm.ParameterValues.create_from_bpx(tmp_path / "best.json"), np.argmax(log.current_a > 0.1)
    values["Current function [A]"] = -log.current_a[first]
    simulation = pybamm.Simulation(pybamm.lithium_ion.DFN({"contact resistance": "true"}), parameter_values=values)
    solution = simulation.solve([0, 7200], initial_soc=f"{log.voltage_v[first - 1]:.3f} V")
    time_s = np.arange(1800, 7200, 600)
    measured_v = np.interp(time_s + log.time_s[first - 1], log.time_s, log.voltage_v)
    assert solution["Voltage [V]"](time_s) == pytest.approx(measured_v, abs=0.012)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"like": "lg-m50", "rc_pairs": 3}, "no use for rc_pairs="),
        ({"members": 8}, "give like="),
        ({"like": "lg-m50", "members": 1}, "members"),
        ({"like": "lg-m5"}, "unknown cell"),
        ({"like": "lg-m50", "max_voltage_v": 3.3}, "do not suit"),
    ],
)
def test_keywords_that_do_not_go_together(known, keywords, message):
    with pytest.raises(InputError, match=message):
        battgym.fit_cell([known.log()], **keywords)


def test_logs_of_a_pack_and_of_a_cell_at_rest(known):
    log = known.log()
    with pytest.raises(InputError, match="several cells in series"):
        fitted([replace(log, voltage_v=3 * log.voltage_v)])
    with pytest.raises(InputError, match="only at rest"):
        fitted([log, replace(log, current_a=0 * log.current_a)])
