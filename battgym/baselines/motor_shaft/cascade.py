"""Industrial practice: a PI speed loop with a ramp before it, and a notch and a slew limit after it."""

from types import SimpleNamespace

import numpy as np

from battgym.agents.batches import Seen
from battgym.baselines.motor_shaft.controller import DriveController, within
from battgym.models.two_mass import CREEP_RAD_S, MOTOR_KG_M2, RATED_NM_PER_A, soft_sign
from battgym.tasks.motor_shaft import DT_S

_AGES = np.arange(16)  # in steps: the longest moving average of the ramp
_OBSERVER_S = 0.001
_TYPICAL_KG_M2, _IDENTIFIED_KG_M2, _IDENTIFYING_S = 0.27, (0.11, 0.67), 0.12


def lag(last: np.ndarray, value: np.ndarray, lag_s: np.ndarray | float) -> np.ndarray:
    return last + DT_S / (DT_S + lag_s) * (value - last)


class Cascade(DriveController):
    """All that stands around the speed loop, which a subclass gives as `torque_nm`."""

    positive: tuple[str, ...] = (
        *("ramp_rad_s2", "lead_share", "lead_s", "smoothing_s", "most_nm"),
        *("notch_rad_s", "notch_damping", "notch_depth", "slew_nm_s", "gap_slew_nm_s", "gap_nm", "drive_share"),
    )
    signed: tuple[str, ...] = ("shaft_share", "shaft_lead_s")
    _at_rest: tuple[str, ...] = ("path_rad_s", "slewed_nm", "shaft_nm", "shaft_nm_s", "current_a")

    def begin(self, seen: Seen) -> None:
        super().begin(seen)
        size = len(seen.motor_rad_s)
        vars(self.memory).update({name: np.zeros(size) for name in self._at_rest})
        self.memory.ramp, self.memory.notch = np.zeros((size, len(_AGES))), np.zeros((size, 4))

    def learn(self, seen: Seen) -> None:
        """Observe the shaft's torque. The measured acceleration is centred on the last reading of the current."""
        memory = self.memory
        shaft_nm = RATED_NM_PER_A * memory.current_a - MOTOR_KG_M2 * seen.motor_rad_s2
        shaft_nm = lag(memory.shaft_nm, shaft_nm, _OBSERVER_S)
        memory.shaft_nm_s = lag(memory.shaft_nm_s, (shaft_nm - memory.shaft_nm) / DT_S, _OBSERVER_S)
        memory.shaft_nm, memory.current_a = shaft_nm, seen.current_a

    def physical_actions(self, seen: Seen) -> np.ndarray:
        memory, gains = self.memory, self.present_gains()
        path_rad_s = self._path_rad_s(seen, gains)
        slope_rad_s2, memory.path_rad_s = (path_rad_s - memory.path_rad_s) / DT_S, path_rad_s
        wanted_nm = self._notched(self.torque_nm(seen, gains, path_rad_s, slope_rad_s2), gains)
        # Slowest near zero torque, so that the coupling crosses its gap gently.
        slew_nm_s = np.minimum(gains.slew_nm_s, gains.gap_slew_nm_s * (1 + (memory.slewed_nm / gains.gap_nm) ** 2))
        memory.slewed_nm = memory.slewed_nm + within(wanted_nm - memory.slewed_nm, slew_nm_s * DT_S)
        damping_nm = gains.shaft_share * memory.shaft_nm - gains.shaft_lead_s * memory.shaft_nm_s
        return (gains.drive_share * memory.slewed_nm + damping_nm) / RATED_NM_PER_A

    def present_gains(self) -> SimpleNamespace:
        return self.gains

    def torque_nm(self, seen: Seen, gains: SimpleNamespace, path_rad_s: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """Within ±`most_nm`, for the motor to follow this path."""
        raise NotImplementedError

    def _path_rad_s(self, seen: Seen, gains: SimpleNamespace) -> np.ndarray:
        """A ramp to the target, with its corners rounded by a moving average."""
        ramp = self.memory.ramp
        ramp[:, 1:] = ramp[:, :-1]
        ramp[:, 0] += within(self.target_rad_s(seen, gains, gains.ramp_rad_s2) - ramp[:, 0], gains.ramp_rad_s2 * DT_S)
        steps = np.minimum(gains.smoothing_s / DT_S, len(_AGES))
        weights = np.minimum(np.maximum(np.asarray(steps)[..., None] - _AGES, 0), 1)
        return np.einsum("...k,...k", ramp, weights) / steps

    def _notched(self, torque_nm: np.ndarray, gains: SimpleNamespace) -> np.ndarray:
        """By Tustin's rule."""
        last_in, older_in, last_out, older_out = self.memory.notch.T
        w = np.minimum(gains.notch_rad_s, 400) * DT_S / 2
        poles = 2 * gains.notch_damping * w
        zeros, both = poles * (1 - gains.notch_depth), 1 + w * w
        out = (both + zeros) * torque_nm + 2 * (both - 2) * (last_in - last_out) + (both - zeros) * older_in
        out = (out - (both - poles) * older_out) / (both + poles)
        self.memory.notch = np.array([torque_nm, last_in, out, last_out]).T
        return out


class Pi(Cascade):
    """One set of gains for all loads, with feed-forward of inertia and friction, and anti-windup."""

    takes_gains_by_episode = True
    positive = (*Cascade.positive, "path_lag_s", "kp", "ki", "inertia_kg_m2", "friction_nm", "unwinding")
    _at_rest = (*Cascade._at_rest, "lagged_rad_s", "integral_nm")

    def torque_nm(self, seen: Seen, gains: SimpleNamespace, path_rad_s: np.ndarray, slope: np.ndarray) -> np.ndarray:
        memory = self.memory
        memory.lagged_rad_s = lag(memory.lagged_rad_s, path_rad_s, gains.path_lag_s)
        feedback_nm = gains.kp * (memory.lagged_rad_s - seen.motor_rad_s)
        forward_nm = gains.inertia_kg_m2 * slope + gains.friction_nm * soft_sign(path_rad_s, CREEP_RAD_S)
        raw_nm = feedback_nm + memory.integral_nm + forward_nm
        held_nm = within(raw_nm, gains.most_nm)
        memory.integral_nm += DT_S * (gains.ki * feedback_nm + gains.unwinding * (held_nm - raw_nm))
        return held_nm


class SelfTuningPi(Pi):
    """Each gain is its value times a power of the load's inertia over a typical one.

    That inertia comes from least squares on torque = inertia × acceleration + friction, with all three smoothed alike.
    """

    takes_gains_by_episode = True
    _scheduled = (*Pi.positive, *Pi.signed)
    signed = (*Pi.signed, *(f"{name}_power" for name in _scheduled))

    def begin(self, seen: Seen) -> None:
        super().begin(seen)
        size = len(seen.motor_rad_s)
        self.memory.smoothed = np.zeros((size, 2, 3))
        # The normal equations begin with a heavy load, under which the first move is gentle.
        self.memory.normal = np.tile([[100, 0, 100 * (MOTOR_KG_M2 + 0.5)], [0, 0.1, 0.1 * 14]], (size, 1, 1))

    def learn(self, seen: Seen) -> None:
        smoothed, motor_rad_s = self.memory.smoothed, seen.motor_rad_s
        torque_nm = RATED_NM_PER_A * self.memory.current_a
        signals = np.array([seen.motor_rad_s2, soft_sign(motor_rad_s, CREEP_RAD_S), torque_nm]).T
        smoothed[:, 0] = lag(smoothed[:, 0], signals, _IDENTIFYING_S)
        smoothed[:, 1] = lag(smoothed[:, 1], smoothed[:, 0], _IDENTIFYING_S)
        self.memory.normal += DT_S * smoothed[:, 1, :2, None] * smoothed[:, 1, None, :]
        super().learn(seen)

    @property
    def inertia_kg_m2(self) -> np.ndarray:
        (a, b, p), (_, d, q) = self.memory.normal.transpose(1, 2, 0)
        return np.clip((p * d - b * q) / (a * d - b * b) - MOTOR_KG_M2, *_IDENTIFIED_KG_M2)

    def present_gains(self) -> SimpleNamespace:
        gains, log_ratio = vars(self.gains), np.log(self.inertia_kg_m2 / _TYPICAL_KG_M2)
        return SimpleNamespace(
            **{name: gains[name] * np.exp(gains[f"{name}_power"] * log_ratio) for name in self._scheduled}
        )
