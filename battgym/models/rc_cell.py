"""The equivalent circuit: an open-circuit voltage, a series resistance and up to three RC pairs, all set by SOC.

Every such cell is a table, so one kernel serves the formulas of Khan (2019, chapter 2) and fitted cells alike.
`r_scale` multiplies every resistance and leaves the capacitances alone.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from battgym.models.jit import Real, equation
from battgym.models.relaxation import decay
from battgym.models.tables import Table, lookup
from battgym.models.thermal import Thermal

MAX_PAIRS = 3
OCV, R0, FIRST_PAIR = 1, 2, 3  # columns of a cell's table; each pair has a resistance and a time constant
Pairs = tuple[Real, Real, Real]  # one voltage per pair, zero where the cell has no such pair


@dataclass(frozen=True, eq=False)
class Cell:
    """A cell's elements on `soc`, an even grid from 0. `r_ohm` and `tau_s` have one row per pair, fastest first."""

    name: str
    capacity_ah: float
    min_voltage_v: float
    max_voltage_v: float
    soc: np.ndarray
    ocv_v: np.ndarray
    r0_ohm: np.ndarray
    r_ohm: np.ndarray
    tau_s: np.ndarray
    thermal: Thermal | None = None

    @property
    def rc_pairs(self) -> int:
        return len(self.r_ohm)

    @cached_property
    def table(self) -> np.ndarray:
        pairs = [element for pair in zip(self.r_ohm, self.tau_s, strict=True) for element in pair]
        return np.column_stack([self.soc, self.ocv_v, self.r0_ohm, *pairs]).astype(np.float64, order="C")


@equation
def rc_voltage(voltage_v: Real, current_a: Real, r_ohm: Real, tau_s: Real, dt_s: Real) -> Real:
    """Voltage of an RC pair after `dt_s` at constant current (exact)."""
    settled_v = r_ohm * current_a
    return settled_v + (voltage_v - settled_v) * decay(dt_s, tau_s)


@equation
def pair_elements(table: Table, pair: int, soc: Real, r_scale: Real) -> tuple[Real, Real]:
    """Resistance and time constant of one pair."""
    column = FIRST_PAIR + 2 * pair
    return r_scale * lookup(table, column, soc), r_scale * lookup(table, column + 1, soc)


@equation
def _pair_step(table: Table, pair: int, soc: Real, r_scale: Real, voltage_v: Real, current_a: Real, dt_s: Real) -> Real:
    if FIRST_PAIR + 2 * pair >= table.shape[1]:
        return voltage_v
    r_ohm, tau_s = pair_elements(table, pair, soc, r_scale)
    return rc_voltage(voltage_v, current_a, r_ohm, tau_s, dt_s)


@equation
def cell_step(
    table: Table, capacity_ah: Real, r_scale: Real, soc: Real, rc_v: Pairs, current_a: Real, dt_s: Real
) -> tuple[Real, Pairs]:
    """SOC and RC voltages after `dt_s` at constant current, with the elements taken at mid-step."""
    gain = current_a * (dt_s / (3600.0 * capacity_ah))
    middle = soc + 0.5 * gain
    return soc + gain, (
        _pair_step(table, 0, middle, r_scale, rc_v[0], current_a, dt_s),
        _pair_step(table, 1, middle, r_scale, rc_v[1], current_a, dt_s),
        _pair_step(table, 2, middle, r_scale, rc_v[2], current_a, dt_s),
    )


@equation
def overpotential(table: Table, r_scale: Real, soc: Real, rc_v: Pairs, current_a: Real) -> Real:
    """Terminal voltage less open-circuit voltage. Times the current, it is the heat."""
    return r_scale * lookup(table, R0, soc) * current_a + rc_v[0] + rc_v[1] + rc_v[2]


@equation
def terminal_voltage(table: Table, r_scale: Real, soc: Real, rc_v: Pairs, current_a: Real) -> Real:
    return lookup(table, OCV, soc) + overpotential(table, r_scale, soc, rc_v, current_a)
