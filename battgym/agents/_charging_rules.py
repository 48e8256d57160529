"""A supervisor's further rules for a charger. deploy/c/charging.c has them for firmware."""

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np

from battgym.agents._supervisor import F32, Reason, Supervisor
from battgym.envs._sensing import Sensing

FIRST_READINGS = {"first_least": "it does not start unless the first reading lies in this range", "first_most": ""}
# Each threshold in words. One without any shares those of the one before.
OF_A_CHARGER = {
    "held_v": "the voltage loop lets the current rise only as far as should bring the voltage to this",
    "cold_siemens": "the least current that raises the voltage by a volt in one step",
    "test_scale_v": "a pause tests a voltage whose repeats exceed 1 plus its finest change over this",
    "stuck_drop_v": "it is stuck if it stays the same in a pause that could lower it by this much",
    "current_fading": "the share of each new current in its fading mean",
    "most_steps": "the safety timer",
}
OF_ITS_HEAT = {
    "cut_off_c": "no current flows while the temperature is above this, with any rise that it may be hiding",
    "warm_siemens": "COLD_SIEMENS holds at the temperature COLD_C, and this at WARM_C",
    "cold_c": "",
    "warm_c": "",
    "heat_fading": "the share of each new square of the current in its fading mean",
    "warming_a2": "once that mean is above this, the cell must have warmed by WARMED_K",
    "warmed_k": "",
    "stuck_rise_k": "a temperature is stuck if it stays the same while that mean predicts this rise",
}
OF_ITS_END = {
    "charged_per_mean_a": "the charge is estimated by these weights: on the mean current, its root, and the entries",
    "charged_per_root_a": "",
}
AFTER_THE_WEIGHTS = {
    "least_steps": "the estimate counts only after so many steps",
    "nearly_charged": "above this estimate, the current grows by at most the factor LATE_GROWTH in a step",
    "late_growth": "",
    "steep_rise_v": "and it is halved where the voltage rises by this much on its own",
    "topping": "above this estimate, the voltage loop holds TOPPING_V",
    "topping_v": "",
    "halving": "and the current falls, to a half where the estimate is higher by this",
    "charged": "above this estimate, the charge is complete",
}


def described_for(sensing: Sensing) -> dict[str, str]:
    """The thresholds that this charger has, beside those of each reading."""
    charging = sensing.declared.charging
    assert charging
    weights = {f"charged_per_{name}": "" for name in charging.signs_of_charge}
    found = OF_A_CHARGER | (OF_ITS_HEAT if charging.max_temperature_c is not None else {})
    return found | (OF_ITS_END | weights | AFTER_THE_WEIGHTS if weights else {})


def supervisor_for(sensing: Sensing, thresholds: Mapping[str, float]) -> Supervisor:
    return (ChargerSupervisor if sensing.declared.charging else Supervisor)(sensing, thresholds)


class ChargerSupervisor(Supervisor):
    def __init__(self, sensing: Sensing, thresholds: Mapping[str, float]) -> None:
        super().__init__(sensing, thresholds)
        charging, self.set = sensing.declared.charging, SimpleNamespace(**self.thresholds)
        assert charging
        self.voltage, self.signs = sensing.reading_index("voltage_v"), charging.signs_of_charge
        self.heat = None if charging.max_temperature_c is None else sensing.reading_index("temperature_c")
        self.first_range = [self._by_reading(ending) for ending in FIRST_READINGS]
        # The status where a measure passes the threshold of its name. The last that does counts.
        self.stops: dict[str, int] = {"most_steps": Reason.TIMED_OUT} | (
            {"charged": Reason.COMPLETE} if self.signs else {}
        )
        if self.heat is not None:
            code = self.codes[self.heat]
            self.stops |= {"warming_a2": code + Reason.NOT_WARMING, "stuck_rise_k": code + Reason.STUCK}
        self.stops["stuck_drop_v"] = self.codes[self.voltage] + Reason.STUCK

    def begin(self, now: np.ndarray, observed: np.ndarray) -> None:
        super().begin(now, observed)
        memory, count = self.memory, len(now)
        memory.steps, memory.mean_a, memory.mean_a2, memory.likely_c, memory.moved_a2 = np.zeros((5, count), F32)
        memory.ceiling_a, memory.topping_a = np.full((2, count), np.inf, F32)
        memory.first, (memory.topped, memory.climb_v) = now, np.zeros((2, count), F32)

    def siemens(self) -> np.ndarray:
        """At the last good temperature. Its square root is nearly linear in that."""
        set_ = self.set
        if self.heat is None:
            return set_.cold_siemens
        share = np.clip((self.memory.good[:, self.heat] - set_.cold_c) / (set_.warm_c - set_.cold_c), 0, 1)
        cold, warm = np.sqrt(set_.cold_siemens), np.sqrt(set_.warm_siemens)
        return (cold + share * (warm - cold)) ** 2

    def explained(self) -> np.ndarray:
        found = np.zeros_like(self.memory.good)
        found[:, self.voltage] = 2 * self._step_v()  # a small step meets more resistance than a large one
        return found

    def _step_v(self) -> np.ndarray:
        return (self.memory.action - self.memory.good_action) / self.siemens()

    def own_rise_v(self, now: np.ndarray, share: float = 1.0) -> np.ndarray:
        """Beyond this share of what a rise of the current could explain."""
        return now[:, self.voltage] - self.memory.good[:, self.voltage] - share * np.maximum(self._step_v(), 0)

    def stop(self, physical: np.ndarray, now: np.ndarray, is_good: np.ndarray) -> np.ndarray:
        stuck, measures, stop = super().stop(physical, now, is_good), self.measures(physical, now, is_good), 0
        for name, status in self.stops.items():
            stop = np.where(measures[name] > self.thresholds[name], status, stop)  # type: ignore[assignment]
        return np.where(stuck > 0, stuck, stop)

    def measures(self, physical: np.ndarray, now: np.ndarray, is_good: np.ndarray) -> dict[str, np.ndarray]:
        """By the name of the threshold that each must stay below. `moved_a2` is from when the heat last changed."""
        memory, set_, current_a = self.memory, self.set, self.memory.action
        is_same, memory.steps = now[:, self.voltage] == memory.good[:, self.voltage], memory.steps + 1
        memory.mean_a = memory.mean_a + set_.current_fading * (current_a - memory.mean_a)
        climb_v = np.maximum(self.own_rise_v(now, 0.5) - 2 * self.resolutions[self.voltage], 0)
        memory.climb_v = np.where(is_good, climb_v, memory.climb_v)  # the voltage loop expects it to go on
        found = {"most_steps": memory.steps, "stuck_drop_v": (is_same & (current_a <= 0)) * -self._step_v()}
        if self.heat is not None:
            memory.mean_a2 = memory.mean_a2 + set_.heat_fading * (current_a * current_a - memory.mean_a2)
            memory.moved_a2 = np.where(is_good & (memory.repeats[:, self.heat] == 0), memory.mean_a2, memory.moved_a2)
            warmed_k = now[:, self.heat] - memory.first[:, self.heat]
            found["warming_a2"] = np.where(warmed_k < set_.warmed_k, memory.mean_a2, 0)
            found["stuck_rise_k"] = predicted_rise_k(warmed_k, memory.mean_a2, memory.moved_a2, set_.warming_a2)
            memory.likely_c = np.where(
                is_good, now[:, self.heat] + np.maximum(found["stuck_rise_k"], 0), memory.likely_c
            )
        if self.signs:
            total = set_.charged_per_mean_a * memory.mean_a + set_.charged_per_root_a * np.sqrt(memory.mean_a)
            for name in self.signs:
                total = total + self.thresholds[f"charged_per_{name}"] * physical[:, self.sensing.names.index(name)]
            found["charged"] = np.where(is_good & (memory.steps > set_.least_steps), total, -np.inf)
            self._top_off(found["charged"], self.own_rise_v(now), is_good)
        return found

    def _top_off(self, estimate: np.ndarray, rise_v: np.ndarray, is_good: np.ndarray) -> None:
        """The agent has met nothing beyond its goal, and an LFP cell's voltage leaps when it is nearly full."""
        memory, set_ = self.memory, self.set
        is_late = estimate > set_.nearly_charged
        ceiling_a = set_.late_growth * np.minimum(memory.ceiling_a, np.maximum(memory.action, memory.mean_a))
        ceiling_a = np.where(rise_v > set_.steep_rise_v, ceiling_a / 2, ceiling_a) + self._least_step_a()
        memory.ceiling_a = np.where(is_late, ceiling_a, np.where(is_good, np.inf, memory.ceiling_a))
        memory.topping_a = np.where(is_late & (memory.topped == 0), memory.mean_a, memory.topping_a)
        memory.topped = np.where(is_late, np.maximum(memory.topped, estimate - set_.topping), memory.topped)

    def _least_step_a(self) -> np.ndarray:
        return self.resolutions[self.voltage] * self.siemens()

    @np.errstate(all="ignore")
    def restrain(self, actions: np.ndarray) -> np.ndarray:
        memory, set_, repeats = self.memory, self.set, self.memory.repeats[:, self.voltage]
        patience = 1 + memory.finest[:, self.voltage] / set_.test_scale_v
        pause = ((repeats > patience) & (memory.action > 0)) * (self.codes[self.voltage] + Reason.STUCK)
        if self.heat is not None:
            pause = np.where(memory.likely_c > set_.cut_off_c, self.codes[self.heat] + Reason.TOO_HOT, pause)
        memory.status = np.where(memory.status == 0, -pause, memory.status)
        held_v = np.where(memory.topped > 0, set_.topping_v, set_.held_v) if self.signs else set_.held_v
        room_v = held_v - memory.good[:, self.voltage] - memory.climb_v
        steep_v = 3 * room_v + 4 * self.resolutions[self.voltage]  # a cell may take three times the least current
        most_a = memory.action + np.minimum(room_v, steep_v) * self.siemens()
        if self.signs:
            topping_a = np.where(memory.topped > 0, memory.topping_a / (1 + memory.topped / set_.halving), np.inf)
            most_a = np.minimum(most_a, np.minimum(memory.ceiling_a, topping_a))
        blind_a = memory.mean_a + self._least_step_a()
        most_a = np.maximum(np.where(2 * repeats > patience, np.minimum(most_a, blind_a), most_a), 0)
        (middle, half), actions = self.sensing.task.action_scale[:, 0], np.array(actions, F32)
        actions[:, 0] = np.minimum(actions[:, 0], (most_a - middle) / half)
        return super().restrain(actions)


def predicted_rise_k(warmed_k: np.ndarray, mean_a2: np.ndarray, moved_a2: np.ndarray, warming_a2: float) -> np.ndarray:
    """Since the temperature last changed, if the cell goes on warming with the mean square of its current."""
    # Early on, the rise is mostly noise. The last term keeps that from being multiplied.
    return warmed_k * (mean_a2 - moved_a2) / (moved_a2 + warming_a2 / 4)
