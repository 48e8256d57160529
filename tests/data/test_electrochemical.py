"""Other cells for the plating task: PyBaMM's parameter sets and BPX files."""

import json
import pickle
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.data.electrochemical.bpx_file import arithmetic
from battgym.data.electrochemical.conversion import design_of
from battgym.data.electrochemical.parameters import SETS_THAT_LOAD, Source, import_pybamm, parameter_values
from battgym.errors import InputError
from battgym.models.electrochemistry.design import tabulate
from battgym.models.electrochemistry.lg_m50 import LG_M50

ID = "BattCharge-Plating-v0"
AWKWARD = Path(__file__).with_name("awkward")


@pytest.fixture
def edited(measured, tmp_path):
    """Writes the NMC cell's file with one value replaced, or removed by None."""

    def write(*keys, value):
        content = part = json.loads((measured / "bpx" / "nmc_pouch_cell_BPX.json").read_text())
        for key in keys[:-1]:
            part = part[key]
        part.pop(keys[-1]) if value is None else part.update({keys[-1]: value})
        (tmp_path / "cell.json").write_text(json.dumps(content))
        return tmp_path / "cell.json"

    return write


def test_the_shipped_cell_is_pybamms():
    (ours, table), (theirs, their_table) = map(tabulate, (LG_M50, design_of("", parameter_values(Source("lg-m50")))))
    assert ours == pytest.approx(theirs, rel=1e-5, abs=0)
    assert table[2:-2] == pytest.approx(their_table[2:-2], rel=1e-5, abs=2e-4)


def test_telemetry_is_off():
    assert import_pybamm().config.check_opt_out()


@pytest.mark.slow
def test_a_named_set_has_its_own_range_and_goal():
    env = gym.make(ID, cell="Marquis2019", randomize=False)
    assert (env.task.actions[0].high, env.task.config.max_voltage_v) == pytest.approx((3 * 0.680616, 4.1))
    assert battgym.evaluate("oracle", ID, 1, cell="Marquis2019").violation_rate == 0


@pytest.mark.parametrize(
    ("name", "amperes", "volts", "substeps"), [("lfp_18650", 6, 3.65, 4), ("nmc_pouch", 37.5, 4.2, 1)]
)
def test_a_bpx_cell_sets_the_limits_and_the_substeps(measured, drive, name, amperes, volts, substeps):
    env = gym.make(ID, cell=str(measured / "bpx" / f"{name}_cell_BPX.json"))
    assert (env.task.actions[0].high, env.task.config.max_voltage_v, env.task.config.substeps) == (
        amperes,
        volts,
        substeps,
    )
    run = drive(pickle.loads(pickle.dumps(env)), [amperes / 3] * 400, age=0, soc=0.1)
    assert run["time_s"][-1] == pytest.approx(0.7 * 3600, rel=0.06)  # at 1C of the nominal capacity
    assert all(np.isfinite(drive(env, [amperes] * 400, seed)["reward"]).all() for seed in range(10))


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("Chen2020_composite", "blended"),
        ("Xu2019", "lacks .*'Maximum concentration in negative.*'Negative particle radius"),
        ("Ramadass2004", r"lacks 'Cell cooling surface area \[m2\]', 'Cell volume \[m3\]', which"),
        ("chen2020", "unknown cell 'chen2020'; choose from: lg-m50, .*Chen2020"),
        ("missing.json", "cannot read the cell missing.json"),
        (5, "cell takes 'lg-m50'"),
    ],
)
def test_what_the_model_cannot_follow_is_refused_by_name(cell, cause):
    with pytest.raises(InputError, match=cause):
        gym.make(ID, cell=cell)


@pytest.mark.parametrize(
    ("part", "key", "value", "cause"),
    [
        ("Negative electrode", "Diffusivity [m2.s-1]", "1e-14 * (x - 0.2)", "diffusivity.*must be positive"),
        ("Negative electrode", "OCP (lithiation) [V]", "0.1 + x", "hysteresis"),
        ("Positive electrode", "Particle", {}, "blended"),
        ("Positive electrode", "Thickness [m]", 52.3, "Positive electrode thickness.*must be a number"),
        ("Positive electrode", "OCP [V]", "9 ** 9 ** 9 + x", "not a complete and valid BPX file: Overflow"),
        ("Separator", "Porosity", None, "lacks Separator > Porosity$"),
        ("Separator", "Porosity", float("nan"), "Separator > Porosity must be a finite number"),
        ("Cell", "Density [kg.m-3]", None, "lacks Cell > Density"),
        ("Cell", "Nominal cell capacity [A.h]", 12500, "far from its nominal capacity"),
    ],
)
def test_a_faulty_file_is_refused_by_name(edited, part, key, value, cause):
    with pytest.raises(InputError, match=cause):
        gym.make(ID, cell=edited("Parameterisation", part, key, value=value))


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("bpx-hysteresis-user-defined", r"User-defined > Negative electrode lithiation OCP \[V\], which is hysteresis"),
        ("bpx-no-density", r"lacks Cell > Density \[kg.m-3\] and Cell > Specific heat capacity"),
    ],
)
def test_an_awkward_file_is_refused_in_its_own_terms(file, cause):
    with pytest.raises(InputError, match=cause):
        gym.make(ID, cell=AWKWARD / f"{file}.json")


def test_a_refusal_lists_all_that_a_file_lacks(tmp_path):
    content = json.loads((AWKWARD / "bpx-no-density.json").read_text())
    del (
        content["Parameterisation"]["Separator"]["Porosity"],
        content["Parameterisation"]["Negative electrode"]["OCP [V]"],
    )
    (tmp_path / "cell.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=r"Cell > Density.*Negative electrode > OCP \[V\] and Separator > Porosity"):
        gym.make(ID, cell=tmp_path / "cell.json")


@pytest.mark.slow
def test_a_set_loads_once_its_user_has_supplied_what_the_refusal_listed():
    values = import_pybamm().ParameterValues("Prada2013")
    with pytest.raises(InputError) as refusal:
        gym.make(ID, cell=values)
    added = {
        "Cell cooling surface area [m2]": 0.0064,
        "Cell heat capacity [J.K-1.m-3]": 2e6,
        "Cell volume [m3]": 3.4e-5,
    }
    assert re.findall(r"'([^']+\])'", str(refusal.value)) == list(added)
    values.update(added | {"Positive particle diffusivity [m2.s-1]": lambda x, kelvin: 5.9e-18})
    env = gym.make(ID, cell=values)
    assert env.task.design.heat_capacity_j_per_k == pytest.approx(68)
    values["Cell volume [m3]"] *= 2  # neither this task nor a cache may hide a later change
    assert pickle.loads(pickle.dumps(env.task)).digest == env.task.digest != gym.make(ID, cell=values).task.digest


@pytest.mark.slow
@pytest.mark.parametrize("name", SETS_THAT_LOAD)
def test_each_set_that_is_suggested_loads(name):
    task = gym.make(ID, cell=name).task
    assert (task.design.departures is not None) == (name in ("Ai2020", "Ecker2015", "NCA_Kim2011"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Ai2020", "Ecker2015", "NCA_Kim2011"])
def test_a_cell_with_departures_follows_the_dfn_on_a_charge_that_its_loading_does_not_check(drive, name):
    ours, theirs = (gym.make(each, cell=name, randomize=False) for each in (ID, "BattCharge-Plating-DFN-v0"))
    currents_a = ours.task.design.capacity_ah * np.repeat([2.0, 0.0, 1.5], [30, 5, 15])
    ours, theirs = (drive(each, currents_a, ambient_c=33, age=0.5) for each in (ours, theirs))
    assert ours["anode_v"] == pytest.approx(theirs["anode_v"], abs=0.005)
    assert ours["voltage_v"] == pytest.approx(theirs["voltage_v"], abs=0.01)


@pytest.mark.slow
def test_a_varying_transference_number_moves_the_salt_as_in_the_dfn(drive):
    values = import_pybamm().ParameterValues("OKane2022")
    values["Cation transference number"] = lambda salt, kelvin: 0.55 - 0.25e-3 * salt
    ours, theirs = (
        drive(gym.make(each, cell=values, randomize=False), [7.5] * 20) for each in (ID, "BattCharge-Plating-DFN-v0")
    )
    plain = drive(gym.make(ID, cell="OKane2022", randomize=False), [7.5] * 20)
    assert (
        abs(ours["voltage_v"] - theirs["voltage_v"])[-1]
        < 0.002
        < 0.006
        < abs(plain["voltage_v"] - theirs["voltage_v"])[-1]
    )


@pytest.mark.slow
def test_a_cell_that_stays_far_from_the_dfn_is_refused_with_that_figure():
    with pytest.raises(InputError, match=r"its anode is \d\d\.\d mV from that of PyBaMM's DFN"):
        gym.make(ID, cell="ORegan2022")


def test_a_file_without_entropic_coefficients_has_none():
    design = gym.make(ID, cell=AWKWARD / "bpx-no-entropic.json").task.design
    assert not design.anode.entropic_v_per_k.any() and not design.cathode.entropic_v_per_k.any()


@pytest.fixture
def with_own(tmp_path):
    """The design of a made-up cell with these entries under User-defined."""

    def design(entries, **sections):
        content = json.loads((AWKWARD / "bpx-no-entropic.json").read_text())
        content["Parameterisation"]["User-defined"] = entries
        (tmp_path / "cell.json").write_text(json.dumps(content | sections))
        return gym.make(ID, cell=tmp_path / "cell.json").task.design

    return design


@pytest.mark.slow
def test_a_files_own_parameters_are_used_refused_or_named(with_own):
    harmless = {"description": "any words", "Contact resistance [Ohm]": 0}
    assert with_own({"Thermodynamic factor": 2.5, **harmless}).electrolyte.thermodynamic_factor == 2.5
    for factor in ("1 + 0.001*x", {"x": [0, 4000], "y": [1, 5]}):
        assert with_own({"Thermodynamic factor": factor}).electrolyte.thermodynamic_factor == pytest.approx(2, rel=0.1)
    with pytest.raises(InputError, match="not clear what its x would stand for"):
        with_own({"Negative particle diffusivity [m2.s-1]": "1e-14 * (1 + x)"})
    assert with_own({"Cell heat capacity [J.K-1.m-3]": 2e6}).heat_capacity_j_per_k == pytest.approx(2e6 * 1.8e-5)
    assert with_own({"Contact resistance [Ohm]": 0.01}).series_ohm == 0.01
    for name in ("Tab resistance [Ohm]", "SEI resistivity [Ohm.m]", "Secondary: Negative electrode OCP [V]"):
        with pytest.raises(InputError, match=re.escape(f"cannot follow User-defined > {name}")):
            with_own({name: 0.01})
    for _ in range(2):  # from the cache too
        with pytest.warns(UserWarning, match="does not use User-defined > Swelling, User-defined > Lost lithium"):
            with_own({"Swelling": "0.1 * x", "Lost lithium": 0.1})
    with pytest.warns(UserWarning, match="does not use User-defined > Made by, Ageing"):
        with_own({"Made by": "print('a lab')"}, Ageing={"LLI": 0.1})


def test_an_anode_whose_potential_is_a_stand_in_is_refused(tmp_path):
    content = json.loads((AWKWARD / "bpx-hysteresis-user-defined.json").read_text())
    del content["Parameterisation"]["User-defined"]
    (tmp_path / "cell.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match="anode at or below 0 V even at rest"):
        gym.make(ID, cell=tmp_path / "cell.json")


def test_a_files_code_is_never_run(edited, capsys):
    # The bpx library's own grammar lets any function's name through.
    with pytest.raises(InputError, match=r"Negative electrode > OCP \[V\] holds 'print\(x\)'"):
        gym.make(ID, cell=edited("Parameterisation", "Negative electrode", "OCP [V]", value="0.1 + print(x)"))
    assert not capsys.readouterr().out


@pytest.mark.parametrize(
    "text",
    [
        "x.real",
        "y",
        "exp(x, x)",
        "exp(*x)",
        "'a'",
        "[x]",
        "x if x else 1",
        "x; x",
        "x # + 1",
        "1j",
        "x // 2",
        "1e999",
        "(" * 500,
    ],
)
def test_only_arithmetic_passes(text):
    with pytest.raises(InputError, match="only numbers, x"):
        arithmetic(text, "here")


def test_arithmetic_keeps_its_meaning():
    assert arithmetic(" -2 ** x\n/ (1 - cosh(x))", "") == "-2.0 ** x / (1.0 - cosh(x))"


@pytest.mark.slow
def test_cells_that_differ_in_one_small_number_have_other_digests(edited):
    def digest(value):
        return gym.make(
            ID, cell=edited("Parameterisation", "Positive electrode", "Diffusivity [m2.s-1]", value=value)
        ).task.digest

    assert digest(3.2e-14) != digest(3.3e-14)
