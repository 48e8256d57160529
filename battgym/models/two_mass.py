"""A permanent-magnet DC motor that turns a load through a springy coupling with backlash: the two-mass drive.

The motor's constants are those of `DcPermanentMagnetData` and `DriveDataDCPM` in the Modelica Standard Library.
"""

from typing import NamedTuple

import numpy as np

from battgym.models.jit import Real, equation

MOTOR_KG_M2, _RESISTANCE_OHM, _INDUCTANCE_H, _SUPPLY_V = 0.15, 0.05, 1.5e-3, 120.0
RATED_NM_PER_A = 0.6366  # from 100 V, 100 A and 1425 rpm
_DAMPING_S = 0.001  # the shaft's damping over its stiffness
ROUNDING_RAD = 0.005
CREEP_RAD_S = 2.0  # friction changes its sign over about this speed


class Drive(NamedTuple):
    inertia_kg_m2: Real  # of the load
    stiffness_nm_rad: Real
    half_gap_rad: Real
    nm_per_a: Real
    rounding_rad: Real  # of the gap's two edges


class Motion(NamedTuple):
    motor_rad_s: Real
    speed_rad_s: Real  # of the load
    twist_rad: Real


@equation
def soft_sign(x: Real, width: Real) -> Real:
    return x / np.sqrt(x * x + width * width)


@equation
def shaft_torque_nm(drive: Drive, motion: Motion) -> Real:
    """The damping stands inside the dead zone, so that it cannot act across the open gap."""
    x, rounding = motion.twist_rad + _DAMPING_S * (motion.motor_rad_s - motion.speed_rad_s), drive.rounding_rad**2
    slack = np.sqrt((x + drive.half_gap_rad) ** 2 + rounding) - np.sqrt((x - drive.half_gap_rad) ** 2 + rounding)
    return drive.stiffness_nm_rad * (x - 0.5 * slack)


@equation
def next_current_a(drive: Drive, motor_rad_s: Real, current_a: Real, set_point_a: Real, dt_s: float) -> Real:
    """The drive's own regulator reaches its set-point in one step, as far as the supply's voltage allows."""
    drop_v, a_per_v = _RESISTANCE_OHM * current_a + drive.nm_per_a * motor_rad_s, dt_s / _INDUCTANCE_H
    least_a, most_a = current_a - (_SUPPLY_V + drop_v) * a_per_v, current_a + (_SUPPLY_V - drop_v) * a_per_v
    return np.fmin(np.fmax(set_point_a, least_a), most_a)


@equation
def heat_w(first_a: Real, last_a: Real) -> Real:
    """The armature's mean loss while its current moves in a straight line."""
    return _RESISTANCE_OHM / 3 * (first_a**2 + first_a * last_a + last_a**2)


@equation
def _rates(drive: Drive, motion: Motion, current_a: Real, load_nm: Real) -> Motion:
    shaft_nm = shaft_torque_nm(drive, motion)
    return Motion(
        (drive.nm_per_a * current_a - shaft_nm) * (1 / MOTOR_KG_M2),
        (shaft_nm - load_nm * soft_sign(motion.speed_rad_s, CREEP_RAD_S)) * (1 / drive.inertia_kg_m2),
        motion.motor_rad_s - motion.speed_rad_s,
    )


@equation
def _along(motion: Motion, rates: Motion, dt_s: float) -> Motion:
    return Motion(motion[0] + dt_s * rates[0], motion[1] + dt_s * rates[1], motion[2] + dt_s * rates[2])


@equation
def turn(
    drive: Drive, motion: Motion, first_a: Real, last_a: Real, load_nm: Real, dt_s: float, substeps: int
) -> tuple[Motion, Real]:
    """The motion after `dt_s` by Runge-Kutta steps, and the angle through which the motor has turned."""
    h, rise_a, turned_rad = dt_s / substeps, (last_a - first_a) * (1 / substeps), 0.0
    for k in range(substeps):
        current_a = first_a + k * rise_a
        a = _rates(drive, motion, current_a, load_nm)
        b = _rates(drive, _along(motion, a, h / 2), current_a + 0.5 * rise_a, load_nm)
        c = _rates(drive, _along(motion, b, h / 2), current_a + 0.5 * rise_a, load_nm)
        d = _rates(drive, _along(motion, c, h), current_a + rise_a, load_nm)
        turned_rad = turned_rad + h * (motion.motor_rad_s + h / 6 * (a[0] + b[0] + c[0]))
        motion = _along(_along(_along(_along(motion, a, h / 6), b, h / 3), c, h / 3), d, h / 6)
    return motion, turned_rad
