"""ekf-mpc: a receding horizon on the filter's estimate, by one iteration of iterative LQR in each step."""

from typing import Any, NamedTuple

import numpy as np

from battgym.agents.batches import Seen
from battgym.baselines.motor_shaft.filtered import Estimate, Filtered
from battgym.control.ilqr import plan_improver
from battgym.models.jit import equation
from battgym.models.two_mass import Drive, Motion, heat_w, shaft_torque_nm, turn
from battgym.tasks.motor_shaft import DT_S, HEAT_UNIT_W, MAX_CURRENT_A, error_loss

_HORIZON = 70
# A step's heat is that of its mean current, plus that of the current's swing about the mean.
_PER_MEAN_A, _PER_SWING_A2 = np.sqrt(heat_w(1.0, 1.0) / HEAT_UNIT_W), heat_w(-0.5, 0.5) / HEAT_UNIT_W


class Aims(NamedTuple):
    """What a step of a plan is judged by, beside the task's own loss."""

    reference_rad_s: Any
    load_nm: Any
    limit_nm: Any
    excess_weight: Any  # on the squared torque beyond the limit
    swing_weight: Any  # on the squared change of the current
    substeps: Any


@equation
def _stage(state: np.ndarray, current_a: float, given: np.ndarray, out: np.ndarray) -> None:
    """The state is the motion and the current. It leaves out the supply's limit, which a smooth plan never meets."""
    drive = Drive(given[0], given[1], given[2], given[3], given[4])
    aims = Aims(given[5], given[6], given[7], given[8], given[9], int(given[10]))
    motion = turn(drive, Motion(state[0], state[1], state[2]), state[3], current_a, aims.load_nm, DT_S, aims.substeps)[
        0
    ]
    error_rad_s = motion.speed_rad_s - aims.reference_rad_s
    (out[0], out[1], out[2]), out[3] = motion, current_a
    out[4] = np.copysign(np.sqrt(error_loss(error_rad_s)), error_rad_s)
    out[5] = _PER_MEAN_A * 0.5 * (state[3] + current_a)
    out[6] = np.sqrt(_PER_SWING_A2 + aims.swing_weight) * (current_a - state[3])
    out[7] = np.sqrt(aims.excess_weight) * max(abs(shaft_torque_nm(drive, motion)) - aims.limit_nm, 0.0)


def improve(
    plans_a: np.ndarray, drive: Drive, motion: Motion, current_a: np.ndarray, aims: Aims, iterations: int
) -> np.ndarray:
    """Improve each row of currents in place, and return its loss. Entries of `aims` go by episode and step."""
    given = np.empty((*plans_a.shape, len(drive) + len(aims)))
    for k, value in enumerate([*(np.asarray(each)[..., None] for each in drive), *aims]):
        given[..., k] = value
    starts = np.column_stack([*motion, current_a])
    return DT_S * plan_improver(_stage, 4, 4)(starts, given, plans_a, MAX_CURRENT_A, iterations)


class EkfMpc(Filtered):
    positive = (*Filtered.positive, "excess_weight", "swing_weight", "rounding_rad")

    def begin(self, seen: Seen) -> None:
        super().begin(seen)
        self.memory.plans_a = np.zeros((len(seen.motor_rad_s), _HORIZON))

    def wanted_a(self, seen: Seen, estimate: Estimate) -> np.ndarray:
        plans_a, gains = self.memory.plans_a, self.gains
        plans_a[:, :-1] = plans_a[:, 1:]
        has_changed = DT_S * np.arange(2, _HORIZON + 2) > seen.change_in_s[:, None]
        reference_rad_s = seen.reference_rad_s[:, None] + has_changed * seen.next_change_rad_s[:, None]
        held = estimate.load_nm, estimate.limit_nm, gains.excess_weight, gains.swing_weight
        aims = Aims(reference_rad_s, *(np.asarray(each)[..., None] for each in held), 1)  # type: ignore[call-arg]
        drive = estimate.drive._replace(rounding_rad=gains.rounding_rad)
        improve(plans_a, drive, estimate.motion, estimate.current_a, aims, 1)
        return plans_a[:, 0]
