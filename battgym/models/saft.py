"""The Saft 7 Ah cell of Yan et al. (2011): the bulk and surface circuit with elements set by SOC and temperature.

The elements were measured by NREL (V. Johnson, 2001) at 1, 25 and 45 °C.
"""

import numpy as np

from battgym.models.bulk_surface import Elements, capacitor_step, joule_heat_w, output_voltage
from battgym.models.jit import Real, equation
from battgym.models.tables import Table, invert, lookup
from battgym.models.thermal import Thermal

CAPACITY_AH = 7.0
MAX_VOLTAGE_V = 4.0
# The paper's Table 1. Air that takes up half of the heat, its (18), adds to the thermal resistance.
THERMAL = Thermal(heat_capacity_j_per_k=0.37824 * 795, resistance_k_per_w=7.8146 + 0.5 / (5.8333e-3 * 1009))

_BULK_F = (47360.0, 36060.0, 29240.0)
_SURFACE_F = (2165.0, 5291.0, 8004.0)
_OCV, _BULK, _SURFACE, _SERIES = 1, 4, 7, 10
_MEASURED = np.array(
    [  # SOC, then at the three temperatures: OCV in V; bulk, surface and series resistance in mΩ
        [0, 3.44, 3.124, 3.128, 18, 4.178, 10, 6, 1.393, 4, 16, 3.8, 9],
        [0.2, 3.496, 3.36, 3.365, 14.32, 4.178, 4.661, 4.246, 1.393, 1.312, 12.77, 3.8, 4.156],
        [0.25, 3.514, 3.42, 3.425, 13.3, 4.178, 2.906, 3.938, 1.393, 0.818, 11.86, 3.8, 2.591],
        [0.3, 3.532, 3.479, 3.484, 12.28, 4.178, 2.185, 3.515, 1.393, 0.723, 10.95, 3.8, 1.948],
        [0.35, 3.55, 3.501, 3.506, 11.46, 3.769, 2.137, 3.244, 1.256, 0.654, 10.22, 3.427, 1.906],
        [0.4, 3.568, 3.524, 3.528, 10.81, 3.517, 2.089, 3.094, 1.172, 0.589, 9.637, 3.198, 1.863],
        [0.45, 3.585, 3.547, 3.552, 10.42, 3.296, 2.023, 3.001, 1.099, 0.605, 9.295, 2.997, 1.804],
        [0.5, 3.602, 3.569, 3.575, 10.27, 3.222, 1.956, 2.956, 1.074, 0.621, 9.155, 2.93, 1.744],
        [0.55, 3.62, 3.593, 3.599, 10.27, 3.173, 1.946, 2.958, 1.058, 0.635, 9.16, 2.886, 1.735],
        [0.6, 3.637, 3.616, 3.623, 10.36, 3.197, 1.946, 2.982, 1.066, 0.649, 9.235, 2.907, 1.735],
        [0.65, 3.667, 3.65, 3.657, 10.66, 3.3, 1.981, 3.021, 1.1, 0.642, 9.505, 3.001, 1.766],
        [0.7, 3.697, 3.684, 3.692, 11.08, 3.483, 2.052, 3.119, 1.161, 0.637, 9.881, 3.167, 1.83],
        [0.75, 3.727, 3.72, 3.727, 11.58, 3.732, 2.147, 3.259, 1.244, 0.633, 10.33, 3.394, 1.914],
        [0.8, 3.757, 3.756, 3.761, 12.05, 3.98, 2.239, 3.392, 1.327, 0.63, 10.75, 3.62, 1.997],
        [1, 3.896, 3.9, 3.899, 14, 3.98, 2.5, 4.5, 1.327, 0.64, 13, 3.62, 2.3],
    ]
)
TABLE = np.column_stack([np.interp(np.linspace(0, 1, 21), _MEASURED[:, 0], column) for column in _MEASURED.T])


@equation
def _weights(temperature_c: Real) -> tuple[Real, Real, Real]:
    cold = np.fmin(np.fmax((25.0 - temperature_c) * (1 / 24), 0.0), 1.0)
    hot = np.fmin(np.fmax((temperature_c - 25.0) * (1 / 20), 0.0), 1.0)
    return cold, 1 - cold - hot, hot


@equation
def _blend(values: tuple[Real, Real, Real], temperature_c: Real) -> Real:
    cold, mild, hot = _weights(temperature_c)
    return cold * values[0] + mild * values[1] + hot * values[2]


@equation
def _measured(table: Table, column: int, soc: Real, temperature_c: Real) -> Real:
    values = lookup(table, column, soc), lookup(table, column + 1, soc), lookup(table, column + 2, soc)
    return _blend(values, temperature_c)


@equation
def saft_ocv(table: Table, soc: Real, temperature_c: Real) -> Real:
    return _measured(table, _OCV, soc, temperature_c)


@equation
def saft_elements(table: Table, r_scale: Real, soc: Real, temperature_c: Real) -> Elements:
    return Elements(
        _blend(_BULK_F, temperature_c),
        _blend(_SURFACE_F, temperature_c),
        1e-3 * r_scale * _measured(table, _BULK, soc, temperature_c),
        1e-3 * r_scale * _measured(table, _SURFACE, soc, temperature_c),
        1e-3 * r_scale * _measured(table, _SERIES, soc, temperature_c),
    )


@equation
def saft_soc(table: Table, bulk_v: Real, surface_v: Real, temperature_c: Real) -> Real:
    """The paper's (10). It reads the capacitor voltages, so it differs from counted charge."""
    weights = _weights(temperature_c)
    return (20 * invert(table, _OCV, weights, bulk_v) + invert(table, _OCV, weights, surface_v)) / 21


@equation
def saft_step(parts: Elements, bulk_v: Real, surface_v: Real, current_a: Real, dt_s: Real) -> tuple[Real, Real, Real]:
    """Both capacitor voltages after `dt_s`, and the mean heat in watts by Simpson's rule."""
    half_bulk_v, half_surface_v = capacitor_step(parts, bulk_v, surface_v, current_a, 0.5 * dt_s)
    end_bulk_v, end_surface_v = capacitor_step(parts, half_bulk_v, half_surface_v, current_a, 0.5 * dt_s)
    heat_w = (
        joule_heat_w(parts, bulk_v, surface_v, current_a)
        + 4 * joule_heat_w(parts, half_bulk_v, half_surface_v, current_a)
        + joule_heat_w(parts, end_bulk_v, end_surface_v, current_a)
    ) / 6
    return end_bulk_v, end_surface_v, heat_w


@equation
def saft_voltage(
    table: Table, r_scale: Real, soc: Real, temperature_c: Real, bulk_v: Real, surface_v: Real, current_a: Real
) -> Real:
    return output_voltage(saft_elements(table, r_scale, soc, temperature_c), bulk_v, surface_v, current_a)
