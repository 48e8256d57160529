"""The field-controlled DC motor of Tudoroiu et al. (2023), section 4.1.

The states are field current, armature current and speed. The input `u` is field voltage over field inductance, in
A/s, and the load is torque over inertia, in rad/s².
"""

from typing import NamedTuple

import numpy as np

from battgym.models.jit import Real, equation

_SUBSTEPS = 5  # of 4 ms in a step of 20 ms


class Motor(NamedTuple):
    """The chapter's constants, E28 and E29."""

    a: Real = 103.995
    b: Real = 35.4034
    c: Real = 1.45
    q: Real = 52.7588
    theta: Real = 230.769


NOMINAL = Motor()


@equation
def motor_rates(motor: Motor, field_a: Real, armature_a: Real, speed_rad_s: Real, load: Real) -> tuple[Real, Real]:
    """Rates of change of armature current and speed."""
    return motor.q - motor.b * armature_a - motor.c * field_a * speed_rad_s, motor.theta * field_a * armature_a - load


@equation
def motor_step(
    motor: Motor, field_a: Real, armature_a: Real, speed_rad_s: Real, u: Real, load: Real, dt_s: float
) -> tuple[Real, Real, Real]:
    """The state after `dt_s`, at most 20 ms: the fast field exactly, and the rest by Runge-Kutta."""
    h = dt_s / _SUBSTEPS
    settled_a, decay = u / motor.a, np.exp(-0.5 * h * motor.a)
    for _ in range(_SUBSTEPS):
        half_a = settled_a + (field_a - settled_a) * decay
        end_a = settled_a + (half_a - settled_a) * decay
        i1, w1 = motor_rates(motor, field_a, armature_a, speed_rad_s, load)
        i2, w2 = motor_rates(motor, half_a, armature_a + 0.5 * h * i1, speed_rad_s + 0.5 * h * w1, load)
        i3, w3 = motor_rates(motor, half_a, armature_a + 0.5 * h * i2, speed_rad_s + 0.5 * h * w2, load)
        i4, w4 = motor_rates(motor, end_a, armature_a + h * i3, speed_rad_s + h * w3, load)
        field_a = end_a
        armature_a = armature_a + h / 6 * (i1 + 2 * (i2 + i3) + i4)
        speed_rad_s = speed_rad_s + h / 6 * (w1 + 2 * (w2 + w3) + w4)
    return field_a, armature_a, speed_rad_s


def input_for_armature(motor: Motor, armature_a: Real, speed_rad_s: Real) -> Real:
    """The input under which the armature current settles at `armature_a`, at a speed other than zero."""
    return motor.a * (motor.q - motor.b * armature_a) / (motor.c * speed_rad_s)


def peak_torque_input(motor: Motor, speed_rad_s: Real) -> Real:
    """More field than this gives less torque, since its back EMF starves the armature."""
    return input_for_armature(motor, 0.5 * motor.q / motor.b, speed_rad_s)


def peak_power(motor: Motor) -> Real:
    """Speed times acceleration at peak torque, which is the same at every speed."""
    return motor.theta * motor.q**2 / (4 * motor.b * motor.c)


def linearizing_input(motor: Motor, field_a: Real, armature_a: Real, speed_rad_s: Real, jerk: Real) -> Real:
    """E68: the input that makes the speed's second derivative `jerk`. Singular at zero armature current."""
    armature_rate, _ = motor_rates(motor, field_a, armature_a, speed_rad_s, 0.0)
    return motor.a * field_a + (jerk / motor.theta - field_a * armature_rate) / armature_a
