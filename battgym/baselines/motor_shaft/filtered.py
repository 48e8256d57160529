"""An extended Kalman filter over the drive's motion, its load and its unknown constants, from the encoder alone."""

from typing import Any, NamedTuple

import numpy as np

from battgym.agents.batches import Seen
from battgym.baselines.motor_shaft.controller import DriveController
from battgym.control.kalman import ExtendedKalmanFilter
from battgym.models.jit import Real, equation, kernel
from battgym.models.two_mass import RATED_NM_PER_A, ROUNDING_RAD, Drive, Motion, next_current_a, shaft_torque_nm, turn
from battgym.tasks.motor_shaft import DT_S, DURATION_S, ENCODER_STEP_RAD, MAX_SHAFT_NM

_STATES = {  # the first value and deviation, the noise in a step, and the least and the most
    "motor_rad_s": (0, 0.01, 0.038, -np.inf, np.inf),
    "speed_rad_s": (0, 0.01, 0, -np.inf, np.inf),
    "twist_rad": (0, 0.072, 0.00086, -np.inf, np.inf),
    "load_nm": (14, 8.4, 1.45, 0, 42),
    "log_inertia": (np.log(0.27), 0.63, 0.00046, np.log(0.1), np.log(0.66)),
    "log_stiffness": (np.log(300), 0.49, 0.00046, np.log(110), np.log(740)),
    "half_gap_rad": (0.052, 0.029, 0.00009, 0.005, 0.114),
    "log_flux": (0, 0.12, 0, -0.12, 0.12),
    "angle_rad": (0, ENCODER_STEP_RAD / np.sqrt(12), 0, -np.inf, np.inf),
}
_FIRST, _DEVIATION, _NOISE, _LEAST, _MOST = np.array(list(_STATES.values())).T
_LOAD, _INERTIA, _ANGLE = (list(_STATES).index(name) for name in ("load_nm", "log_inertia", "angle_rad"))
_IS_MOTION = np.arange(len(_STATES)) < _LOAD
_SETTLING_S, _PROBE_S, _LEAST_LIMIT_NM = 0.53, 0.12, 20.0


class Estimate(NamedTuple):
    """For the end of the coming step, which the last action has already decided."""

    drive: Drive
    motion: Motion
    load_nm: np.ndarray
    current_a: np.ndarray
    limit_nm: np.ndarray  # the shaft's, less a margin for what is still uncertain


@equation
def _plant(state: Any, rounding_rad: Real) -> tuple[Drive, Motion]:
    drive = Drive(np.exp(state[4]), np.exp(state[5]), state[6], RATED_NM_PER_A * np.exp(state[7]), rounding_rad)
    return drive, Motion(state[0], state[1], state[2])


@kernel
def _move(states: np.ndarray, first_a: np.ndarray, last_a: np.ndarray, rounding_rad: float) -> None:
    for i in range(states.shape[0]):
        for k in range(states.shape[1]):
            state = states[i, k]
            drive, motion = _plant(state, rounding_rad)
            motion, turned_rad = turn(drive, motion, first_a[i], last_a[i], state[_LOAD], DT_S, 1)
            state[0], state[1], state[2] = motion
            state[_ANGLE] += turned_rad


class Filtered(DriveController):
    """A subclass acts on the estimate. At first it adds a probing torque, which shows the filter the coupling."""

    positive: tuple[str, ...] = ("probe_nm", "probe_rad_s")
    signed: tuple[str, ...] = ("margin_nm", "torque_deviations", "inertia_doubt_nm", "light_load_nm_kg_m2")

    def warm_up(self) -> None:
        self.act(np.zeros(len(self.task.observations), np.float32))
        self.reset()

    def begin(self, seen: Seen) -> None:
        super().begin(seen)
        memory, size = self.memory, len(seen.motor_rad_s)
        memory.mean, memory.covariance = np.tile(_FIRST, (size, 1)), np.tile(np.diag(_DEVIATION**2), (size, 1, 1))
        memory.angle_rad, memory.current_a = np.zeros((2, size))

    def learn(self, seen: Seen) -> None:
        self.memory.angle_rad = self.memory.angle_rad + DT_S * seen.motor_rad_s

    def physical_actions(self, seen: Seen) -> np.ndarray:
        time_s = max(DURATION_S - float(seen.time_left_s[0]), 0.0) + DT_S
        estimate, gains = self._estimate(seen, time_s), self.gains
        probe_nm = gains.probe_nm * np.sin(gains.probe_rad_s * time_s) * (time_s < _PROBE_S + DT_S / 2)
        return self.wanted_a(seen, estimate) + probe_nm / estimate.drive.nm_per_a

    def wanted_a(self, seen: Seen, estimate: Estimate) -> np.ndarray:
        raise NotImplementedError

    def _estimate(self, seen: Seen, time_s: float) -> Estimate:
        memory, gains = self.memory, self.gains
        # Readings that no drive could give make the filter diverge, and it then starts anew.
        lost = ~(np.abs(memory.mean[:, :_LOAD]).max(axis=1) + np.abs(memory.covariance).max(axis=(1, 2)) < 1e4)
        if lost.any():
            memory.mean[lost], memory.covariance[lost], memory.angle_rad[lost] = _FIRST, np.diag(_DEVIATION**2), 0.0
        belief = ExtendedKalmanFilter(memory.mean, memory.covariance)
        step_rad = max(self.task.ranges["encoder_step_rad"][1], ENCODER_STEP_RAD)
        belief.correct(lambda states: states[..., _ANGLE:], memory.angle_rad[:, None], 1.45 * step_rad**2 / 12)
        belief.mean = np.minimum(np.maximum(belief.mean, _LEAST), _MOST)
        drive, motion = _plant(belief.mean.T, ROUNDING_RAD)
        first_a = memory.current_a
        memory.current_a = next_current_a(drive, motion.motor_rad_s, first_a, seen.command_a, DT_S)
        # While the gap's place is unknown, rounder edges and more noise keep the linearisation honest.
        doubt = np.exp(-time_s / _SETTLING_S)

        def moved(states: np.ndarray) -> np.ndarray:
            _move(states, first_a, memory.current_a, 0.002 + 0.024 * doubt)
            return states

        belief.predict(moved, np.diag(_NOISE**2 * (1 + 41 * doubt * _IS_MOTION)))
        memory.mean, memory.covariance = belief.mean, belief.covariance
        variance = belief.transform(lambda states: shaft_torque_nm(*_plant(states.T, ROUNDING_RAD)).T[..., None])[1]
        margin_nm = (
            gains.margin_nm
            + gains.torque_deviations * np.sqrt(np.abs(variance[:, 0, 0]))
            + gains.inertia_doubt_nm * np.sqrt(np.abs(belief.covariance[:, _INERTIA, _INERTIA]))
            + gains.light_load_nm_kg_m2 / drive.inertia_kg_m2
        )
        limit_nm = np.maximum(MAX_SHAFT_NM - margin_nm, _LEAST_LIMIT_NM)
        return Estimate(drive, Motion(*belief.mean.T[:_LOAD]), belief.mean[:, _LOAD], memory.current_a, limit_nm)
