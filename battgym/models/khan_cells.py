"""The two cells that Khan (2019) gives as formulas: the dual RC cell of section 2.3 and the generic one of 2.1."""

from functools import cache

import numpy as np

from battgym.models.jit import Real
from battgym.models.rc_cell import Cell

MIN_SOC = 0.02  # below about 0.011 the dual RC cell's capacitances turn negative
_SOC = np.linspace(0.0, 2.0, 2001)  # past full, so that an overcharge still follows the formulas


def dual_rc_ocv(soc: Real) -> Real:
    return -1.031 * np.exp(-35 * soc) + 3.685 + 0.2156 * soc - 0.1178 * soc**2 + 0.3201 * soc**3


def dual_rc_elements(soc: Real) -> tuple[Real, Real, Real, Real, Real]:
    """R0, R1, C1, R2 and C2 in ohms and farads, with the appendix's signs: the text misprints the resistances."""
    return (
        0.1562 * np.exp(-24.37 * soc) + 0.07446,
        0.3208 * np.exp(-29.14 * soc) + 0.04669,
        -752.9 * np.exp(-13.51 * soc) + 703.6,
        6.603 * np.exp(-155.2 * soc) + 0.04984,
        -6056 * np.exp(-27.12 * soc) + 4475,
    )


@cache
def dual_rc_cell() -> Cell:
    r0, r1, c1, r2, c2 = dual_rc_elements(np.fmax(_SOC, MIN_SOC))
    return Cell("2rc", 1.0, 3.0, 4.2, _SOC, dual_rc_ocv(_SOC), r0, np.array([r1, r2]), np.array([r1 * c1, r2 * c2]))


@cache
def generic_cell() -> Cell:
    """Tremblay's model, a voltage source behind a resistance, with a commonly quoted 1 Ah Li-ion parameter set."""
    e0_v, r_ohm, k_v, a_v, b_per_ah, capacity_ah = 3.7348, 0.09, 0.00876, 0.468, 3.5294, 1.0
    drawn_ah = capacity_ah * (1 - np.fmax(_SOC, MIN_SOC))
    ocv_v = e0_v - k_v * capacity_ah / (capacity_ah - drawn_ah) + a_v * np.exp(-b_per_ah * drawn_ah)
    no_pairs = np.empty((0, _SOC.size))
    return Cell("generic", capacity_ah, 3.0, 4.2, _SOC, ocv_v, np.full_like(_SOC, r_ohm), no_pairs, no_pairs)
