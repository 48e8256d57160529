"""A cell as one lump of heat capacity behind one thermal resistance (Yan et al. 2011, section 2.2)."""

from typing import NamedTuple

from battgym.models.jit import Real, equation
from battgym.models.relaxation import decay


class Thermal(NamedTuple):
    heat_capacity_j_per_k: float
    resistance_k_per_w: float


@equation
def lumped_temperature(
    temperature_c: Real,
    heat_w: Real,
    ambient_c: Real,
    heat_capacity_j_per_k: Real,
    resistance_k_per_w: Real,
    dt_s: Real,
) -> Real:
    """Temperature after `dt_s` of constant heating (exact)."""
    settled_c = ambient_c + heat_w * resistance_k_per_w
    return settled_c + (temperature_c - settled_c) * decay(dt_s, heat_capacity_j_per_k * resistance_k_per_w)
