import numpy as np
import pytest
from scipy.integrate import solve_ivp

from battgym.control.sdre import finite_horizon_riccati, output_tracker

# The dual RC cell near half charge.
A, B, C, D = np.diag([-1 / 33, -1 / 223, 0]), np.array([1 / 703, 1 / 4475, 1 / 3600]), np.array([1, 1, 0.34]), 0.0745


def backwards(rates, final, time_left_s):
    return solve_ivp(lambda _, y: rates(y), (0, time_left_s), final, "LSODA", rtol=1e-10, atol=1e-10).y[:, -1]


@pytest.mark.parametrize("time_left_s", [1, 60, 1800])
def test_the_closed_form_equals_a_backward_integration(time_left_s):
    q, r, final = 1e4 * np.outer(C, C), 2.0, np.eye(3)

    def rates(flat):
        p = flat.reshape(3, 3)
        return (p @ A + A.T @ p - np.outer(p @ B, B @ p) / r + q).ravel()

    expected = backwards(rates, final.ravel(), time_left_s).reshape(3, 3)
    assert finite_horizon_riccati(A, B, q, r, final, time_left_s) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("time_left_s", "tolerance"), [(0, 1e-9), (100, 2e-3), (1800, 2e-3), (30_000, 1e-6)])
def test_the_law_with_feed_through_is_that_of_the_regulator_with_the_reference_as_a_state(time_left_s, tolerance):
    a, b, error = np.pad(A, (0, 1)), np.append(B, 0), np.append(C, -1)

    def gain(p):
        return (b @ p + 1e4 * D * error) / (1 + 1e4 * D**2)

    def rates(flat):
        p = flat.reshape(4, 4)
        return (p @ a + a.T @ p + 1e4 * np.outer(error, error) - (1 + 1e4 * D**2) * np.outer(gain(p), gain(p))).ravel()

    exact = gain(backwards(rates, np.zeros(16), time_left_s).reshape(4, 4))
    law = output_tracker(A, B, C, D, 1e4, 1.0, time_left_s)
    assert law.gain == pytest.approx(exact[:3], rel=1e-6)
    # The thesis freezes P in the equation of g, which is exact only at and far from the end.
    assert law.feed_forward == pytest.approx(-exact[3], rel=tolerance)
