"""The ensemble's file, and the reference electrode's column."""

import json
from dataclasses import replace

import numpy as np
import pytest

import battgym
from battgym.data.cell_log import CellLog
from battgym.errors import InputError, NewerFormatError


@pytest.fixture(scope="module")
def cell():
    return battgym.load_cell("lg-m50-measured")


@pytest.fixture
def content(cell, tmp_path):
    cell.save(tmp_path / "cell.json")
    return json.loads((tmp_path / "cell.json").read_text("utf-8"))


def test_it_is_small_and_gives_back_the_same_cells(cell, tmp_path):
    replace(cell, name='電池 "[\n1, 2]"').save(tmp_path / "cell.json")
    again = battgym.load_cell(tmp_path / "cell.json")
    assert (tmp_path / "cell.json").stat().st_size < 100_000
    assert again.name == '電池 "[\n1, 2]"' and "Brosa Planella" in again.credit
    assert (again.coverage, again.fits, again.substeps) == (cell.coverage, cell.fits, cell.substeps)
    assert np.array_equal(again.members, cell.members)
    assert np.array_equal(again.design(64).anode.potential_v, cell.design(64).anode.potential_v)


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (("members",), None, "lacks 'members'"),
        (("members", "log_area"), [[0.0] * 63], "must have 1 value"),
        (("best_fit", "log_area"), [40.0], "far beyond any cell"),
        (("best_fit", "log_area"), [float("nan")], "log_area"),
        (("best_fit", "log_mass"), [0.0], "unknown parameter 'log_mass'"),
        (("substeps",), [1, 2], "substeps must have a value for"),
        (("offsets_a",), [0.0], "offsets_a"),
        (("prior", "area_m2"), -1, "area_m2"),
        (("prior", "anode", "potential_v"), [0.1], "two values or more"),
        (("coverage",), "wide", "coverage"),
    ],
)
def test_a_damaged_file_is_refused_by_its_entry(content, write, keys, value, message):
    part = content
    for key in keys[:-1]:
        part = part[key]
    part.pop(keys[-1]) if value is None else part.update({keys[-1]: value})
    with pytest.raises(InputError, match=f"damaged.json.*{message}"):
        battgym.load_cell(write(json.dumps(content), "damaged.json"))


def test_a_cut_file_and_a_newer_one(content, write):
    with pytest.raises(InputError, match="is damaged"):
        battgym.load_cell(write(json.dumps(content)[:5000], "cut.json"))
    with pytest.raises(NewerFormatError):
        battgym.load_cell(write(json.dumps(content | {"format_version": 2}), "new.json"))


def test_a_member_that_is_not_there(cell):
    with pytest.raises(InputError, match="members 1 to 64"):
        cell.design(65)


def test_a_bpx_file_has_the_best_fits_series_resistance_and_capacity(cell, tmp_path):
    cell.save_bpx(tmp_path / "best.json")
    parts = json.loads((tmp_path / "best.json").read_text("utf-8"))["Parameterisation"]
    assert parts["User-defined"]["Contact resistance [Ohm]"] == cell.design().series_ohm > 0
    held_ah = []
    for side in (parts["Negative electrode"], parts["Positive electrode"]):
        share = side["Surface area per unit volume [m-1]"] * side["Particle radius [m]"] / 3
        mol = (
            share
            * side["Thickness [m]"]
            * parts["Cell"]["Electrode area [m2]"]
            * side["Maximum concentration [mol.m-3]"]
        )
        held_ah.append(mol * (side["Maximum stoichiometry"] - side["Minimum stoichiometry"]) * 96485.33 / 3600)
    assert held_ah[0] == pytest.approx(held_ah[1], rel=1e-5)
    assert held_ah[0] == pytest.approx(5.0, rel=0.05)


def three_electrodes(header, anode):
    rows = (f"{10 * k},{1.0 * (k > 0)},{3.6 + 0.001 * k:.3f},{anode(k)}" for k in range(100))
    return "\n".join([f"time_s,current_a,voltage_v,{header}", *rows])


@pytest.mark.parametrize(
    ("header", "anode", "keywords"),
    [
        ("anode_v", lambda k: 0.15 - 0.001 * k, {}),
        ("Aux voltage (mV)", lambda k: 150 - k, {}),
        ("aux", lambda k: 150 - k, {"anode_unit": "mV"}),
        ("anode_v", lambda k: "" if k % 3 else 0.15 - 0.001 * k, {}),  # read less often than the rest
    ],
)
def test_a_reference_electrode_is_read_only_when_it_is_named(write, header, anode, keywords):
    path = write(three_electrodes(header, anode))
    log = battgym.read_cell_log(path, anode_column=header, **keywords)
    assert log.anode_v == pytest.approx(0.15 - 0.001 * np.arange(100))
    assert log.voltage_v[-1] == 3.699
    assert battgym.read_cell_log(path, voltage_column="voltage_v", temperature_column="none").anode_v is None


@pytest.mark.parametrize(
    ("anode", "message"),
    [
        (lambda k: 150 - k, "anode_unit="),
        (lambda k: 3.8 + 0.001 * k, "its reference"),
        (lambda k: 0.001 * k - 0.15, "its sign"),
        (lambda k: 0, "stays near 0 V"),
        (lambda k: "", "no values|no number"),
        (lambda k: 0.15 - 0.001 * k if not 20 < k < 90 else "", "no value for 700 s"),
    ],
)
def test_a_column_that_cannot_be_an_anode_is_refused(write, anode, message):
    with pytest.raises(InputError, match=message):
        battgym.read_cell_log(write(three_electrodes("aux", anode)), anode_column="aux")


def test_an_anode_of_another_length_is_refused():
    with pytest.raises(InputError, match="anode_v"):
        CellLog("log", np.arange(5.0), np.ones(5), np.full(5, 3.7), anode_v=np.zeros(4))
