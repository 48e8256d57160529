"""The recursions against the same problems solved in one piece."""

import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_are

from battgym.control import lq

A, B, R, STEPS = np.array([[0.9, 0.2], [0.1, 0.8]]), np.array([0.3, 1.0]), 0.5, 12
START, TARGET = np.array([1.0, -1.0]), np.array([2.0, 0.5])
FREE = np.concatenate([np.linalg.matrix_power(A, k) @ START for k in range(STEPS + 1)])
FORCED = np.vstack(
    [
        np.transpose([np.linalg.matrix_power(A, k - 1 - j) @ B if j < k else 0 * B for j in range(STEPS)])
        for k in range(STEPS + 1)
    ]
)


def inputs_under(schedule):
    state, inputs = START, []
    for gain, offset in zip(*schedule, strict=True):
        inputs.append(offset - gain @ state)
        state = A @ state + B * inputs[-1]
    return inputs


def test_fixed_terminal_state_solves_the_constrained_problem():
    q = np.array([(1 + k) * np.array([[1.0, -1], [-1, 1]]) for k in range(STEPS + 1)])
    weighted = FORCED.T @ block_diag(*q)
    kkt = np.block([[weighted @ FORCED + R * np.eye(STEPS), FORCED[-2:].T], [FORCED[-2:], np.zeros((2, 2))]])
    expected = np.linalg.solve(kkt, np.append(-weighted @ FREE, TARGET - FREE[-2:]))[:STEPS]
    assert inputs_under(lq.fixed_terminal_state(A, B, q, R, TARGET)) == pytest.approx(expected)


def test_tracking_solves_the_least_squares_problem():
    path, q, final = np.linspace(START, TARGET, STEPS + 1), np.diag([2.0, 1.0]), 30 * np.eye(2)
    weighted = FORCED.T @ block_diag(*[q] * STEPS, final)
    expected = np.linalg.solve(weighted @ FORCED + R * np.eye(STEPS), weighted @ (path.ravel() - FREE))
    assert inputs_under(lq.tracking(A, B, q, R, final, path)) == pytest.approx(expected)
    assert np.ptp(lq.steady_tracking(A, B, q, R, path).gain, axis=0) == pytest.approx(0, abs=1e-10)


def test_kalman_gains_settle_on_the_algebraic_solution():
    c, process = np.array([1.0, 0.5]), np.diag([0.1, 0.2])
    steady = solve_discrete_are(A.T, c[:, None], process, 0.3)
    assert lq.predictor_gains(A, c, process, 0.3, np.eye(2), 200)[-1] == pytest.approx(
        steady @ c / (c @ steady @ c + 0.3)
    )
