"""Yan et al. (2011), section 2.4: MPC-GA that starts each prediction from a filter's estimate, not the true SOC."""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

from battgym.agents.agent import task_of
from battgym.agents.episode import Episode
from battgym.baselines.charge_mpc.agents import MpcGa
from battgym.control.kalman import ExtendedKalmanFilter
from battgym.envs.task import Trace
from battgym.models import saft
from battgym.models.charger import charge_step
from battgym.models.heated_cell import Plant, State, voltage
from battgym.papers.charts import Chart, draw
from battgym.papers.claims import Claim, at_most
from battgym.papers.runs import SEED, episode, percent
from battgym.papers.yan_charges import charge_charts, point_of, sound
from battgym.tasks.charge_mpc import FastCharging, plant_of

RATE_C, GUESSED_SOC, SETTLED_S = 3.0, 0.3, 120.0
BIAS_A, NOISE_A, NOISE_V = 0.14, 0.07, 0.005  # the worst sensors of BattSOC-Estimate-v0: 0.02C, 0.01C and 5 mV
_GUESS_STD_V = 0.3
_DRIFT_V = 2e-4  # in a step: about twice what the bias puts on the capacitors


class Runs(NamedTuple):
    """`estimating` also traces `estimated_soc`, which is NaN after the last step."""

    knowing: Trace
    estimating: Episode


class Observer:
    """An EKF on the two capacitor voltages. It reads the SOC from them by the paper's (10)."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.temperature_c = plant, plant.ambient_c
        guess_v = saft.saft_ocv(saft.TABLE, GUESSED_SOC, plant.ambient_c)
        # The cell is at rest, so the guess is as far off for one capacitor as for the other.
        self.filter = ExtendedKalmanFilter(np.full(2, guess_v), np.full((2, 2), _GUESS_STD_V**2))

    @property
    def state(self) -> State:
        return self._state_of(self.filter.mean)

    def predict(self, current_a: float, temperature_c: float) -> None:
        """Over the last step, which ended at the measured `temperature_c`."""

        def move(rows: np.ndarray) -> np.ndarray:
            steps = [charge_step(self.plant, saft.TABLE, self._state_of(row), current_a, np.inf) for row in rows]
            return np.array([step.state.inner_v[:2] for step in steps])

        self.filter.predict(move, _DRIFT_V**2 * np.eye(2))
        self.temperature_c = temperature_c

    def correct(self, current_a: float, voltage_v: float) -> None:
        def measure(rows: np.ndarray) -> np.ndarray:
            return np.array([[voltage(self.plant, saft.TABLE, self._state_of(row), current_a)] for row in rows])

        self.filter.correct(measure, voltage_v, NOISE_V**2)

    def _state_of(self, capacitors_v: np.ndarray) -> State:
        bulk_v, surface_v = capacitors_v.tolist()
        soc = float(saft.saft_soc(saft.TABLE, bulk_v, surface_v, self.temperature_c))
        return State(soc, self.temperature_c, (bulk_v, surface_v, 0.0))


class _Estimating(MpcGa):
    """Sees the SOC and the capacitors only through the observer, and that sees only noisy sensors."""

    def __init__(self, task: FastCharging, kind: type[Observer]) -> None:
        super().__init__(task, pace=1.0, rate_c=RATE_C)
        self.kind = kind

    def see(self, observation: np.ndarray) -> Any:
        seen = super().see(observation)
        if self.step == 0:
            self.observer = self.kind(plant_of(self.task.config, seen.ambient_c, 1.0, 1.0))
            self.sensors = np.random.default_rng(SEED)
            self.estimates: list[float] = []
        current_a = self.sensors.normal(seen.current_a + BIAS_A, NOISE_A)
        voltage_v = self.sensors.normal(seen.voltage_v, NOISE_V)
        if self.step:
            self.observer.predict(current_a, seen.temperature_c)
        self.observer.correct(current_a, voltage_v)
        self.estimates.append(self.observer.state.soc)
        return seen._replace(soc=self.estimates[-1], current_a=current_a, voltage_v=voltage_v)

    def _learn(self, seen: Any) -> None:
        # The paper takes the elements from its table, and identifies none.
        self.state = self.observer.state


def on_estimate(env: gym.Env, kind: type[Observer] = Observer) -> Episode:
    task = task_of(env)
    assert isinstance(task, FastCharging)
    agent = _Estimating(task, kind)
    played = episode(env, agent)
    return played._replace(trace=played.trace | {"estimated_soc": np.append(agent.estimates, np.nan)})


def _error_points(trace: Trace) -> np.ndarray:
    return 100 * (trace["estimated_soc"] - trace["soc"])[:-1]


def claims(runs: Runs) -> list[Claim]:
    trace = runs.estimating.trace
    changes = [percent(abs(new - old), old) for new, old in zip(point_of(trace), point_of(runs.knowing), strict=True)]
    return [
        Claim(
            "estimate_converges",
            "2.4",
            "A filter's estimate converges on the true SOC",
            f"largest error of an EKF from {SETTLED_S / 60:g} min on, from a guess of {GUESSED_SOC:.0%}",
            np.abs(_error_points(trace))[trace["time_s"][:-1] >= SETTLED_S].max(),
            "points",
            at_most(1),
        ),
        Claim(
            "estimate_serves",
            "2.4",
            "MPC can start its predictions from that estimate",
            f"change from MPC on the true SOC at {RATE_C:g}C, the larger of duration and warming",
            float(np.max(changes)),
            "%",
            at_most(3),
        ).given(sound(runs.estimating)),
    ]


def figure(runs: Runs) -> Figure:
    trace = runs.estimating.trace
    error = {"error": (trace["time_s"][:-1] / 60, _error_points(trace))}
    charges = charge_charts({"MPC on true SOC": runs.knowing, "MPC on estimate": trace}, saft.MAX_VOLTAGE_V)
    rows = [[Chart("Time (min)", "Estimated less true SOC (points)", error)], *charges]
    return draw(f"MPC-GA at {RATE_C:g}C on an EKF's estimate, as in section 2.4", rows)
