"""The bulk and surface capacitor circuit of Fang and Wang (2015) and Yan et al. (2011).

Two branches in parallel, each a capacitor behind a resistor, sit behind a series resistor.
"""

from typing import NamedTuple

import numpy as np

from battgym.models.jit import Real, equation
from battgym.models.relaxation import decay


class Elements(NamedTuple):
    bulk_f: Real
    surface_f: Real
    bulk_ohm: Real
    surface_ohm: Real
    series_ohm: Real


FANG = Elements(82e3, 4.074e3, 1.1e-3, 0.4e-3, 1.2e-3)
FANG_CAPACITY_AH = 7.0
FANG_EMPTY_V = 3.5  # ours: the paper gives no voltage level
FANG_SPAN_V = 3600 * FANG_CAPACITY_AH / (FANG.bulk_f + FANG.surface_f)


@equation
def settled_gap_ohm(parts: Elements) -> Real:
    """Surface less bulk voltage, per ampere of steady current."""
    return (parts.bulk_ohm * parts.bulk_f - parts.surface_ohm * parts.surface_f) / (parts.bulk_f + parts.surface_f)


@equation
def rest_voltage(parts: Elements, bulk_v: Real, surface_v: Real) -> Real:
    """The voltage at which the two capacitors would meet."""
    return bulk_v + (surface_v - bulk_v) * (parts.surface_f / (parts.bulk_f + parts.surface_f))


@equation
def capacitor_step(parts: Elements, bulk_v: Real, surface_v: Real, current_a: Real, dt_s: Real) -> tuple[Real, Real]:
    """Both voltages after `dt_s` at constant current (exact): the charge adds up and the gap relaxes."""
    total_f = parts.bulk_f + parts.surface_f
    tau_s = (parts.bulk_ohm + parts.surface_ohm) * parts.bulk_f * parts.surface_f / total_f
    settled_v = settled_gap_ohm(parts) * current_a
    gap_v = settled_v + (surface_v - bulk_v - settled_v) * decay(dt_s, tau_s)
    rest_v = rest_voltage(parts, bulk_v, surface_v) + current_a * (dt_s / total_f)
    return rest_v - gap_v * (parts.surface_f / total_f), rest_v + gap_v * (parts.bulk_f / total_f)


@equation
def instant_ohm(parts: Elements) -> Real:
    return parts.series_ohm + parts.bulk_ohm * parts.surface_ohm / (parts.bulk_ohm + parts.surface_ohm)


@equation
def output_voltage(parts: Elements, bulk_v: Real, surface_v: Real, current_a: Real) -> Real:
    surface_share = parts.bulk_ohm / (parts.bulk_ohm + parts.surface_ohm)
    return bulk_v + (surface_v - bulk_v) * surface_share + instant_ohm(parts) * current_a


@equation
def joule_heat_w(parts: Elements, bulk_v: Real, surface_v: Real, current_a: Real) -> Real:
    """Heat in the three resistors: Yan's (13) to (16), with the branch currents eliminated."""
    return instant_ohm(parts) * current_a**2 + (surface_v - bulk_v) ** 2 / (parts.bulk_ohm + parts.surface_ohm)


@equation
def fang_soc(bulk_v: Real, surface_v: Real) -> Real:
    return (rest_voltage(FANG, bulk_v, surface_v) - FANG_EMPTY_V) / FANG_SPAN_V


@equation
def fang_ocv(soc: Real) -> Real:
    return FANG_EMPTY_V + FANG_SPAN_V * soc


def steady_ohm(parts: Elements) -> float:
    """Terminal less rest voltage, per ampere of steady current."""
    gap_v = settled_gap_ohm(parts)
    return output_voltage(parts, 0.0, gap_v, 1.0) - rest_voltage(parts, 0.0, gap_v)


def state_space(parts: Elements, dt_s: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """A, B, C and D of Fang and Wang's (3), whose states are the two charges in coulombs above empty."""
    farads = np.array([[parts.bulk_f], [parts.surface_f]])
    units = np.eye(3)
    bulk_v, surface_v = units[:2] / farads
    a_b = farads * np.array(capacitor_step(parts, bulk_v, surface_v, units[2], dt_s))
    c_d = output_voltage(parts, bulk_v, surface_v, units[2])
    return a_b[:, :2], a_b[:, 2], c_d[:2], float(c_d[2])
