"""The reaction at the particles' surface, by symmetric Butler-Volmer kinetics behind a film.

A node's current is positive into its particles, and given per area of the cell's cross-section; j is the same current
per area of particle.
"""

from typing import NamedTuple

import numpy as np

from battgym.models.electrochemistry.ageing import Plant
from battgym.models.electrochemistry.departures import (
    OF_ANODE,
    OF_CATHODE,
    RATE_BY_LITHIUM,
    RATE_BY_SALT,
    departs,
    departure,
)
from battgym.models.electrochemistry.design import (
    ANODE_COLUMNS,
    CATHODE_COLUMNS,
    ENTROPIC,
    POTENTIAL,
    RATE_FACTOR,
    REFERENCE_C,
    SLOPE,
    Constants,
    locate,
    locate_salt,
    locate_temperature,
    read,
    thermal_voltage,
)
from battgym.models.electrochemistry.electrolyte import salt_at
from battgym.models.electrochemistry.grid import ANODE_NODES, NODES, per_node
from battgym.models.electrochemistry.heat import stored_v
from battgym.models.jit import equation
from battgym.models.tables import Table

EDGE_X = 0.001  # the equations see no surface emptier or fuller than this


class Reactions(NamedTuple):
    """Each field has an entry for each node."""

    current_a_per_m2: np.ndarray
    j_per_current: np.ndarray
    rested_x: np.ndarray  # the surface at the step's end, had no current flowed
    x_per_current: np.ndarray
    potential_v: np.ndarray  # of the solid over the electrolyte
    ohm_m2: np.ndarray  # how fast that potential falls as the current grows
    stored_v: np.ndarray


@equation
def open_circuit(table: Table, columns: int, x: float, temperature_c: float) -> tuple[float, float, float]:
    """The potential, its slope in x, and its slope in temperature."""
    place = locate(x, 1.0)
    entropic_v_per_k = read(table, place, columns + ENTROPIC)
    potential_v = read(table, place, columns + POTENTIAL) + (temperature_c - REFERENCE_C) * entropic_v_per_k
    return potential_v, read(table, place, columns + SLOPE), entropic_v_per_k


@equation
def butler_volmer(j_a_per_m2: float, rate_a_per_m2: float, salt: float, x: float) -> tuple[float, float, float]:
    """For η = asinh(j / 2j₀) with j₀ = k √(c x (1 − x)): exp(2|η|), and the slopes of η in j and in x."""
    twice_rate_squared = 4 * rate_a_per_m2 * rate_a_per_m2 * salt
    twice_j0_squared = twice_rate_squared * x * (1 - x)
    root = np.sqrt(j_a_per_m2 * j_a_per_m2 + twice_j0_squared)
    shared = 1 / (twice_j0_squared * root)  # one division serves all three
    odds = (abs(j_a_per_m2) + root) ** 2 * root * shared
    return odds, twice_j0_squared * shared, j_a_per_m2 * (x - 0.5) * twice_rate_squared * shared


@equation
def spill(at: Reactions) -> None:
    """Pass the current that would overfill an anode's surface on to the next node: Newton's method diverges there."""
    for k in range(ANODE_NODES - 1, 0, -1):
        most = max(1 - EDGE_X - at.rested_x[k], 0.0) / at.x_per_current[k]
        excess = max(at.current_a_per_m2[k] - most, 0.0)
        at.current_a_per_m2[k] -= excess
        at.current_a_per_m2[k - 1] += excess


@equation
def react(at: Reactions, state: np.ndarray, cell: Constants, table: Table, plant: Plant, temperature_c: float) -> None:
    """Fill in each node's potential and resistance at its present current.

    The resistance takes in the surface's own movement only where that adds to it, which keeps Newton's method stable.
    The loops are short so that the processor can overlap their nodes; as one, the step takes a fifth longer.
    """
    warmth, thermal_v = locate_temperature(temperature_c), thermal_voltage(temperature_c)
    anode_rate = plant.anode_rate * cell.anode_rate_a_per_m2 * read(table, warmth, ANODE_COLUMNS + RATE_FACTOR)
    cathode_rate = plant.cathode_rate * cell.cathode_rate_a_per_m2 * read(table, warmth, CATHODE_COLUMNS + RATE_FACTOR)
    j, x, odds, over_v = per_node(), per_node(), per_node(), per_node()
    for k in range(NODES):
        j[k] = at.current_a_per_m2[k] * at.j_per_current[k]
        x[k] = min(max(at.rested_x[k] + at.current_a_per_m2[k] * at.x_per_current[k], EDGE_X), 1 - EDGE_X)
    for k in range(NODES):
        rate_a_per_m2 = anode_rate if k < ANODE_NODES else cathode_rate
        if departs(table):
            own = OF_ANODE if k < ANODE_NODES else OF_CATHODE
            rate_a_per_m2 *= departure(table, own + RATE_BY_LITHIUM, locate(x[k], 1.0), temperature_c)
            rate_a_per_m2 *= departure(table, own + RATE_BY_SALT, locate_salt(salt_at(state, k)), temperature_c)
        odds[k], per_j, per_x = butler_volmer(j[k], rate_a_per_m2, salt_at(state, k), x[k])
        at.ohm_m2[k] = thermal_v * (per_j * at.j_per_current[k] + max(per_x, 0.0) * at.x_per_current[k])
    for k in range(NODES):
        over_v[k] = 0.5 * thermal_v * np.log(odds[k])
    for k in range(NODES):
        columns, film_ohm_m2 = (ANODE_COLUMNS, plant.film_ohm_m2) if k < ANODE_NODES else (CATHODE_COLUMNS, 0.0)
        open_v, slope_v, entropic_v_per_k = open_circuit(table, columns, x[k], temperature_c)
        at.potential_v[k] = open_v - np.copysign(over_v[k], j[k]) - film_ohm_m2 * j[k]
        at.ohm_m2[k] += film_ohm_m2 * at.j_per_current[k] + max(-slope_v, 0.0) * at.x_per_current[k]
        at.stored_v[k] = stored_v(open_v, entropic_v_per_k, temperature_c) - film_ohm_m2 * j[k]
