"""Linear-quadratic laws for one input, computed ahead of time. Numbers are the equations of Fang and Wang (2015)."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are


class Schedule(NamedTuple):
    """u[k] = offset[k] − gain[k]·x."""

    gain: np.ndarray
    offset: np.ndarray


def _riccati_step(a: np.ndarray, b: np.ndarray, s: np.ndarray, r: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The input's row (9), the gain (5) and the closed loop, from the next step's S."""
    row = b / (b @ s @ b + r)
    gain = row @ s @ a
    return row, gain, a - np.outer(b, gain)


def fixed_terminal_state(a: np.ndarray, b: np.ndarray, q: np.ndarray, r: float, target: np.ndarray) -> Schedule:
    """(5) to (10): reach `target` exactly. `q` holds the state's weight at each step from 0 to N."""
    steps, n = len(q) - 1, len(a)
    s, t, p = q[-1], np.eye(n), np.zeros((n, n))
    gains, reaches, ts, ps = (
        np.empty((steps, n)),
        np.empty((steps, n)),
        np.empty((steps, n, n)),
        np.empty((steps, n, n)),
    )
    for k in reversed(range(steps)):
        row, gains[k], closed = _riccati_step(a, b, s, r)
        reaches[k] = row @ t
        ps[k] = p = p - np.outer(b @ t, reaches[k])
        ts[k] = t = closed.T @ t
        s = a.T @ s @ closed + q[k]
    # In the last step one input cannot set every state, so P is singular: come as close as possible.
    pull = np.einsum("ki,kij->kj", reaches, np.linalg.pinv(ps, rcond=1e-10))
    return Schedule(gains - np.einsum("kj,kij->ki", pull, ts), -pull @ target)


def tracking(a: np.ndarray, b: np.ndarray, q: np.ndarray, r: float, final: np.ndarray, path: np.ndarray) -> Schedule:
    """(16) to (20): follow `path`, the state at each step from 0 to N, with the weight `final` on its end."""
    steps = len(path) - 1
    s, pull = final, final @ path[-1]
    gains, offsets = np.empty((steps, len(a))), np.empty(steps)
    for k in reversed(range(steps)):
        row, gains[k], closed = _riccati_step(a, b, s, r)
        offsets[k] = row @ pull
        s, pull = a.T @ s @ closed + q, closed.T @ pull + q @ path[k]
    return Schedule(gains, offsets)


def steady_tracking(a: np.ndarray, b: np.ndarray, q: np.ndarray, r: float, path: np.ndarray) -> Schedule:
    """`tracking` with constant gains: the algebraic Riccati solution is the one final weight that never changes."""
    return tracking(a, b, q, r, solve_discrete_are(a, b[:, None], q, r), path)


def predictor_gains(
    a: np.ndarray, c: np.ndarray, process: np.ndarray, sensor: float, covariance: np.ndarray, steps: int
) -> np.ndarray:
    """Kalman gains M for one output: the predictor of (11) to (13) has L = A·M."""
    gains = np.empty((steps, len(a)))
    for k in range(steps):
        gains[k] = covariance @ c / (c @ covariance @ c + sensor)
        covariance = a @ (covariance - np.outer(gains[k], c @ covariance)) @ a.T + process
    return gains
