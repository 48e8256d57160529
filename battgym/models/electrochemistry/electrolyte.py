"""The electrolyte: the drop of its potential along each link, and the diffusion of its salt, which is 1 at rest."""

from typing import NamedTuple

import numpy as np

from battgym.models.electrochemistry.departures import (
    ANION_SHARE,
    CONDUCTION,
    DIFFUSION_SHARE,
    SALT_DIFFUSION,
    departs,
    departure,
)
from battgym.models.electrochemistry.design import (
    LOG_SALT,
    RESISTIVITY,
    RESISTIVITY_FACTOR,
    SALT_DIFFUSION_FACTOR,
    SALT_DIFFUSIVITY,
    SALT_DIFFUSIVITY_UNIT,
    Constants,
    Place,
    locate_salt,
    locate_temperature,
    read,
    thermal_voltage,
)
from battgym.models.electrochemistry.grid import (
    ANODE_NODES,
    LINK_LENGTHS,
    LINKS,
    NODES,
    SALT,
    SEPARATOR,
    WEIGHTS,
    by_layer,
    per_node,
    solve_chain,
)
from battgym.models.jit import equation
from battgym.models.tables import Table

LEAST_SALT = 0.01
_PER_LENGTH = 1 / LINK_LENGTHS


class Links(NamedTuple):
    """Each field has an entry for each link."""

    ohm_m2: np.ndarray
    diffusion_v: np.ndarray  # the drop that its difference in salt adds
    permeance_m_per_s: np.ndarray  # to salt


@equation
def salt_at(state: np.ndarray, node: int) -> float:
    """As the equations see it. The state itself may dip below zero, so that no salt is made."""
    return max(state[SALT + node], LEAST_SALT)


@equation
def _between(state: np.ndarray, link: int) -> Place:
    return locate_salt(0.5 * (salt_at(state, link) + salt_at(state, link + 1)))


@equation
def conduct(
    links: Links, state: np.ndarray, cell: Constants, table: Table, health: float, temperature_c: float
) -> None:
    """Fill in the links. A layer's path is the length of free electrolyte that resists as much."""
    warmth, per_log_v = locate_temperature(temperature_c), cell.diffusion_share * thermal_voltage(temperature_c)
    resisting = read(table, warmth, RESISTIVITY_FACTOR) * (1 / health)
    spreading = read(table, warmth, SALT_DIFFUSION_FACTOR) * health * (SALT_DIFFUSIVITY_UNIT / 6)
    logs, diffusivity = per_node(), per_node()
    for k in range(NODES):
        place = locate_salt(salt_at(state, k))
        logs[k], diffusivity[k] = read(table, place, LOG_SALT), read(table, place, SALT_DIFFUSIVITY)
    for k in range(LINKS):
        middle = _between(state, k)
        path_m = by_layer(k, cell.anode_path_m, cell.separator_path_m, cell.cathode_path_m)
        links.ohm_m2[k] = LINK_LENGTHS[k] * path_m * resisting * read(table, middle, RESISTIVITY)
        links.diffusion_v[k] = per_log_v * (logs[k + 1] - logs[k])
        simpson = diffusivity[k] + 4 * read(table, middle, SALT_DIFFUSIVITY) + diffusivity[k + 1]
        links.permeance_m_per_s[k] = simpson * (spreading * (1 / path_m)) * _PER_LENGTH[k]
    for k in range(LINKS if departs(table) else 0):
        links.ohm_m2[k] /= departure(table, CONDUCTION, _between(state, k), temperature_c)
        links.diffusion_v[k] *= departure(table, DIFFUSION_SHARE, _between(state, k), temperature_c)
        links.permeance_m_per_s[k] *= departure(table, SALT_DIFFUSION, _between(state, k), temperature_c)


@equation
def migrate(currents_a_per_m2: np.ndarray, state: np.ndarray, table: Table, temperature_c: float) -> None:
    """Where t⁺ varies, the current moves salt along the links. Change each node's to the one that takes as much."""
    flow, carried = 0.0, 0.0
    for k in range(NODES):
        flow += currents_a_per_m2[k]
        currents_a_per_m2[k] -= carried
        carried = flow * (departure(table, ANION_SHARE, _between(state, k), temperature_c) - 1) if k < LINKS else 0.0
        currents_a_per_m2[k] += carried


@equation
def diffuse(
    links: Links, state: np.ndarray, first_salt: np.ndarray, cell: Constants, currents_a_per_m2: np.ndarray, dt_s: float
) -> None:
    """From `first_salt` into `state`, by backward Euler. The trapezoidal rule rings at this step."""
    diagonal, exchanged_m, salt = per_node(), per_node(), per_node()
    for k in range(NODES):
        pores_m = WEIGHTS[k] * (cell.anode_pores_m if k < ANODE_NODES else cell.cathode_pores_m)
        diagonal[k] = pores_m + (0.5 * cell.separator_pores_m if SEPARATOR <= k <= SEPARATOR + 1 else 0.0)
        salt[k] = diagonal[k] * first_salt[k] - dt_s * cell.salt_m3_per_c * currents_a_per_m2[k]
    for k in range(LINKS):
        exchanged_m[k] = links.permeance_m_per_s[k] * dt_s
        diagonal[k] += exchanged_m[k]
        diagonal[k + 1] += exchanged_m[k]
    solve_chain(diagonal, exchanged_m, salt, NODES)
    for k in range(NODES):
        state[SALT + k] = salt[k]
