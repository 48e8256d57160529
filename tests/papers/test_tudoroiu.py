import numpy as np
import pytest

from battgym.papers import tudoroiu_motor as motor


def test_the_open_loop_has_its_check_speeds():
    trace = motor.open_loop()
    assert np.interp([1, 5, 10], trace["time_s"], trace["speed_rad_s"]) == pytest.approx(
        [45.185, 152.324, 228.640], abs=2e-3
    )
    assert trace["speed_rad_s"][-1] == pytest.approx(315.32, abs=0.02)


def test_the_linearised_motor_has_its_poles_at_2_and_5():
    trace = motor.linearized(0, 1e-3)
    linear_rad_s = 10 * (5 * np.exp(-2 * trace["time_s"]) - 2 * np.exp(-5 * trace["time_s"])) / 3
    assert trace["time_s"][-1] == 4 and trace["speed_rad_s"] == pytest.approx(linear_rad_s, abs=0.3)
    assert trace["armature_current_a"][-1] == pytest.approx(1.49, abs=1e-3)


def test_asked_for_100_it_meets_its_singularity():
    assert motor.linearized(100, 1e-4)["time_s"][-1] == pytest.approx(0.43, abs=0.005)


@pytest.mark.slow
def test_the_published_mse_is_that_of_the_open_loop(claims_of, failing):
    claims = claims_of("tudoroiu")
    assert failing("tudoroiu") == {"narx_wins", "soc_free_run", "ocv_open_loop", "ocv_free_run", "tracks"}
    assert claims["soc_open_loop"].ours < 1e-10 and claims["soc_free_run"].ours > 1e-3
