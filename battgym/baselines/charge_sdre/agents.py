"""The classical agents of BattCharge-SDRE-v0."""

from typing import Any, NamedTuple

import numpy as np

from battgym.agents.agent import Agent
from battgym.control.pid import Pid
from battgym.control.sdre import Law, output_tracker
from battgym.models.rc_cell import OCV, R0, pair_elements, rc_voltage
from battgym.models.tables import lookup
from battgym.tasks.charge_sdre import DT_S, ERROR_UNIT_V, VoltageTracking

_LEAST_CAPACITY = 0.85  # the share of the nominal capacity that the guard against overcharge counts on


class _Frozen(NamedTuple):
    """One cell over the coming step. Its states are the RC voltages and the SOC's departure from `soc`."""

    soc: float
    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: float
    free: np.ndarray  # the state at the end of the step without current
    forced: np.ndarray  # and what each ampere adds to it


def _ceiling_a(task: VoltageTracking, seen: Any) -> float:
    filling_a = max(1 - 1e-5 - seen.soc, 0) * _LEAST_CAPACITY * 3600 * task.cell.capacity_ah / DT_S
    return min(task.actions[0].high, filling_a)


class _CellWatcher(Agent):
    """Follows one cell's state, and learns its hidden resistance from the voltage by least squares."""

    def __init__(self, task: VoltageTracking, prior_v: float) -> None:
        self.task, self.prior_v = task, prior_v
        self.reset()

    def reset(self) -> None:
        self.evidence = self.weight = self.prior_v**2
        self.expected = np.zeros(self.task.cell.rc_pairs + 1)
        self.failed_solves = 0

    def act(self, observation: np.ndarray) -> np.ndarray:
        task, seen = self.task, self.see(observation)
        drop_v = lookup(task.table, R0, seen.soc) * seen.current_a
        rest_v = lookup(task.table, OCV, seen.soc) + seen.rc_fast_v + seen.rc_slow_v
        self.evidence += drop_v * (seen.voltage_v / task.config.cells - rest_v)
        self.weight += drop_v**2
        cell = self._freeze(seen, float(np.clip(self.evidence / self.weight, 0.4, 2.5)))
        wanted_v = seen.reference_v / task.config.cells - lookup(task.table, OCV, cell.soc)
        current_a = min(max(self.current_a(cell, wanted_v, seen.time_left_s), 0), _ceiling_a(task, seen))
        self.expected = cell.free + cell.forced * current_a
        return task.encode(current_a)

    def current_a(self, cell: _Frozen, wanted_v: float, time_left_s: float) -> float:
        raise NotImplementedError

    def _freeze(self, seen: Any, r_scale: float) -> _Frozen:
        table, pairs = self.task.table, self.task.cell.rc_pairs
        per_as = 1 / (3600 * self.task.cell.capacity_ah)
        soc = seen.soc + seen.current_a * DT_S * per_as
        r_ohm, tau_s = np.reshape([pair_elements(table, k, soc, r_scale) for k in range(pairs)], (pairs, 2)).T
        third_v = self.expected[2] if pairs == 3 else 0.0  # only its sum with the second is observed
        rc_v = np.array([seen.rc_fast_v, seen.rc_slow_v - third_v, third_v])[:pairs]
        slope_v = max(np.diff(lookup(table, OCV, soc + np.array([-0.002, 0.002])))[0] / 0.004, 0.01)
        return _Frozen(
            soc=soc,
            a=np.diag(np.append(-1 / tau_s, 0)),
            b=np.append(r_ohm / tau_s, per_as),
            c=np.append(np.ones(pairs), slope_v),
            d=r_scale * lookup(table, R0, soc),
            free=np.append(rc_voltage(rc_v, 0, r_ohm, tau_s, DT_S), seen.soc - soc),
            forced=np.append(rc_voltage(0, 1, r_ohm, tau_s, DT_S), DT_S * per_as),
        )

    @staticmethod
    def apply(law: Law, cell: _Frozen, wanted_v: float) -> float:
        """The current that obeys `law` at the end of the step, which is when the error counts."""
        return (law.feed_forward * wanted_v - law.gain @ cell.free) / (1 + law.gain @ cell.forced)


class Sdre(_CellWatcher):
    """Khan's finite-horizon tracker on the terminal voltage. `effort` multiplies the task's weight on the current."""

    def __init__(self, task: VoltageTracking, effort: float, prior_v: float) -> None:
        super().__init__(task, prior_v)
        self.r = effort / task.cell.capacity_ah**2

    def current_a(self, cell: _Frozen, wanted_v: float, time_left_s: float) -> float:
        horizon_s = max(time_left_s - DT_S, 0)
        try:
            law = output_tracker(cell.a, cell.b, cell.c, cell.d, ERROR_UNIT_V**-2, self.r, horizon_s)
        except np.linalg.LinAlgError:  # two equal time constants leave the circuit uncontrollable
            self.failed_solves += 1
            law = _holding(cell)
        return self.apply(law, cell, wanted_v)


class CcCv(_CellWatcher):
    """A constant current of `rate_c`, until holding the voltage on the reference takes less."""

    def __init__(self, task: VoltageTracking, rate_c: float, prior_v: float) -> None:
        super().__init__(task, prior_v)
        self.limit_a = rate_c * task.cell.capacity_ah

    def current_a(self, cell: _Frozen, wanted_v: float, time_left_s: float) -> float:
        return min(self.limit_a, self.apply(_holding(cell), cell, wanted_v))


def _holding(cell: _Frozen) -> Law:
    return Law(cell.c / cell.d, 1 / cell.d)


class VoltagePid(Agent):
    """PID on the voltage. The gains are per step and per ohm that a step of current meets, so they suit any cell."""

    def __init__(self, task: VoltageTracking, kp: float, ki: float, kd: float) -> None:
        table = task.table
        pairs_ohm = [rc_voltage(0, 1, *pair_elements(table, k, 0.5, 1), DT_S) for k in range(task.cell.rc_pairs)]
        step_ohm = task.config.cells * (lookup(table, R0, 0.5) + sum(pairs_ohm))
        self.task, self.gains = task, (kp / step_ohm, ki / step_ohm, kd / step_ohm)
        self.reset()

    def reset(self) -> None:
        self.pid = Pid(*self.gains, dt_s=1.0)

    def act(self, observation: np.ndarray) -> np.ndarray:
        seen = self.see(observation)
        return self.task.encode(self.pid.output(seen.reference_v, seen.voltage_v, 0, _ceiling_a(self.task, seen)))
