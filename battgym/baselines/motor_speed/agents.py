"""The classical agents of DCMotor-Speed-v0 (Tudoroiu et al. 2023, section 4)."""

from typing import Any

import numpy as np

from battgym.agents.agent import Agent
from battgym.control.pid import Pid
from battgym.models._choices import clipped, is_never, larger, smaller, where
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
from battgym.tasks.motor_speed import DT_S, MAX_INPUT, MotorSpeed

_SHARES = np.linspace(0, 1, 41)
_IDLE_A = NOMINAL.q / NOMINAL.b
_LEAST_ARMATURE_A = 0.3  # the linearising law divides by no less


class UnityFeedback(Agent):
    """The chapter's first option: the input is the speed error."""

    def __init__(self, task: MotorSpeed) -> None:
        self.task = task

    def act(self, observation: np.ndarray) -> np.ndarray:
        return self.task.encode(self.task.decode(observation).error_rad_s)


class PlainPid(Agent):
    """PID with anti-windup between fixed limits on the input. It has no model and no preview."""

    def __init__(self, task: MotorSpeed, kp: float, ki: float, kd: float, most_drive: float, most_brake: float) -> None:
        self.task, self.gains, self.limits = task, (kp, ki, kd), (-most_brake, most_drive)
        self.reset()

    def reset(self) -> None:
        self.pid = Pid(*self.gains, DT_S)

    def act(self, observation: np.ndarray) -> np.ndarray:
        seen = self.see(observation)
        return self.task.encode(self.pid.output(seen.reference_rad_s, seen.speed_rad_s, *self.limits))


class Lookahead:
    """Begins a change early where it is too quick to follow, so as to lead the reference as much as it then lags it.

    A dash upwards is reckoned to take twice `rise_lead` times the time at peak torque, and one downwards twice
    `fall_lead_s` for each 100 rad/s. Before a step, that is about the lead that results.
    """

    def __init__(self, rise_lead: float, fall_lead_s: float) -> None:
        self.rise_lead, self.fall_lead_s = rise_lead, fall_lead_s
        self.bound_for = np.nan

    def aim(self, seen: Any, power: float) -> tuple[float, float]:
        """The speed to make for, and its slope. `power` is the motor's most of speed times acceleration."""
        is_ramping = (abs(seen.ramp_rad_s2) > 1e-3) & (abs(seen.ramp_left_rad_s) > 1e-3)
        goal = seen.reference_rad_s + seen.ramp_left_rad_s + where(is_ramping, 0.0, seen.next_change_rad_s)
        takes_s = where(
            is_ramping, seen.ramp_left_rad_s / where(is_ramping, seen.ramp_rad_s2, 1.0), seen.change_takes_s
        )
        dashes = self._time_to_dash(seen, power, goal, where(is_ramping, 0.0, seen.change_in_s), takes_s)
        ahead = (seen.speed_rad_s - seen.reference_rad_s) * (goal - seen.speed_rad_s) > 0
        waits = ahead & (abs(goal - self.bound_for) < 1e-2)  # it set off too soon, but does not turn back
        self.bound_for = where(dashes, goal, self.bound_for)
        target = where(dashes, goal, where(waits, seen.speed_rad_s, seen.reference_rad_s))
        return target, where(dashes | waits, 0.0, seen.ramp_rad_s2)

    def _time_to_dash(self, seen: Any, power: float, goal: float, wait_s: float, takes_s: float) -> bool:
        speed, rising = larger(seen.speed_rad_s, 1.0), goal > seen.reference_rad_s
        dash_s = where(rising, self.rise_lead * (goal**2 - speed**2) / power, self.fall_lead_s * (speed - goal) / 50)
        if is_never(is_slow := dash_s > larger(wait_s, DT_S)):
            return False
        time_s = larger(dash_s, wait_s + takes_s) * _SHARES
        done, changed = (
            smaller(time_s / larger(dash_s, DT_S), 1),
            clipped((time_s - wait_s) / larger(takes_s, DT_S), 0, 1),
        )
        dash = where(rising, np.sqrt(speed**2 + (goal**2 - speed**2) * done), speed + (goal - speed) * done)
        above = np.sum(dash - (seen.reference_rad_s + (goal - seen.reference_rad_s) * changed))
        return is_slow & where(rising, above <= 0, above >= 0)


class Governed(Agent):
    """What any engineer would put around a speed controller here: limits on the input, and use of the preview.

    The input stays below `field_share` of the peak-torque input, and above the one that brakes at `braking_a`.
    `rise_lead` and `fall_lead_s` are those of `Lookahead`.
    """

    def __init__(
        self, task: MotorSpeed, field_share: float, braking_a: float, rise_lead: float, fall_lead_s: float
    ) -> None:
        self.task, self.field_share, self.braking_a = task, field_share, braking_a
        self.leads = rise_lead, fall_lead_s
        self.reset()

    def reset(self) -> None:
        self.shadow: tuple[float, float, float] | None = None
        self.evidence = self.weight = 0.05
        self.lookahead = Lookahead(*self.leads)

    def input(self, seen: Any, target_rad_s: float, rate_rad_s2: float, low: float, high: float) -> float:
        raise NotImplementedError

    def act(self, observation: np.ndarray) -> np.ndarray:
        return self.task.encode(self.physical_action(self.see(observation)))

    def physical_action(self, seen: Any) -> float:
        """Export writes this as C for `pid`, so it has no `if` on a reading."""
        motor, speed = self._identified(seen), larger(seen.speed_rad_s, 1.0)
        target, rate = self.lookahead.aim(seen, peak_power(motor))
        low = larger(input_for_armature(motor, self.braking_a, speed), -MAX_INPUT)
        high = smaller(self.field_share * peak_torque_input(motor, speed), MAX_INPUT)
        u = clipped(self.input(seen, target, rate, low, high), low, high)
        field_a, armature_a, _ = (0.0, _IDLE_A, 0.0) if self.shadow is None else self.shadow
        self.shadow = motor_step(NOMINAL, field_a, armature_a, seen.speed_rad_s, u, 0.0, DT_S)
        return u

    def _identified(self, seen: Any) -> Motor:
        """A motor whose armature answers as this one's has, found beside a nominal shadow under the same inputs."""
        if self.shadow is None:
            self.idle_a = larger(seen.armature_current_a, _LEAST_ARMATURE_A)
        else:
            nominal_drop_a = _IDLE_A - self.shadow[1]
            self.evidence += nominal_drop_a * (self.idle_a - seen.armature_current_a)
            self.weight += nominal_drop_a**2
        return Motor(q=NOMINAL.b * self.idle_a, c=NOMINAL.c * larger(self.evidence / self.weight, 0.2))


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
