"""ekf-governor: three nested feedback laws on the filter's estimate, with no optimiser."""

import numpy as np

from battgym.agents.batches import Seen
from battgym.baselines.motor_shaft.controller import within
from battgym.baselines.motor_shaft.filtered import Estimate, Filtered
from battgym.models.two_mass import CREEP_RAD_S, MOTOR_KG_M2, shaft_torque_nm, soft_sign


class EkfGovernor(Filtered):
    """The load's error sets a shaft torque within the limit, that torque a twist, and that twist the motor's speed."""

    takes_gains_by_episode = True
    positive = (
        *Filtered.positive,
        *("most_a", "lead_share", "lead_s", "friction_lead_s", "speed_lead_s", "slip_share"),
        *("speed_gain", "speed_knee", "gap_nm", "twist_gain", "twist_knee", "twist_lead_s", "slip_gain"),
    )
    signed = (*Filtered.signed, "resonance_power")

    def wanted_a(self, seen: Seen, estimate: Estimate) -> np.ndarray:
        gains, (drive, motion, load_nm, _, limit_nm) = self.gains, estimate
        inertia, slip_rad_s = drive.inertia_kg_m2, motion.motor_rad_s - motion.speed_rad_s
        shaft_nm = shaft_torque_nm(drive, motion)
        pace_rad_s2 = np.minimum(limit_nm / inertia, gains.most_a * drive.nm_per_a / (MOTOR_KG_M2 + inertia))
        friction_nm = load_nm * soft_sign(motion.speed_rad_s + gains.friction_lead_s * shaft_nm / inertia, CREEP_RAD_S)

        coming_rad_s = gains.speed_lead_s * (shaft_nm - friction_nm) / inertia + gains.slip_share * slip_rad_s
        error_rad_s = self.target_rad_s(seen, gains, pace_rad_s2) - motion.speed_rad_s - coming_rad_s
        gain = gains.speed_gain * inertia * (drive.stiffness_nm_rad / (1111 * inertia)) ** gains.resonance_power
        wanted_nm = within(gain * _eased(error_rad_s, gains.speed_knee) + friction_nm, limit_nm)

        twist_rad = wanted_nm / drive.stiffness_nm_rad + drive.half_gap_rad * soft_sign(wanted_nm, gains.gap_nm)
        wanted_slip_rad_s = gains.twist_gain * _eased(twist_rad - motion.twist_rad, gains.twist_knee)

        soon_nm = shaft_torque_nm(drive, motion._replace(twist_rad=motion.twist_rad + gains.twist_lead_s * slip_rad_s))
        motor_rad_s2 = (soon_nm - friction_nm) / inertia + gains.slip_gain * (wanted_slip_rad_s - slip_rad_s)
        return (soon_nm + MOTOR_KG_M2 * motor_rad_s2) / drive.nm_per_a


def _eased(error: np.ndarray, knee: np.ndarray) -> np.ndarray:
    """Linear for small errors and a square root for large ones, as for braking at a constant rate."""
    return error / np.sqrt(1 + knee * np.abs(error))
