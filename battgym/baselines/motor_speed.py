"""Classical agents of DCMotor-Speed-v0 (Tudoroiu et al. 2023, section 4)."""

from typing import Any

import numpy as np

from battgym.baselines.agent import Agent
from battgym.control.pid import Pid
from battgym.envs.motor_speed import DT_S, MAX_INPUT, MotorSpeed
from battgym.models.motor import (
    NOMINAL,
    Motor,
    input_for_armature,
    linearizing_input,
    motor_rates,
    motor_step,
    peak_power,
    peak_torque_input,
)

_IDLE_A = NOMINAL.q / NOMINAL.b
_LEAST_ARMATURE_A = 0.3  # the linearising law divides by no less


class UnityFeedback(Agent):
    """The chapter's first option: the input is the speed error."""

    def __init__(self, task: MotorSpeed) -> None:
        self.task = task

    def act(self, observation: np.ndarray) -> np.ndarray:
        return self.task.encode(self.task.decode(observation).error_rad_s)


class Governed(Agent):
    """What any engineer would put around a speed controller here: limits on the input, and use of the preview.

    The input stays below `field_share` of the peak-torque input, and above the one that brakes at `braking_a`.
    A change in the reference is begun early: by `rise_lead` of the time that a rise takes, or by `fall_lead_s` for
    each 100 rad/s of a fall.
    """

    def __init__(
        self, task: MotorSpeed, field_share: float, braking_a: float, rise_lead: float, fall_lead_s: float
    ) -> None:
        self.task, self.field_share, self.braking_a = task, field_share, braking_a
        self.rise_lead, self.fall_lead_s = rise_lead, fall_lead_s
        self.reset()

    def reset(self) -> None:
        self.shadow: tuple[float, float, float] | None = None
        self.evidence = self.weight = 0.05

    def input(self, seen: Any, target_rad_s: float, rate_rad_s2: float, low: float, high: float) -> float:
        raise NotImplementedError

    def act(self, observation: np.ndarray) -> np.ndarray:
        seen = self.task.decode(observation)
        target, rate = self._aim(seen)
        motor, speed = self._identified(seen), max(seen.speed_rad_s, 1.0)
        low = max(input_for_armature(motor, self.braking_a, speed), -MAX_INPUT)
        high = min(self.field_share * peak_torque_input(motor, speed), MAX_INPUT)
        u = min(max(self.input(seen, target, rate, low, high), low), high)
        self.shadow = motor_step(NOMINAL, *(self.shadow or (0.0, _IDLE_A))[:2], seen.speed_rad_s, u, 0.0, DT_S)
        return self.task.encode(u)

    def _aim(self, seen: Any) -> tuple[float, float]:
        """The speed to make for, and its slope: a coming level once it is time to set off, and else the reference."""
        level = seen.reference_rad_s + seen.ramp_left_rad_s
        upcoming = level + seen.next_change_rad_s
        if seen.change_in_s + seen.change_takes_s / 2 < self._lead_s(level, upcoming):
            return upcoming, 0.0
        if abs(seen.ramp_rad_s2) > 1e-3 and seen.ramp_left_rad_s / seen.ramp_rad_s2 / 2 < self._lead_s(
            seen.speed_rad_s, level
        ):
            return level, 0.0
        return seen.reference_rad_s, seen.ramp_rad_s2

    def _identified(self, seen: Any) -> Motor:
        """A motor whose armature answers as this one's has, found beside a nominal shadow under the same inputs."""
        if self.shadow is None:
            self.idle_a = seen.armature_current_a
        else:
            nominal_drop_a = _IDLE_A - self.shadow[1]
            self.evidence += nominal_drop_a * (self.idle_a - seen.armature_current_a)
            self.weight += nominal_drop_a**2
        return Motor(q=NOMINAL.b * self.idle_a, c=NOMINAL.c * max(self.evidence / self.weight, 0.2))

    def _lead_s(self, level: float, upcoming: float) -> float:
        if upcoming < level:
            return self.fall_lead_s * (level - upcoming) / 100
        return self.rise_lead * (upcoming**2 - level**2) / (2 * peak_power(NOMINAL))


class SpeedPid(Governed):
    """PID with anti-windup."""

    def __init__(self, task: MotorSpeed, kp: float, ki: float, kd: float, **governor: float) -> None:
        self.gains = kp, ki, kd
        super().__init__(task, **governor)

    def reset(self) -> None:
        super().reset()
        self.pid = Pid(*self.gains, DT_S)

    def input(self, seen: Any, target_rad_s: float, rate_rad_s2: float, low: float, high: float) -> float:
        return self.pid.output(target_rad_s, seen.speed_rad_s, low, high)


class FeedbackLinearization(Governed):
    """E68 to E76, with the two poles at −`slow_pole` and −`fast_pole` and an observer for the load."""

    def __init__(
        self, task: MotorSpeed, slow_pole: float, fast_pole: float, observer_pole: float, **governor: float
    ) -> None:
        self.k1, self.k2 = slow_pole * fast_pole, slow_pole + fast_pole
        self.forgetting = 1 - np.exp(-observer_pole * DT_S)
        super().__init__(task, **governor)

    def reset(self) -> None:
        super().reset()
        self.load = 0.0
        self.last: tuple[float, float] | None = None

    def input(self, seen: Any, target_rad_s: float, rate_rad_s2: float, low: float, high: float) -> float:
        field_a, armature_a, speed = seen.field_current_a, seen.armature_current_a, seen.speed_rad_s
        _, torque = motor_rates(NOMINAL, field_a, armature_a, speed, 0.0)
        if self.last is not None:
            unexplained = 0.5 * (torque + self.last[1]) - (speed - self.last[0]) / DT_S
            self.load += self.forgetting * (unexplained - self.load)
        self.last = speed, torque
        jerk = self.k1 * (target_rad_s - speed) + self.k2 * (rate_rad_s2 + self.load - torque)
        return linearizing_input(NOMINAL, field_a, max(armature_a, _LEAST_ARMATURE_A), speed, jerk)
