"""The classical agents of BattCharge-MPC-v0: CC-CV, and the predictive controller of Yan et al. (2011)."""

from typing import Any

import numpy as np

from battgym.agents.agent import Agent, episode_rng
from battgym.control.genetic import GeneticAlgorithm
from battgym.models.charger import Limits, charge_step, keeps, limited_charge, safe_current
from battgym.models.heated_cell import Plant, State, at_rest, charge
from battgym.models.jit import equation, kernel
from battgym.models.tables import Table
from battgym.tasks.charge_mpc import DT_S, MAX_SOC, MAX_STEPS, FastCharging, charging_loss, plant_of

HORIZON, SOC_WEIGHT, RISE_WEIGHT = 5, 100.0, 1.0  # the paper's Table 1


def best_cccv(task: FastCharging, plant: Plant, seen: Any, limits: Limits) -> tuple[float, np.ndarray]:
    """The current with which CC-CV loses least on `plant` without passing the heat limit, and that charge's rows."""

    def trial(current_a: float) -> tuple[float, float, np.ndarray]:
        unheeding = Limits(float(current_a), limits.voltage_v, np.inf)
        rows = limited_charge(plant, task.table, seen.soc, seen.target_soc, unheeding, MAX_STEPS)
        time_s, soc = rows[-1, :2]
        peak_c = np.nan_to_num(rows[:, 2], nan=1e3).clip(-1e3, 1e3).max()  # heat may run away
        broken = max(peak_c - limits.temperature_c, 0) + 100 * (seen.target_soc - soc)
        return (
            charging_loss(time_s, peak_c - seen.ambient_c, seen.heat_weight_min_per_k) + 1e3 * broken,
            current_a,
            rows,
        )

    coarse = min((trial(limits.current_a * share) for share in np.geomspace(1 / 24, 1, 15)), key=lambda each: each[0])
    fine = np.fmin(coarse[1] * np.geomspace(0.8, 1.25, 23), limits.current_a)
    return min(map(trial, fine), key=lambda each: each[0])[1:]


class _Charger(Agent):
    """Follows the cell's inner voltages, and learns its hidden resistance and cooling from each step's surprise."""

    def __init__(self, task: FastCharging) -> None:
        self.task = task
        self.limits = task.limits._replace(
            voltage_v=task.limits.voltage_v - 5e-4, temperature_c=task.limits.temperature_c - 0.01
        )
        self.reset()

    def reset(self) -> None:
        self.step, self.failed_solves = 0, 0
        self.r_scale = self.cooling_scale = 1.0

    def act(self, observation: np.ndarray) -> np.ndarray:
        seen = _possible(self.see(observation), self.task)
        if self.step == 0:
            self.rng, self.first = episode_rng(observation, 0), seen
            self.state = _floats(at_rest(self._plant(seen), self.task.table, seen.soc))
        else:
            self._learn(seen)
        self.plant = self._plant(seen)
        # The first step shows the resistance, and the first few the cooling.
        if self.step in (0, 1, 4):
            self.plan(*best_cccv(self.task, self.plant, self.first, self.limits))
        wary = self.plant if self.step else self.plant._replace(r_scale=float(self.task.ranges["resistance_scale"][1]))
        ceiling_a = safe_current(wary, self.task.table, self.state, seen.target_soc, self.limits)
        current_a = min(self.current_a(seen, ceiling_a), ceiling_a)
        self.step += 1
        return self.task.encode(current_a)

    def warm_up(self) -> None:
        for _ in range(2):
            self.act(np.zeros(len(self.task.observations)))
        self.reset()

    def plan(self, current_a: float, rows: np.ndarray) -> None:
        raise NotImplementedError

    def current_a(self, seen: Any, ceiling_a: float) -> float:
        raise NotImplementedError

    def _plant(self, seen: Any, more_r: float = 0.0, more_cooling: float = 0.0) -> Plant:
        return plant_of(self.task.config, seen.ambient_c, self.r_scale + more_r, self.cooling_scale + more_cooling)

    def _learn(self, seen: Any) -> None:
        def predict(**nudge: float) -> Any:
            return charge_step(self._plant(seen, **nudge), self.task.table, self.state, seen.current_a, np.inf)

        for _ in range(2):  # damped Newton steps
            base = predict()
            slope_v = (predict(more_r=0.01).voltage_v - base.voltage_v) / 0.01
            self.r_scale = _damped(self.r_scale, seen.voltage_v - base.voltage_v, slope_v, 1e-3)
        base = predict()
        slope_k = (predict(more_cooling=0.01).state.temperature_c - base.state.temperature_c) / 0.01
        self.cooling_scale = _damped(self.cooling_scale, seen.temperature_c - base.state.temperature_c, slope_k, 3e-3)
        self.state = State(seen.soc, seen.temperature_c, predict().state.inner_v)


def _possible(seen: Any, task: FastCharging) -> Any:
    """The observation space also holds readings that no cell can give, on which the model overflows."""
    target_soc = min(max(seen.target_soc, 0.0), 1.0)
    ranges = {"soc": (0.0, target_soc), "target_soc": (0.0, 1.0), "current_a": (0.0, task.limits.current_a)}
    ranges |= {"ambient_c": (0.0, 40.0), "temperature_c": (0.0, 80.0)}
    return seen._replace(**{name: min(max(getattr(seen, name), low), high) for name, (low, high) in ranges.items()})


def _damped(scale: float, surprise: float, slope: float, least_slope: float) -> float:
    return min(max(scale + surprise * slope / (slope**2 + least_slope**2), 0.4), 2.5)


def _floats(state: State) -> State:
    return State(float(state.soc), float(state.temperature_c), tuple(map(float, state.inner_v)))  # type: ignore[arg-type]


class CcCv(_Charger):
    """CC-CV at `rate_c`, or else at the rate that the model finds best for this λ, air and span of SOC."""

    def __init__(self, task: FastCharging, rate_c: float | None = None) -> None:
        super().__init__(task)
        self.rate_c = rate_c

    def plan(self, current_a: float, rows: np.ndarray) -> None:
        self.constant_a = current_a if self.rate_c is None else self.rate_c * self.task.config.capacity_ah

    def current_a(self, seen: Any, ceiling_a: float) -> float:
        return self.constant_a


class PlainCcCv(Agent):
    """A charger with no model: one rate for every episode, a feedback loop on the voltage, and a thermal fold-back.

    The loop looks `lead` times the voltage's last rise ahead, since a step lasts 30 s. The fold-back takes the
    current down to zero over the last `foldback_k` below the heat limit.
    """

    def __init__(
        self, task: FastCharging, rate_c: float, margin_v: float, gain_c_per_v: float, lead: float, foldback_k: float
    ) -> None:
        self.task, self.lead, self.foldback_k = task, lead, foldback_k
        self.constant_a, self.a_per_v = rate_c * task.config.capacity_ah, gain_c_per_v * task.config.capacity_ah
        self.held_v = task.limits.voltage_v - margin_v
        self.reset()

    def reset(self) -> None:
        self.last_v: float | None = None

    def act(self, observation: np.ndarray) -> np.ndarray:
        seen = self.see(observation)
        rise_v = 0.0 if self.last_v is None else seen.voltage_v - self.last_v
        self.last_v = seen.voltage_v if seen.current_a > 1e-4 else None  # the jump from rest is no trend
        by_voltage_a = seen.current_a + self.a_per_v * (self.held_v - seen.voltage_v - self.lead * rise_v)
        by_heat_a = self.constant_a * (self.task.limits.temperature_c - seen.temperature_c) / self.foldback_k
        return self.task.encode(max(min(self.constant_a, by_voltage_a, by_heat_a), 0.0))


@equation
def ga_fitness(soc: float, wanted_soc: float, rise_k: float, feasible: bool) -> float:
    """The paper's (25), of J1 (21) and J2 (22)."""
    return SOC_WEIGHT * abs(soc - wanted_soc) + RISE_WEIGHT * max(rise_k, 0.0) if feasible else np.inf


@kernel
def _population_fitness(
    currents_a: np.ndarray, plant: Plant, table: Table, start: State, wanted_soc: float, limits: Limits
) -> np.ndarray:
    fitness = np.empty(len(currents_a))
    for i in range(len(currents_a)):
        state, peak_c, feasible = start, start.temperature_c, True
        for current_a in currents_a[i]:
            step = charge(plant, table, state, current_a, MAX_SOC)
            state, peak_c = step.state, max(peak_c, step.peak_c)
            feasible &= keeps(step, limits)
        fitness[i] = ga_fitness(state.soc, wanted_soc, peak_c - start.temperature_c, feasible)
    return fitness


class MpcGa(CcCv):
    """Tracks a CC-CV charge's SOC times `lead` with the least warming, by a genetic search over five steps.

    That charge runs at `rate_c`, or else at `pace` times the rate of the agent `cccv`.
    """

    def __init__(self, task: FastCharging, pace: float, lead: float = 1.05, rate_c: float | None = None) -> None:
        super().__init__(task, rate_c)
        self.pace, self.lead = pace, lead
        self.search = GeneticAlgorithm(mutation_std=task.config.capacity_ah / 7)  # 1 A on the paper's 7 Ah

    def plan(self, current_a: float, rows: np.ndarray) -> None:
        super().plan(self.pace * current_a, rows)
        limits = self.limits._replace(
            current_a=float(min(self.constant_a, self.limits.current_a)), temperature_c=np.inf
        )
        self.path = limited_charge(self.plant, self.task.table, self.first.soc, MAX_SOC, limits, MAX_STEPS)
        if self.step == 0:
            self.sequence = np.full(HORIZON, limits.current_a)

    def fitness(self, currents_a: np.ndarray, wanted_soc: float) -> np.ndarray:
        return _population_fitness(currents_a, self.plant, self.task.table, self.state, wanted_soc, self.limits)

    def current_a(self, seen: Any, ceiling_a: float) -> float:
        planned_soc = np.interp((self.step + HORIZON) * DT_S, self.path[:, 0], self.path[:, 1])
        wanted_soc = float(self.lead * planned_soc)
        shifted = np.append(self.sequence[1:], self.sequence[-1])
        self.sequence, fitness = self.search.minimize(
            lambda people: self.fitness(people, wanted_soc), shifted, 0, self.limits.current_a, self.rng
        )
        if np.isinf(fitness):
            self.failed_solves += 1
            safe_a = min(ceiling_a, self.constant_a)
            self.sequence = safe_a * 0.8 ** np.arange(HORIZON)  # a taper, so that the next search starts feasible
        return self.sequence[0]
