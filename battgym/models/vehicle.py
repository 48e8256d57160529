"""The electric car of the EV thesis, chapter 3: longitudinal motion and its battery pack.

The thesis's three levels differ only in what the caller passes to `pack_step`: a constant resistance and capacity,
with or without use of the temperature, or `pack_resistance_ohm` and `pack_capacity_as`.
"""

import numpy as np

from battgym.models.jit import Real, equation

MASS_KG = 2063.0
INERTIA_FACTOR = 1.08
ROLLING = 0.011
DRAG_KG_PER_M = 0.5 * 1.293 * 2.22 * 0.23
GRAVITY_MPS2 = 9.81
REGENERATION = 0.7
PACK_V = 400.0
PACK_OHM = 0.044
PACK_AS = 738000.0
PACK_J_PER_K = 497 * 1000.0
COOLING_EFFICIENCY = 0.75


@equation
def road_load_n(speed_mps: Real, mass_kg: Real, grade: Real) -> Real:
    """Drag, rolling resistance and the pull of a slope of `grade` (rise over run)."""
    return DRAG_KG_PER_M * speed_mps**2 + mass_kg * GRAVITY_MPS2 * (ROLLING + grade) / np.sqrt(1 + grade**2)


@equation
def force_to_reach(speed_mps: Real, next_mps: Real, mass_kg: Real, grade: Real, dt_s: Real) -> Real:
    """The force that leads from one speed to the next, with the road load at mid-step speed."""
    inertia_n = INERTIA_FACTOR * mass_kg * (next_mps - speed_mps) / dt_s
    return inertia_n + road_load_n(0.5 * (speed_mps + next_mps), mass_kg, grade)


@equation
def free_speed(speed_mps: Real, force_n: Real, mass_kg: Real, grade: Real, dt_s: Real) -> Real:
    """`force_to_reach`, solved for the next speed. It is negative where the car stops within the step."""
    slope = 2 * INERTIA_FACTOR * mass_kg / dt_s
    push_n = slope * speed_mps + force_n - road_load_n(0.0, mass_kg, grade)
    return 4 * push_n / (slope + np.sqrt(slope**2 + 4 * DRAG_KG_PER_M * push_n)) - speed_mps


@equation
def roll(speed_mps: float, force_n: float, mass_kg: float, grade: float, dt_s: float) -> tuple[float, float]:
    """Next speed and distance covered. The car never rolls backwards, so a brake works only until it stands."""
    next_mps = free_speed(speed_mps, force_n, mass_kg, grade, dt_s)
    if next_mps >= 0:
        return next_mps, 0.5 * (speed_mps + next_mps) * dt_s
    return 0.0, 0.5 * speed_mps * dt_s * speed_mps / (speed_mps - next_mps)


@equation
def drive_power_w(traction_n: Real, brake_n: Real, speed_mps: Real) -> Real:
    """Power drawn from the pack. Both forces are positive."""
    return (traction_n - REGENERATION * brake_n) * speed_mps


def kinetic_value_wh(speed_mps: Real, mass_kg: Real) -> Real:
    """What the car's motion is worth to the pack: between all of it, if coasted off, and what braking returns."""
    return 0.5 * (1 + REGENERATION) * 0.5 * INERTIA_FACTOR * mass_kg * speed_mps**2 / 3600


@equation
def max_power_w(r_ohm: Real) -> Real:
    return PACK_V**2 / (4 * r_ohm)


@equation
def pack_current_a(power_w: Real, r_ohm: Real) -> Real:
    """Current (positive charges) while the pack delivers `power_w`, capped at the most that it can."""
    share = np.fmin(power_w / max_power_w(r_ohm), 1.0)
    return -PACK_V / (2 * r_ohm) * share / (1 + np.sqrt(1 - share))


@equation
def pack_resistance_ohm(soc: Real, temperature_c: Real) -> Real:
    """The regression of Table 2, held outside the range of its data."""
    percent, warmth_c = np.fmin(np.fmax(100 * soc, 0.0), 100.0), np.fmin(np.fmax(temperature_c, 10.0), 60.0)
    return 1e-3 * (41.97782 - 0.16152 * percent + 0.00221 * percent**2 - 0.57257 * warmth_c + 0.003275 * warmth_c**2)


@equation
def pack_capacity_as(temperature_c: Real) -> Real:
    return PACK_AS * (1 + 0.01 * (temperature_c - 20))


@equation
def pack_step(soc: Real, power_w: Real, r_ohm: Real, capacity_as: Real, dt_s: Real) -> tuple[Real, Real]:
    """SOC after `dt_s`, and the current."""
    current_a = pack_current_a(power_w, r_ohm)
    return soc + current_a * dt_s / capacity_as, current_a


@equation
def pack_warming_k_per_s(
    temperature_c: Real, current_a: Real, r_ohm: Real, cooling_w: Real, speed_mps: Real, ambient_c: Real
) -> Real:
    # 1 cm/s of draught keeps the slope of speed ** 0.89 finite at rest, which optimisers need.
    convection_w_per_k = 2.38 * (speed_mps**2 + 1e-4) ** 0.445 * 2.0
    heat_w = current_a**2 * r_ohm - convection_w_per_k * (temperature_c - ambient_c) - COOLING_EFFICIENCY * cooling_w
    return heat_w / PACK_J_PER_K
