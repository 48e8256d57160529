"""What the plating agents share: each works on a batch of episodes, and most keep voltage and heat by feedback."""

import numpy as np

from battgym.agents.batches import BatchAgent, Seen
from battgym.errors import number_in
from battgym.tasks.charge_plating import DT_S, Plating

_TYPICAL_DROP_V = 0.12  # at 1C; it sizes the first guess of the heat


class Charger(BatchAgent):
    task: Plating


class GuardedCharger(Charger):
    """Takes the least of three currents: the one that it wants, and those of a voltage loop and a heat loop.

    The voltage loop is an integrator. The heat loop tracks the temperature and its drift, beyond a guess of the
    current's own heat, and closes `heat_gain` of the gap to the limit in each step.
    """

    def __init__(
        self,
        task: Plating,
        voltage_margin_v: float = 0.015,
        voltage_gain_c_per_v: float = 3.0,
        heat_margin_k: float = 0.5,
        heat_gain: float = 0.15,
        heat_tracking: float = 0.2,
    ) -> None:
        super().__init__(task)
        design = task.design
        self.held_v = design.max_voltage_v - number_in("voltage_margin_v", voltage_margin_v, 0, 1)
        self.a_per_v = design.capacity_ah * number_in("voltage_gain_c_per_v", voltage_gain_c_per_v, 0.01, 100)
        self.held_c = task.max_temperature_c - number_in("heat_margin_k", heat_margin_k, 0, 20)
        self.heat_gain = number_in("heat_gain", heat_gain, 0.001, 1)
        self.tracking = number_in("heat_tracking", heat_tracking, 0.001, 1)
        self.k_per_a2 = _TYPICAL_DROP_V / design.capacity_ah * DT_S / design.heat_capacity_j_per_k

    def begin(self, seen: Seen) -> None:
        self.memory.temperature_c, self.memory.drift_k = seen.temperature_c, np.zeros_like(seen.temperature_c)

    def learn(self, seen: Seen) -> None:
        memory = self.memory
        expected_c = memory.temperature_c + memory.drift_k + self.k_per_a2 * seen.current_a**2
        surprise_k = seen.temperature_c - expected_c
        memory.temperature_c = expected_c + self.tracking * surprise_k
        memory.drift_k = memory.drift_k + self.tracking**2 / (2 - self.tracking) * surprise_k  # Benedict and Bordner

    def physical_actions(self, seen: Seen) -> np.ndarray:
        by_voltage_a = seen.current_a + self.a_per_v * (self.held_v - seen.voltage_v)
        allowed_k = self.heat_gain * (self.held_c - self.memory.temperature_c) - self.memory.drift_k
        by_heat_a = np.sqrt(np.maximum(allowed_k, 0) / self.k_per_a2)
        most_a = np.clip(np.minimum(by_voltage_a, by_heat_a), 0, self.task.max_current_a)
        return np.minimum(self.wanted_a(seen, most_a), most_a)

    def wanted_a(self, seen: Seen, most_a: np.ndarray) -> np.ndarray:
        raise NotImplementedError
