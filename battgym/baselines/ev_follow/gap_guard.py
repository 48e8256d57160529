"""The accelerations from which a follower can still keep its gap inside both limits, should the lead brake hard."""

from math import hypot
from typing import Any

from battgym.models._choices import clipped, larger, smaller
from battgym.tasks.ev_cycle import DT_S
from battgym.tasks.ev_follow import MAX_MPS2, MIN_MPS2, CarFollowing, least_gap_m, most_gap_m

_LOOK_AHEAD = 5  # steps
# The lead's feared braking grows suddenly in its first unseen second and then slowly, up to the hardest in any run.
_SUDDEN_MPS3, _LATER_MPS3, _HARDEST_MPS2 = 1.5, 0.5, 4.2
_SPARE_BRAKING_MPS2, _SPARE_THRUST_MPS2 = 5.0, 3.0  # what the car counts on, once it has seen that
_NOISE_SPAN = 3.5  # standard deviations


def guarded(task: CarFollowing, seen: Any, wanted_mps2: float) -> float:
    """The safe acceleration that is nearest to the wanted one. Where none is safe, it keeps its distance."""
    noise_m = _NOISE_SPAN * hypot(task.ranges["gap_noise_m"][1], task.ranges["speed_noise_mps"][1] * DT_S) + 0.05
    # With `hardware`, it counts on the worst radar and the longest delay that the tolerances allow.
    offset_m, delay = _worst_errors(task) if task.hardware_level else (0.0, 0.0)
    noise_m += offset_m
    known_mps, speed_mps = task.preview_mps(seen), seen.speed_mps
    lead_mps, lead_mps2, coasting_gap_m = larger(seen.lead_speed_mps, 0.0), seen.lead_1_s_ago_mps2, seen.gap_m
    low_mps2, high_mps2 = MIN_MPS2, MAX_MPS2
    for k in range(_LOOK_AHEAD):
        if k < len(known_mps):
            lead_mps2 = (known_mps[k] - lead_mps) / DT_S
        else:
            feared_mps3 = _SUDDEN_MPS3 if k == len(known_mps) else _LATER_MPS3
            lead_mps2 = larger(smaller(lead_mps2, 0.0) - feared_mps3 * DT_S, -_HARDEST_MPS2)
        next_mps = larger(lead_mps + lead_mps2 * DT_S, 0.0)
        coasting_gap_m = coasting_gap_m + (0.5 * (lead_mps + next_mps) - speed_mps) * DT_S
        lead_mps, later_s = next_mps, k * DT_S
        # Each m/s² in this step takes this much of the gap, and moves the lower limit.
        taken_m, limit_m = (later_s + 0.5 * DT_S) * DT_S, least_gap_m(DT_S) - least_gap_m(0.0)
        answered_s = max(later_s - delay * DT_S, 0.0)
        braked_m = coasting_gap_m + 0.5 * _SPARE_BRAKING_MPS2 * answered_s**2
        room_m = braked_m - least_gap_m(speed_mps - _SPARE_BRAKING_MPS2 * answered_s) - noise_m
        high_mps2 = smaller(high_mps2, room_m / (taken_m + limit_m))
        chased_m = coasting_gap_m - 0.5 * _SPARE_THRUST_MPS2 * answered_s**2
        low_mps2 = larger(low_mps2, (chased_m - most_gap_m(lead_mps) + noise_m) / taken_m)
    # The last acceleration lingers for the delay, and this one must make up for it.
    lingering = delay / (1 - delay)
    high_mps2 = high_mps2 - lingering * larger(seen.acceleration_mps2 - high_mps2, 0.0)
    low_mps2 = low_mps2 + lingering * larger(low_mps2 - seen.acceleration_mps2, 0.0)
    return clipped(wanted_mps2, low_mps2, high_mps2)


def _worst_errors(task: CarFollowing) -> tuple[float, float]:
    tolerances, level = CarFollowing.tolerances, task.hardware_level
    assert isinstance(tolerances.delay_steps, float)  # it has one action
    return level * tolerances.sensors[0].tolerance, min(level * tolerances.delay_steps, 0.9)
