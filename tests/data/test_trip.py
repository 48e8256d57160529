import numpy as np
import pytest

from battgym.data.reading.trip import read_cycle
from battgym.errors import InputError


@pytest.mark.parametrize(
    ("title", "mps"),
    [
        ("Speed_km_h", 10),
        ("speed_kmh", 10),
        ("Geschwindigkeit [km/h]", 10),
        ("Velocity in kph", 10),
        ("v/(m/s)", 36),
        ("speed_ms", 36),
        ("vehicleSpeedMph", 16.09344),
        ("GPS Speed (knots)", 18.52),
    ],
)
def test_speed_units(write, title, mps):
    assert read_cycle(write(f"t (s),{title}\n0,0\n1,36")).speed_mps[1] == pytest.approx(mps)


@pytest.mark.parametrize(("title", "value"), [("cycGrade", 0.05), ("Grade (%)", 5), ("slope_deg", 2.862405)])
def test_grade_is_rise_over_run(write, title, value):
    cycle = read_cycle(write(f"time_s,mps,{title}\n0,1,0\n1,1,\n2,1,{value}"))
    assert cycle.grade == pytest.approx([0, 0.025, 0.05])


def test_grade_in_unstated_per_cent_is_not_taken_for_a_cliff(write):
    path = write("time_s,mps,grade\n0,1,0\n1,1,4")
    with pytest.raises(InputError, match="line 3, column 'grade'.*grade_unit="):
        read_cycle(path)
    assert read_cycle(path, grade_unit="%").grade[1] == 0.04


def test_repeated_times_are_averaged_and_time_starts_at_zero(write):
    cycle = read_cycle(write("time_s,mps\n7,-0.01\n8,2\n8,4\n9.5,5", "commute.csv"))
    assert (cycle.name, cycle.time_s.tolist(), cycle.speed_mps.tolist()) == ("commute", [0, 1, 2.5], [0, 3, 5])


def test_gap_in_a_gps_log_is_bridged_with_a_warning(write):
    with pytest.warns(UserWarning, match="line 5: 1 gap.* 40 s"):
        assert read_cycle(write("time_s,mps\n0,10\n1,10\n2,10\n42,20\n43,20")).distance_m == 640


@pytest.mark.parametrize(
    ("row", "message"), [("1,-5", "only goes forwards"), ("1,130", "speed_unit="), ("1e9,0", "time_unit=")]
)
def test_impossible_trips(write, row, message):
    with pytest.raises(InputError, match=f"line 3.*{message}"):
        read_cycle(write(f"time_s,mps\n0,0\n{row}"))


@pytest.mark.parametrize(
    ("name", "duration_s", "distance_km"),
    [
        ("ftpcol.txt", 1874, 17.769),
        ("uddscol.txt", 1369, 11.990),
        ("fastsim_wltc_3b.csv", 1800, 23.266),
        ("CLTC_P.csv", 1799, 14.480),
    ],
)
def test_published_cycles(measured, name, duration_s, distance_km):
    cycle = read_cycle(measured / "cycles" / name)
    assert (cycle.duration_s, cycle.distance_m / 1000) == pytest.approx((duration_s, distance_km), abs=5e-4)


def test_real_trip_keeps_its_grade(measured):
    path = measured / "cycles" / "TSDC_tripno_42648_cycle.csv"
    cycle = read_cycle(path)
    expected = np.loadtxt(path, delimiter=",", skiprows=1).T
    np.testing.assert_allclose([cycle.time_s, cycle.speed_mps, cycle.grade], expected)


def test_cycles_side_by_side(measured):
    path = measured / "cycles" / "carculator_driving_cycles.csv"
    with pytest.raises(InputError, match=" column=.*'CADC Urban'.*speed_unit="):
        read_cycle(path)
    assert read_cycle(path, column="CADC Urban", speed_unit="km/h").distance_m == pytest.approx(4870, abs=0.5)


@pytest.mark.parametrize("cell", ["0.03-", "0.03 −", "3%-", "3‰"])
def test_a_sign_behind_the_number_is_no_unit(write, cell):
    with pytest.raises(InputError, match="line 2, column 'grade'.* is not a number"):
        read_cycle(write(f"time_s,speed_mps,grade\n0,0,{cell}\n1,1,{cell}\n2,2,{cell}"))
