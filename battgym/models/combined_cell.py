"""The 7.5 Ah cell of Tudoroiu et al. (2023), section 2: two RC pairs behind the combined open-circuit voltage.

The chapter prints no values. Those in combined_cell.json come from baselines/fit_combined_cell.py.
"""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from battgym.files import read_json
from battgym.models.jit import Real
from battgym.models.rc_cell import Cell

PARAMETERS_FILE = Path(__file__).with_name("combined_cell.json")
CAPACITY_AH = 7.5
FORMULA_SOC = (0.1, 0.98)  # the formula has poles at 0 and 1, so outside this range its tangent stands in
_SOC = np.linspace(0.0, 1.0, 201)


def combined_ocv(soc: Real, k_v: Sequence[float]) -> Real:
    """E5: the models of Shepherd, Unnewehr and Nernst in one."""
    return k_v[0] - k_v[1] / soc - k_v[2] * soc + k_v[3] * np.log(soc) + k_v[4] * np.log(1 - soc)


def build_cell(
    capacity_ah: float, k_v: Sequence[float], r0_ohm: float, r_ohm: Sequence[float], tau_s: Sequence[float]
) -> Cell:
    inside = np.clip(_SOC, *FORMULA_SOC)
    slope_v = (combined_ocv(inside + 1e-6, k_v) - combined_ocv(inside - 1e-6, k_v)) / 2e-6
    ocv_v, flat = combined_ocv(inside, k_v) + slope_v * (_SOC - inside), np.ones_like(_SOC)
    elements = r0_ohm * flat, np.outer(r_ohm, flat), np.outer(tau_s, flat)
    return Cell("combined", capacity_ah, 2.5, 4.2, _SOC, ocv_v, *elements)


@cache
def combined_cell() -> Cell:
    return build_cell(CAPACITY_AH, **read_json(PARAMETERS_FILE, "combined-cell", 1)["parameters"])
