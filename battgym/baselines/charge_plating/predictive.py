"""Agents that ride the limits on the electrochemical model. One step is their horizon: a longer one gains little."""

from types import SimpleNamespace

import numpy as np

from battgym.baselines.charge_plating.charger import Charger, GuardedCharger, Seen
from battgym.baselines.charge_plating.riding import V_PER_K, largest_current, rooms_v
from battgym.control.ensemble import assimilate, standard_members
from battgym.errors import integer_in, number_in
from battgym.models.electrochemistry._members import count_members
from battgym.models.electrochemistry.ageing import Plant, aged
from battgym.models.electrochemistry.cells import Cells, stacked
from battgym.models.electrochemistry.grid import STATES, TEMPERATURE
from battgym.models.jit import Real
from battgym.tasks.charge_plating import DT_S, Plating

_TOLERANCE_V = 2e-4
_AMBIENT = Plant._fields.index("ambient_c")


def fleet(task: Plating, **fixed: float) -> np.ndarray:
    """Plants drawn from the task's published ranges, whatever scenario the environment was narrowed to."""
    rng = np.random.default_rng(0)
    drawn = {each.name: rng.uniform(*each.default, 4096) for each in task.variables}
    return stacked(aged(SimpleNamespace(**drawn | {name: np.full(4096, value) for name, value in fixed.items()})))


class MeanCellMpc(GuardedCharger):
    """Keeps the anode of the fleet's mean cell `anode_margin_v` above zero. Only its temperature is corrected."""

    def __init__(self, task: Plating, anode_margin_v: float = 0.05, **loops: float) -> None:
        super().__init__(task, **loops)
        self.margin_v = number_in("anode_margin_v", anode_margin_v, -1, 1)
        self.cells, self.plant = Cells(task.config, task.table), fleet(task).mean(axis=0)

    def warm_up(self) -> None:
        self.cells.warm_up()

    def begin(self, seen: Seen) -> None:
        super().begin(seen)
        self.memory.plants = np.tile(self.plant, (len(seen.voltage_v), 1))
        self.memory.plants[:, _AMBIENT] = seen.temperature_c
        self.memory.states = self.cells.at_rest(self.memory.plants, seen.voltage_v)
        self.memory.margins_v = np.full(len(seen.voltage_v), self.margin_v)

    def learn(self, seen: Seen) -> None:
        super().learn(seen)
        memory = self.memory
        memory.states = self.cells.step(memory.states, memory.plants, seen.current_a, DT_S).states
        memory.states[:, TEMPERATURE] = memory.temperature_c

    def wanted_a(self, seen: Seen, most_a: np.ndarray) -> np.ndarray:
        def room_v(rows: np.ndarray, current_a: np.ndarray) -> np.ndarray:
            after = self.cells.step(self.memory.states[rows], self.memory.plants[rows], current_a, DT_S)
            return after.anode_v - self.memory.margins_v[rows]

        return largest_current(room_v, seen.current_a, most_a, _TOLERANCE_V)


class AdaptiveMpc(MeanCellMpc):
    """`MeanCellMpc` on a cell whose age is set once: it is the age at which the first step's voltage rises as measured.

    Until then it takes the cell for the oldest. Old cells of one resistance differ more than young ones, so the margin
    grows by `age_margin_v` from the freshest to the oldest.
    """

    _AGES = np.linspace(0, 1, 5)

    def __init__(self, task: Plating, anode_margin_v: float = 0.01, age_margin_v: float = 0.01, **loops: float) -> None:
        super().__init__(task, anode_margin_v, **loops)
        self.age_margin_v = number_in("age_margin_v", age_margin_v, 0, 1)
        self.by_age = np.array([fleet(task, age=age).mean(axis=0) for age in self._AGES])
        self.plant = self.by_age[-1]

    def begin(self, seen: Seen) -> None:
        super().begin(seen)
        self.memory.first_v = seen.voltage_v
        self.memory.margins_v += self.age_margin_v

    def learn(self, seen: Seen) -> None:
        memory = self.memory
        if (first_v := vars(memory).pop("first_v", None)) is not None:
            plants = np.tile(self.by_age, (len(first_v), 1, 1))
            plants[..., _AMBIENT] = memory.plants[:, _AMBIENT, None]
            at_rest = self.cells.at_rest(plants, np.repeat(first_v[:, None], len(self._AGES), axis=1))
            expected_v = self.cells.step(at_rest, plants, seen.current_a[:, None], DT_S).voltage_v
            ages = np.array([np.interp(*each, self._AGES) for each in zip(seen.voltage_v, expected_v, strict=True)])
            for k in set(range(plants.shape[-1])) - {_AMBIENT}:
                memory.plants[:, k] = np.interp(ages, self._AGES, self.by_age[:, k])
            memory.states = self.cells.at_rest(memory.plants, first_v)
            memory.margins_v = self.margin_v + self.age_margin_v * ages
        super().learn(seen)


class EnkfMpc(Charger):
    """An ensemble Kalman filter over the 27 states, the ageing, the cooling and the air's temperature.

    It keeps the ensemble's mean `deviations` of the ensemble's own spread from each limit, and a fixed margin more.
    The noise that it assumes is above the sensors', to cover what a linear update gets wrong. On a fitted
    ensemble, each of the filter's members is another of its cells.
    """

    fitted_members: Real = 0

    def __init__(
        self,
        task: Plating,
        deviations: float = 3.0,
        anode_margin_v: float = 0.001,
        voltage_margin_v: float = 0.002,
        heat_margin_k: float = 0.05,
        voltage_noise_v: float = 0.005,
        temperature_noise_k: float = 0.3,
        members: int = 24,
    ) -> None:
        super().__init__(task)
        self.deviations = number_in("deviations", deviations, 0, 100)
        by_heat_v = V_PER_K * number_in("heat_margin_k", heat_margin_k, 0, 20)
        by_anode_v = number_in("anode_margin_v", anode_margin_v, 0, 1)
        self.margins_v = np.array([[by_anode_v], [number_in("voltage_margin_v", voltage_margin_v, 0, 1)], [by_heat_v]])
        self.noise_v = number_in("voltage_noise_v", voltage_noise_v, 1e-5, 1)
        self.noise_k = number_in("temperature_noise_k", temperature_noise_k, 1e-3, 10)
        self.cells, plants = Cells(task.config, task.table), fleet(task)
        plants[:, _AMBIENT] = np.random.default_rng(1).normal(0, self.noise_k, len(plants))
        # One more dimension is for the error of the first voltage.
        normal = standard_members(integer_in("members", members, len(Plant._fields) + 2, 1000), plants.shape[1] + 1)
        self.plants = plants.mean(axis=0) + normal[:, 1:] @ np.linalg.cholesky(np.cov(plants.T)).T
        self.first_errors_v = self.noise_v * normal[:, 0]
        fitted = count_members(task.table)
        self.fitted_members = 1 + np.arange(len(self.plants)) % fitted if fitted else 0
        # Beyond these, a member's equations would lose their meaning.
        self.least = np.where([name in ("ambient_c", "film_ohm_m2") for name in Plant._fields], -np.inf, 0.1)

    def warm_up(self) -> None:
        self.cells.warm_up()

    def begin(self, seen: Seen) -> None:
        memory = self.memory
        memory.plants = np.tile(self.plants, (len(seen.voltage_v), 1, 1))
        memory.plants[..., _AMBIENT] += seen.temperature_c[:, None]
        memory.states = self.cells.at_rest(
            memory.plants, seen.voltage_v[:, None] + self.first_errors_v, self.fitted_members
        )

    def learn(self, seen: Seen) -> None:
        memory = self.memory
        after = self.cells.step(memory.states, memory.plants, seen.current_a[:, None], DT_S, self.fitted_members)
        members = np.concatenate([after.states, memory.plants, after.voltage_v[..., None]], axis=-1)
        assimilate(members, -1, seen.voltage_v, self.noise_v)
        assimilate(members, TEMPERATURE, seen.temperature_c, self.noise_k)
        memory.states, memory.plants = members[..., :STATES], np.maximum(members[..., STATES:-1], self.least)

    def physical_actions(self, seen: Seen) -> np.ndarray:
        def room_v(rows: np.ndarray, current_a: np.ndarray) -> np.ndarray:
            after = self.cells.step(
                self.memory.states[rows], self.memory.plants[rows], current_a[:, None], DT_S, self.fitted_members
            )
            rooms = rooms_v(self.task, after)
            return (rooms.mean(axis=-1) - self.deviations * rooms.std(axis=-1, ddof=1) - self.margins_v).min(axis=0)

        most_a = np.full_like(seen.current_a, self.task.max_current_a)
        return largest_current(room_v, seen.current_a, most_a, _TOLERANCE_V)
