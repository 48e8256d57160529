"""Diffusion in an electrode's spherical particles: at each node a mean lithiation, and modes that lift the surface.

A mode q with pole λ and share β obeys dq/dt = λ (β u / 15 − q D/R²), where u is the rate at which the mean rises.
"""

from typing import NamedTuple

import numpy as np

from battgym.models.electrochemistry.departures import solid_departure
from battgym.models.electrochemistry.design import locate
from battgym.models.electrochemistry.grid import ANODE_NODES, MEANS, MODES, NODES, TEMPERATURE
from battgym.models.jit import equation
from battgym.models.tables import Table

# Two for the anode, then three for the slower cathode: fits to a sphere's step response over Dt/R² from 0.001 to 1.
POLES = np.array([26.6055, 506.070, 21.7531, 128.115, 1327.46])
SHARES = np.array([0.694299, 0.305701, 0.567346, 0.271329, 0.161325])
# Gauss's points for the weight r⁴ in a parabolic profile, whose mean lies at 0 and whose surface at 1.
_DEPTHS, _DEPTH_WEIGHTS = np.array([-0.860842, 0.060933, 0.799909]), np.array([0.109656, 0.449383, 0.440961])


class Particles(NamedTuple):
    """Where an electrode's are found among the nodes, the poles and the states."""

    first_node: int
    nodes: int
    first_pole: int
    poles: int
    first_state: int
    skipped: int = 0  # the electrode's other nodes, if these are only some
    first_gain: int = 0


ANODE = Particles(0, ANODE_NODES, 0, 2, MODES)
CATHODE = Particles(ANODE_NODES, NODES - ANODE_NODES, 2, 3, MODES + 2 * ANODE_NODES)


@equation
def one_node(node: int) -> Particles:
    """Where diffusion follows the lithiation, each node's particles go at their own pace."""
    own = ANODE if node < ANODE_NODES else CATHODE
    first_state = own.first_state + node - own.first_node
    return Particles(node, 1, own.first_pole, own.poles, first_state, own.nodes - 1, 3 * node)


@equation
def _place(own: Particles, mode: int, k: int) -> int:
    return own.first_state + mode * (own.nodes + own.skipped) + k


@equation
def diffusion_factor(state: np.ndarray, own: Particles, table: Table, departures: int) -> float:
    """On one node's diffusivity. In a steady flux, its harmonic mean over r⁴ dr would lift the surface as far."""
    lift, resistance = 0.0, 0.0
    for m in range(own.poles):
        lift += state[_place(own, m, 0)]
    for k in range(len(_DEPTHS)):
        at = locate(state[MEANS + own.first_node] + _DEPTHS[k] * lift, 1.0)
        resistance += _DEPTH_WEIGHTS[k] / solid_departure(table, departures, at, state[TEMPERATURE])
    return 1 / resistance


@equation
def relax(
    state: np.ndarray, own: Particles, diffusion_per_s: float, dt_s: float, surface_x: np.ndarray, gains_s: np.ndarray
) -> float:
    """Rest for `dt_s`, which leaves `surface_x`. Each mode's answer to u goes into `gains_s`; returns the surface's."""
    for k in range(own.first_node, own.first_node + own.nodes):
        surface_x[k] = state[MEANS + k]
    total_s = dt_s
    for m in range(own.poles):
        pole = own.first_pole + m
        z = POLES[pole] * diffusion_per_s * dt_s
        left = 1 / (1 + z * (1 + z * (1 / 2 + z * (1 / 6))))  # exp(−z), and as stable
        gains_s[own.first_gain + pole] = (1 - left) * SHARES[pole] * (1 / (15 * diffusion_per_s))
        total_s += gains_s[own.first_gain + pole]
        for k in range(own.nodes):
            state[_place(own, m, k)] *= left
            surface_x[own.first_node + k] += state[_place(own, m, k)]
    return total_s


@equation
def absorb(state: np.ndarray, own: Particles, rates_per_s: np.ndarray, dt_s: float, gains_s: np.ndarray) -> None:
    """Add what each node's u did during the step that `relax` began."""
    for k in range(own.nodes):
        rate_per_s = rates_per_s[own.first_node + k]
        state[MEANS + own.first_node + k] += dt_s * rate_per_s
        for m in range(own.poles):
            state[_place(own, m, k)] += gains_s[own.first_gain + own.first_pole + m] * rate_per_s
