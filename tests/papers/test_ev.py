import sys

import pytest

from battgym.papers import ev_models


@pytest.mark.parametrize(
    ("model", "settings", "percent"),
    [
        ("general", {}, 72.5755),
        ("thermal", {}, 72.57),
        ("thermal", {"cooled": True}, 72.33),
        ("general", {"as_listed": False}, 71.15),
    ],
)
def test_the_torque_test_ends_on_its_check_value(model, settings, percent):
    trace = ev_models.torque_test(model, **settings)
    assert 100 * trace["soc"][-1] == pytest.approx(percent, abs=0.05) and trace["speed_mps"][-1] == 0


def test_without_pysindy_only_its_own_row_is_left_out(monkeypatch):
    monkeypatch.setitem(sys.modules, "pysindy", None)
    left_out, *others = ev_models.sindy_test()[0]
    assert left_out.verdict == "not run" and "extra 'train'" in left_out.measure
    assert [claim.verdict for claim in others] == ["holds", "does not hold", "holds"]


@pytest.mark.slow
def test_both_levels_drive_the_whole_trip(claims_of, failing):
    claims = claims_of("ev")
    assert failing("ev") == {"equations", "braking", "linear_from_rest"}
    assert claims["lower_runs"].ours == 1874
    assert claims["energy"].condition.high == pytest.approx(1950.5, rel=1e-3)  # following the cycle
    assert 1715.4 < claims["energy"].ours < 1.01 * 1715.4  # the least energy; the plan also spares force
