"""Where a cell departs from the plain laws: constant coefficients, Arrhenius's law, and j₀ = k √(c x (1 − x)).

Each departure is a factor on the plain value, tabulated over a lithiation or the salt and at a few temperatures. A
plain cell's table has no such columns, and its equations skip them. A fitted cell may depart only in how its solid
diffusivities follow the lithiation. It then has just those two columns, which keeps an ensemble's table small.
"""

import numpy as np

from battgym.models.electrochemistry.design import PLAIN_COLUMNS, Place, read
from battgym.models.jit import equation

_COLDEST_C, _APART_K, _KNOTS = -20.0, 10.0, 10
TEMPERATURES_C = _COLDEST_C + _APART_K * np.arange(_KNOTS)

# An electrode has three: two over its lithiation, and one over the salt.
SOLID_DIFFUSION, RATE_BY_LITHIUM, RATE_BY_SALT = range(3)
OF_ANODE, OF_CATHODE = 0, 3
# Over the salt. The last two are factors on 1 − t⁺, and on that times the thermodynamic factor.
CONDUCTION, SALT_DIFFUSION, ANION_SHARE, DIFFUSION_SHARE = range(6, 10)


@equation
def departs(table: np.ndarray) -> bool:
    """In every property."""
    return table.shape[1] > PLAIN_COLUMNS + 2


@equation
def diffusion_departs(table: np.ndarray) -> bool:
    return table.shape[1] > PLAIN_COLUMNS


@equation
def solid_departure(table: np.ndarray, electrode: int, place: Place, temperature_c: float) -> float:
    """`electrode` is `OF_ANODE` or `OF_CATHODE`."""
    if departs(table):
        return departure(table, electrode + SOLID_DIFFUSION, place, temperature_c)
    return read(table, place, PLAIN_COLUMNS + (electrode == OF_CATHODE))


@equation
def departure(table: np.ndarray, which: int, place: Place, temperature_c: float) -> float:
    knot = min(_KNOTS - 1 - 1e-9, max(0.0, (temperature_c - _COLDEST_C) * (1 / _APART_K)))
    column = PLAIN_COLUMNS + which * _KNOTS + int(knot)
    colder = read(table, place, column)
    return colder + (knot - int(knot)) * (read(table, place, column + 1) - colder)
