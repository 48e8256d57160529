"""narma-l2: the chapter's controller, which inverts a learned model of the motor."""

from functools import lru_cache
from typing import Any

import numpy as np

from battgym.agents.agent import Agent
from battgym.baselines.motor_speed.agents import Lookahead
from battgym.baselines.surrogate_gains import counterpart_gains, with_one_delay
from battgym.surrogates.networks import NarmaL2
from battgym.surrogates.plants import MOTOR_INPUTS, MOTOR_OUTPUTS
from battgym.surrogates.shipped import load_fitting
from battgym.tasks import motor_speed

_SPEED, _FIELD, _ARMATURE = range(3)  # as in MOTOR_OUTPUTS


class NarmaL2Controller(Agent):
    """u = (wanted − f) / g, so that the speed nears its reference at the rate `slow_pole`.

    One step ahead, more field always looks like more torque. So the armature's own f and g bound u, to keep its
    current between that of the model's peak torque and `braking_a`. What the model misses, such as a load, is added
    to f at the rate `observer_pole`. Its counterpart on the physics is feedback-linearization.
    """

    _SETTINGS = ("slow_pole", "observer_pole", "braking_a", "rise_lead", "fall_lead_s")
    _LEAST_G = np.array([5e-3, 1e-3, 1e-4])  # a tenth of what g is at rest or, for the armature, at 10 rad/s

    def __init__(self, task: motor_speed.MotorSpeed, model: Any = "free-motor/narma-l2", **gains: float) -> None:
        self.task, self.gains = task, counterpart_gains(task, "feedback-linearization", self._SETTINGS, gains)
        self.model = with_one_delay(load_fitting(model, NarmaL2, motor_speed.DT_S, MOTOR_INPUTS[:1], MOTOR_OUTPUTS))
        self.power, self.peak_armature_a, self.idle_a = _peak_torque(self.model)
        self.reset()

    def reset(self) -> None:
        self.missed, self.lookahead = np.zeros(3), Lookahead(self.gains["rise_lead"], self.gains["fall_lead_s"])
        self.expected: np.ndarray | None = None
        self.shadow, self.drops = np.array([0.0, 0.0, self.idle_a]), np.full(2, 0.05)

    def act(self, observation: np.ndarray) -> np.ndarray:
        seen, gains = self.see(observation), self.gains
        now = np.array([seen.speed_rad_s, seen.field_current_a, seen.armature_current_a])
        if self.expected is None:
            self.strength = max(seen.armature_current_a / self.idle_a, 0.1)  # of this motor, beside the model's
        else:
            # The currents settle within a step or two, and their sensors are good.
            self.missed += np.array([_share(gains["observer_pole"]), 0.5, 0.5]) * (now - self.expected)
        f, g = self.model.f_and_g(now)
        f = f + self.missed

        def input_for(output: int, wanted: float) -> float:
            return self.model.invert(f[output], g[output], wanted, self._LEAST_G[output])

        def input_to_near(armature_a: float) -> float:
            return input_for(_ARMATURE, 0.5 * (now[_ARMATURE] + armature_a))

        u = input_for(_SPEED, self._wanted_rad_s(seen))
        if g[_ARMATURE] < -self._LEAST_G[_ARMATURE]:  # at rest, the field has no hold on the armature
            u = min(max(u, input_to_near(gains["braking_a"])), input_to_near(self.strength * self.peak_armature_a))
        u = min(max(u, -motor_speed.MAX_INPUT), motor_speed.MAX_INPUT)
        self.expected = f + g * u
        self._compare(now, u)
        return self.task.encode(u)

    def _compare(self, now: np.ndarray, u: float) -> None:
        """Run the model's currents beside the motor's. The less the field starves its armature, the stronger it is."""
        drop_a = self.idle_a - self.shadow[_ARMATURE]
        self.drops += drop_a * np.array([drop_a, self.strength * self.idle_a - now[_ARMATURE]])
        self.shadow = self.model.step(np.array([now[_SPEED], *self.shadow[_FIELD:], u]))

    def _wanted_rad_s(self, seen: Any) -> float:
        power = self.power * self.strength**2 / max(self.drops[1] / self.drops[0], 0.2)
        target, rate_rad_s2 = self.lookahead.aim(seen, power)
        slope = rate_rad_s2 * motor_speed.DT_S
        return seen.speed_rad_s + slope + _share(self.gains["slow_pole"]) * (target - slope - seen.speed_rad_s)


def _share(pole: float) -> float:
    return 1 - np.exp(-pole * motor_speed.DT_S)


@lru_cache(maxsize=4)
def _peak_torque(model: NarmaL2) -> tuple[float, float, float]:
    """The model's most of speed times acceleration, and its armature current then and without field."""
    speeds, inputs = np.linspace(60, 150, 10)[:, None], np.linspace(0, motor_speed.MAX_INPUT, 193)
    rows = np.stack(np.broadcast_arrays(speeds, 0.0, np.mean(model.fitted_range("armature_current_a")), inputs), -1)
    for _ in range(15):  # the currents settle, while the speed is held
        after = np.clip(model.step(rows), *model.output_limits)
        rows[..., _FIELD : _ARMATURE + 1] = after[..., _FIELD:]
    armature_a = after[..., _ARMATURE]
    power = np.where(armature_a > 0, speeds * (after[..., _SPEED] - speeds) / motor_speed.DT_S, 0.0)
    peak_a = armature_a[np.arange(len(speeds)), power.argmax(axis=1)]
    return float(np.median(power.max(axis=1))), float(np.median(peak_a)), float(np.median(armature_a[:, 0]))
