"""The finite-horizon tracker on a state-dependent Riccati equation (Khan 2019, section 3.2.3).

Each function takes the system frozen at the present state.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, solve_continuous_are, solve_continuous_lyapunov


class Law(NamedTuple):
    """u = feed_forward·z − gain·x, for a reference z."""

    gain: np.ndarray
    feed_forward: float


def finite_horizon_riccati(
    a: np.ndarray, b: np.ndarray, q: np.ndarray, r: float, final: np.ndarray, time_left_s: float
) -> np.ndarray:
    """P at `time_left_s` before it equals `final`: (3.2.13) to (3.2.19), for one input."""
    # Solved for P / r: under weights as large as the thesis's 1e16, SciPy returns a wrong root without a word.
    q, final = q / r, final / r
    # The negative-definite root, as in the thesis's appendix. With the usual one the exponential below overflows.
    steady = -solve_continuous_are(-a, b[:, None], q, 1.0)
    e = np.outer(b, b)
    closed = a - e @ steady
    d = solve_continuous_lyapunov(closed, e)
    decay = expm(-closed * time_left_s)
    return r * (np.linalg.inv(decay @ (np.linalg.inv(final - steady) - d) @ decay.T + d) + steady)


def feed_forward(closed: np.ndarray, forcing: np.ndarray, time_left_s: float) -> np.ndarray:
    """g from ġ = −closedᵀ·g − forcing, ending at zero: (3.2.20), with its missing minus and transpose, to (3.2.24)."""
    steady = -np.linalg.solve(closed.T, forcing)
    return steady - expm(closed.T * time_left_s) @ steady


def output_tracker(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, d: float, q: float, r: float, time_left_s: float
) -> Law:
    """The law that minimises the integral of q·(z − c·x − d·u)² + r·u²."""
    # Completing the square in u removes the feed-through, and leaves the thesis's problem with other weights.
    total_r = r + q * d**2
    direct, rest_q = q * d / total_r, q * r / total_r
    rest_a = a - direct * np.outer(b, c)
    p = finite_horizon_riccati(rest_a, b, rest_q * np.outer(c, c), total_r, np.zeros_like(a), time_left_s)
    g = feed_forward(rest_a - np.outer(b, b @ p) / total_r, rest_q * c - direct * p @ b, time_left_s)
    return Law(direct * c + b @ p / total_r, direct + b @ g / total_r)
