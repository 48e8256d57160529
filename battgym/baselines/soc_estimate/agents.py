"""The classical agents of BattSOC-Estimate-v0 (Tudoroiu et al. 2023, section 3.1).

They take the task's cell and the observations, and nothing of its table or its scenario.
"""

from functools import cache
from typing import Any, ClassVar

import numpy as np

from battgym.agents.agent import Agent
from battgym.baselines.task_baselines import shipped_folder
from battgym.control.kalman import ExtendedKalmanFilter, KalmanFilter, UnscentedKalmanFilter
from battgym.errors import number_in, unknown
from battgym.files import read_json
from battgym.models.jit import kernel
from battgym.models.rc_cell import OCV, cell_step, terminal_voltage
from battgym.models.tables import Table
from battgym.tasks.soc_estimate import DT_S, SocEstimation

NOISE_FILE = shipped_folder(SocEstimation.env_id) / "noise.json"
_SOC_STD, _RESISTANCE_STD = 0.3, 0.06  # of the first guess
_SOC, _RESISTANCE, _RC = 0, 1, 2  # a filter's state: SOC, the factor on the resistances, and three RC voltages


class CoulombCounter(Agent):
    """Counts charge from `soc`, or else from the SOC at which the resting cell would show the first voltage."""

    def __init__(self, task: SocEstimation, soc: float | None = None) -> None:
        self.task = task
        self.first_soc = None if soc is None else number_in("soc", soc, 0, 1)
        self.reset()

    def reset(self) -> None:
        self.soc: float | None = None

    def act(self, observation: np.ndarray) -> np.ndarray:
        seen, cell = self.task.decode(observation), self.task.cell
        if self.soc is not None:
            self.soc += seen.current_a * DT_S / (3600 * cell.capacity_ah)
        elif self.first_soc is not None:
            self.soc = self.first_soc
        else:
            self.soc = float(np.interp(seen.voltage_v, cell.ocv_v + cell.r0_ohm * seen.current_a, cell.soc))
        return self.task.encode(self.soc)


@kernel
def _move(states: np.ndarray, table: Table, capacity_ah: float, current_a: float) -> np.ndarray:
    moved = states.copy()
    for row in moved:
        rc_v = row[_RC], row[_RC + 1], row[_RC + 2]
        row[_SOC], rc_v = cell_step(table, capacity_ah, row[_RESISTANCE], row[_SOC], rc_v, current_a, DT_S)
        row[_RC], row[_RC + 1], row[_RC + 2] = rc_v
    return moved


@kernel
def _measure(states: np.ndarray, table: Table, current_a: float) -> np.ndarray:
    voltage_v = np.empty((len(states), 1))
    slope_v = (table[-1, OCV] - table[0, OCV]) / table[-1, 0]
    for i, row in enumerate(states):
        # The table is flat beyond its ends, where a filter would find no way back.
        beyond = row[_SOC] - min(max(row[_SOC], 0.0), table[-1, 0])
        rc_v = row[_RC], row[_RC + 1], row[_RC + 2]
        voltage_v[i, 0] = terminal_voltage(table, row[_RESISTANCE], row[_SOC], rc_v, current_a) + slope_v * beyond
    return voltage_v


class _Filter(Agent):
    """A Kalman filter on the cell's circuit, started at `soc`, that also learns a factor on the resistances.

    `noise` overrides the tuned standard deviations: `soc_drift` and `rc_drift_v` per step, `rc_start_v` of each RC
    voltage at the start, and `voltage_noise_v`.
    """

    name: ClassVar[str]
    kind: ClassVar[type[KalmanFilter]]

    def __init__(self, task: SocEstimation, soc: float = 0.3, **noise: float) -> None:
        self.task, self.first_soc = task, number_in("soc", soc, 0, 1)
        tuned = dict(tuned_noise()[self.name])
        if task.is_measured and (fits := getattr(task.cell, "fits", ())):
            # On a real cell, what the circuit could not fit counts as noise too.
            tuned["voltage_noise_v"] = np.hypot(tuned["voltage_noise_v"], max(fit.voltage_rms_v for fit in fits))
        for setting, value in noise.items():
            if setting not in tuned:
                raise unknown(f"setting of {self.name}:", setting, ["soc", *tuned])
            tuned[setting] = number_in(setting, value, 1e-9, 1)
        has_pair = np.fmax(np.arange(3) < task.cell.rc_pairs, 1e-6)
        self.first_covariance = np.diag(np.square([_SOC_STD, _RESISTANCE_STD, *tuned["rc_start_v"] * has_pair]))
        self.drift = np.diag(np.square([tuned["soc_drift"], 1e-5, *tuned["rc_drift_v"] * has_pair]))
        self.noise_v2 = tuned["voltage_noise_v"] ** 2
        self.reset()

    def reset(self) -> None:
        self.failed_solves = 0
        self._start()

    def _start(self) -> None:
        self.filter: Any = self.kind(np.array([self.first_soc, 1, 0, 0, 0]), self.first_covariance)
        self.started = False

    def act(self, observation: np.ndarray) -> np.ndarray:
        (current_a, voltage_v), cell = self.task.decode(observation), self.task.cell
        if self.started and self._is_lost():
            self._start()
            self.failed_solves += 1
        if self.started:
            self.filter.predict(lambda states: _move(states, cell.table, cell.capacity_ah, current_a), self.drift)
        self.correct(lambda states: _measure(states, cell.table, current_a), voltage_v)
        self.started = True
        return self.task.encode(self.filter.mean[_SOC])

    def _is_lost(self) -> bool:
        """After readings that no cell gives. With a negative resistance, the circuit would overflow."""
        return not (self.filter.mean[_RESISTANCE] > 0.2 and np.abs(self.filter.mean).max() < 10)

    def correct(self, measure: Any, voltage_v: float) -> None:
        self.filter.correct(measure, voltage_v, self.noise_v2)


class Ekf(_Filter):
    """The chapter's filter. Its first correction is iterated, since the slope at the first guess may be far off."""

    name, kind = "ekf", ExtendedKalmanFilter

    def correct(self, measure: Any, voltage_v: float) -> None:
        self.filter.correct(measure, voltage_v, self.noise_v2, iterations=1 if self.started else 10)


class Ukf(_Filter):
    name, kind = "ukf", UnscentedKalmanFilter


@cache
def tuned_noise() -> dict[str, dict[str, float]]:
    return read_json(NOISE_FILE, "estimator-noise", 1)["filters"]
