"""How one cell differs from its design, and the state in which it rests."""

from typing import Any, NamedTuple

import numpy as np

from battgym.models.electrochemistry._members import ROWS
from battgym.models.electrochemistry.design import ANODE_COLUMNS, CATHODE_COLUMNS, POTENTIAL, Constants
from battgym.models.electrochemistry.grid import ANODE_NODES, MEANS, MODES, NODES, SALT, STATES, TEMPERATURE
from battgym.models.jit import Real, equation
from battgym.models.tables import Table, lookup


class Plant(NamedTuple):
    """One cell in its surroundings. Fields without a unit are factors on the design's values."""

    ambient_c: Real
    cooling_w_per_m2_k: Real
    film_ohm_m2: Real = 0.0  # on the anode's particles
    lithium: Real = 1.0
    anode_material: Real = 1.0
    cathode_material: Real = 1.0
    anode_rate: Real = 1.0
    cathode_rate: Real = 1.0
    anode_diffusion: Real = 1.0
    cathode_diffusion: Real = 1.0
    electrolyte: Real = 1.0  # on its conductivity and its diffusivity


FRESH = Plant(25.0, 20.0)


@equation
def aged(draw: Any) -> Plant:
    """The cell of a scenario. One age drives every kind of wear; the rates are our choice, not a fit to aged cells."""
    age = draw.age
    lithium_lost = 0.2 * age
    return Plant(
        draw.ambient_c,
        draw.cooling_w_per_m2_k,
        0.03 * age * draw.film_scale,
        1 - lithium_lost,
        1 - lithium_lost * draw.anode_loss_share,
        1 - lithium_lost * draw.cathode_loss_share,
        (1 - 0.5 * age) * draw.anode_rate_scale,
        (1 - 0.3 * age) * draw.cathode_rate_scale,
        (1 - 0.3 * age) * draw.anode_diffusion_scale,
        draw.cathode_diffusion_scale,
        (1 - 0.25 * age) * draw.electrolyte_scale,
    )


@equation
def cathode_x(cell: Constants, plant: Plant, anode_x: Real) -> Real:
    """The cathode holds whatever lithium the anode does not."""
    left_c_per_m2 = plant.lithium * cell.lithium_c_per_m2 - anode_x * plant.anode_material * cell.anode_c_per_m2
    return left_c_per_m2 / (plant.cathode_material * cell.cathode_c_per_m2)


@equation
def rest_voltage(cell: Constants, table: Table, plant: Plant, anode_x: Real) -> Real:
    """At 25 °C. Of an ensemble's table, it reads the best fit."""
    own = table[:ROWS]
    cathode_v = lookup(own, CATHODE_COLUMNS + POTENTIAL, cathode_x(cell, plant, anode_x))
    return cathode_v - lookup(own, ANODE_COLUMNS + POTENTIAL, anode_x)


@equation
def resting_x(cell: Constants, table: Table, plant: Plant, voltage_v: Real) -> Real:
    """The anode's lithiation at which the cell rests at `voltage_v`, by bisection."""
    x, step = 0.5, 0.5
    for _ in range(36):
        step *= 0.5
        x = x + step * (2 * (rest_voltage(cell, table, plant, x) < voltage_v) - 1)
    return x


@equation
def fresh_voltage(cell: Constants, table: Table, soc: Real) -> Real:
    """The voltage at which a fresh cell rests at `soc`."""
    return rest_voltage(cell, table, FRESH, cell.empty_x + soc * (cell.full_x - cell.empty_x))


@equation
def settle(state: np.ndarray, cell: Constants, plant: Plant, anode_x: Real) -> None:
    """Make `state` that of a long rest."""
    state[TEMPERATURE] = plant.ambient_c
    for k in range(NODES):
        state[SALT + k] = 1.0
        state[MEANS + k] = anode_x if k < ANODE_NODES else cathode_x(cell, plant, anode_x)
    for k in range(MODES, STATES):
        state[k] = 0.0
