from unittest.mock import patch

import numpy as np
import pytest

from battgym.agents.agent import Replay
from battgym.papers import khan


@pytest.fixture
def runs(runs_of):
    return runs_of("khan")


@pytest.mark.slow
def test_the_5_v_listing_has_its_check_values(runs):
    trace = runs.listed["5 V"]
    held_v = trace["voltage_v"][trace["time_s"] >= 1.4]
    assert (held_v.min(), held_v.max()) == pytest.approx((4.92, 5.16), abs=0.005)
    assert trace["soc"][-1] == pytest.approx(1.143, abs=1e-3)
    assert np.abs(trace["current_a"]).max() == pytest.approx(1e6, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "voltage_v", "soc"), [("12 V", 12.56, 2.85), ("fuzzy", 12.57, 1.80)])
def test_the_other_listings_end_on_their_check_values(runs, name, voltage_v, soc):
    trace = runs.listed[name]
    assert (trace["time_s"][-1], trace["voltage_v"][-1], trace["soc"][-1]) == pytest.approx(
        (10, voltage_v, soc), abs=0.005
    )


@pytest.mark.slow
def test_solving_the_law_more_often_changes_nothing_that_shows(runs):
    usual, finer = runs.listed["12 V"], khan.run_listing(khan.LISTINGS["12 V"], 0.005)
    assert usual["voltage_v"] == pytest.approx(finer["voltage_v"], abs=1e-4)
    assert usual["current_a"] == pytest.approx(finer["current_a"], abs=0.5)


def test_the_generic_battery_discharges_for_an_hour_at_a_falling_voltage():
    trace = khan.generic_discharge()
    assert trace["voltage_v"][0] == pytest.approx(2 * (3.7348 - 0.00876 + 0.468 - 0.09))
    assert (np.diff(trace["voltage_v"]) < 0).all() and (trace["current_a"] == -5.4).all()
    assert trace["soc"] == pytest.approx(1 - trace["time_s"] / 3600) and trace["soc"][-1] < 0.025


@pytest.mark.slow
def test_no_listing_is_a_charger_but_the_agent_tracks(failing):
    no_charger = {f"{what}_{run}" for what in ("current", "soc") for run in ("5v", "12v", "fuzzy")}
    assert failing("khan") == no_charger | {"tracks_12v", "tracks_fuzzy", "tracks_fuzzy_text"}


def listings_at(current_a):
    """The three listings, with a constant charging current in place of their law."""
    with patch.object(khan, "_listed_law", lambda *_: np.array([0, 0, 0, -current_a])):
        return {name: khan.run_listing(each._replace(dt_s=0.1)) for name, each in khan.LISTINGS.items()}


@pytest.mark.slow
def test_a_wrong_controller_fails_every_claim(runs, unrefuted):
    def listed(current_a):
        traces = listings_at(current_a)
        return khan.claims(runs._replace(listed=traces, fuzzy_of_the_text=traces["fuzzy"]))

    def charged(current_a):
        action = np.array([[2 * current_a / 3 - 1]])  # 0 to 3 A
        return khan.claims(runs._replace(charge=khan.s_curve_charge(Replay(action))))

    tracking = "tracks_5v spike tracks_12v tracks_fuzzy tracks_fuzzy_text"
    charging = "current_5v soc_5v current_12v soc_12v current_fuzzy soc_fuzzy"
    wrong = {
        "idle": (listed(0.0), f"{tracking} {charging}"),
        "wrong sign": (listed(-1.0), "tracks_5v spike tracks_fuzzy soc_fuzzy current_fuzzy"),
        "constant 1 A": (listed(1.0), tracking),
        **{f"constant {each} A on the S-curve": (charged(each), "corrected") for each in (0, 0.2, 0.9, 1.5)},
    }
    assert not unrefuted("khan", wrong)
    # A charger does pass those on charging, which the thesis's own runs all fail.
    assert {claim.verdict for claim in wrong["constant 1 A"][0] if claim.key in charging.split()} == {"holds"}
