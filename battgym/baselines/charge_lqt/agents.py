"""The classical agents of BattCharge-LQT-v0: Fang and Wang's three strategies, and constant current."""

import numpy as np

from battgym.agents.agent import Agent
from battgym.control import lq
from battgym.models.bulk_surface import FANG, FANG_EMPTY_V, FANG_SPAN_V, fang_soc, state_space
from battgym.tasks.charge_lqt import (
    CURRENT_WEIGHT,
    HealthCharging,
    gap_weight,
)

_FARADS = np.array([FANG.bulk_f, FANG.surface_f])
_FULL_AS = _FARADS * FANG_SPAN_V


class _Scheduled(Agent):
    """Plans all gains at the first observation. From then on it only runs the Kalman predictor and looks them up.

    The voltage arrives before each decision here, so the law acts on the prediction as corrected by it.
    """

    corrections: np.ndarray

    def __init__(self, task: HealthCharging) -> None:
        self.task, self.dt_s = task, task.config.dt_s
        self.a, self.b, self.c, self.d = state_space(FANG, self.dt_s)
        self.reset()

    def reset(self) -> None:
        self.step = 0

    def plan(self, start: np.ndarray, target: np.ndarray, steps: int) -> lq.Schedule:
        raise NotImplementedError

    def act(self, observation: np.ndarray) -> np.ndarray:
        seen = self.see(observation)
        if self.step == 0 or self.step == len(self.corrections):  # a plan may run out if observations come out of order
            self.step, steps = 0, max(round(seen.time_left_s / self.dt_s), 2)
            self.charges = _FULL_AS * fang_soc(seen.voltage_v, seen.voltage_v)
            self.corrections = self._kalman_gains(steps)
            self.schedule = self.plan(self.charges, _FULL_AS * seen.target_soc, steps)
        else:
            predicted = self.a @ self.charges + self.b * seen.current_a
            surprise_v = seen.voltage_v - FANG_EMPTY_V - self.c @ predicted - self.d * seen.current_a
            self.charges = predicted + self.corrections[self.step - 1] * surprise_v
        current_a = self.schedule.offset[self.step] - self.schedule.gain[self.step] @ self.charges
        self.step += 1
        return self.task.encode(current_a)

    def _kalman_gains(self, steps: int) -> np.ndarray:
        # Floors keep the filter awake in a task without noise.
        sensor = max(self.task.ranges["voltage_noise_v"][1], 1e-5) ** 2
        process = np.diag((max(self.task.ranges["process_noise"][1], 1e-5) * _FULL_AS) ** 2) * self.dt_s / 3600
        at_rest = sensor * np.outer(_FARADS, _FARADS)  # one reading tells both charges
        return lq.predictor_gains(self.a, self.c, process, sensor, at_rest + process, steps)


class FixedTerminalState(_Scheduled):
    """LQCwFTS: the task's own weights, and an end exactly on the target at equilibrium."""

    def plan(self, start: np.ndarray, target: np.ndarray, steps: int) -> lq.Schedule:
        gap = np.array([1, -1]) / _FARADS
        q = gap_weight(np.linspace(0, 1, steps + 1))[:, None, None] * np.outer(gap, gap)
        return lq.fixed_terminal_state(self.a, self.b, q, CURRENT_WEIGHT, target)


class SteadyTracker(_Scheduled):
    """SS-LQT along a path whose slope falls as exp(−(t/τ)^shape). The paper's has shape 1 and τ a quarter of the time.

    `response_s` sets the weight on the charges: it is about the time constant of the closed loop.
    """

    def __init__(self, task: HealthCharging, tau_share: float, shape: float, response_s: float) -> None:
        super().__init__(task)
        self.tau_share, self.shape = tau_share, shape
        self.q = CURRENT_WEIGHT / response_s**2 * np.eye(2)

    def path(self, start: np.ndarray, target: np.ndarray, steps: int) -> np.ndarray:
        pace = np.exp(-((np.linspace(0, 1, steps) / self.tau_share) ** self.shape))
        return start + np.outer(np.append(0, np.cumsum(pace) / pace.sum()), target - start)

    def plan(self, start: np.ndarray, target: np.ndarray, steps: int) -> lq.Schedule:
        return lq.steady_tracking(self.a, self.b, self.q, CURRENT_WEIGHT, self.path(start, target, steps))


class Tracker(SteadyTracker):
    """LQT: the same path, with gains that vary in time under a final weight of `final_s` seconds' worth of Q."""

    def __init__(self, task: HealthCharging, tau_share: float, shape: float, response_s: float, final_s: float) -> None:
        super().__init__(task, tau_share, shape, response_s)
        self.final = self.q * final_s / self.dt_s

    def plan(self, start: np.ndarray, target: np.ndarray, steps: int) -> lq.Schedule:
        return lq.tracking(self.a, self.b, self.q, CURRENT_WEIGHT, self.final, self.path(start, target, steps))


class ConstantCurrent(_Scheduled):
    """The current that puts in the missing charge by the deadline, trimmed slowly as the estimate improves."""

    def plan(self, start: np.ndarray, target: np.ndarray, steps: int) -> lq.Schedule:
        duration_s = steps * self.dt_s
        current_a = (target - start).sum() / duration_s
        due_as = start.sum() + current_a * self.dt_s * np.arange(steps)
        trim = 4 / duration_s
        return lq.Schedule(np.full((steps, 2), trim), current_a + trim * due_as)
