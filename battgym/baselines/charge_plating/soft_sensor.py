"""Riding the plating limit with no physics: a NARX network stands in for a sensor of the anode's potential."""

from typing import Any

import numpy as np

from battgym.baselines.charge_plating.charger import GuardedCharger, Seen
from battgym.baselines.charge_plating.riding import largest_current
from battgym.baselines.task_baselines import shipped_folder
from battgym.data.electrochemical.parameters import Source
from battgym.errors import InputError, number_in
from battgym.surrogates.networks import Narx
from battgym.surrogates.shipped import load_fitting
from battgym.tasks.charge_plating import DT_S, Plating

MODEL_FILE = shipped_folder(Plating.env_id) / "soft-sensor.npz"
# The coming step's current, then what the charger has read before that step.
READINGS = ("voltage_v", "temperature_c", "charge_ah", "first_voltage_v")
INPUTS, OUTPUTS = ("current_a", *(f"earlier_{name}" for name in READINGS)), ("squashed_anode_v",)
_SQUASH_V, _OPENING_S = 0.08, 90.0


def squashed(anode_v: Any) -> Any:
    """The same near zero, and bounded far from it, where a fit would waste its weights."""
    return _SQUASH_V * np.tanh(anode_v / _SQUASH_V)


class NarxMpc(GuardedCharger):
    """Keeps the network's next output `anode_margin_v` above zero. It runs free: no true potential is ever fed back.

    `opening_margin_v` more fades over the first minutes, in which the readings have yet to reveal the cell.
    """

    def __init__(
        self,
        task: Plating,
        anode_margin_v: float = 0.015,
        opening_margin_v: float = 0.0,
        model: Any = None,
        **loops: float,
    ) -> None:
        super().__init__(task, **loops)
        if model is None and task.source != Source("lg-m50"):
            raise InputError("the shipped soft sensor is of the cell 'lg-m50': give model= too, fitted to this cell")
        self.margin_v = number_in("anode_margin_v", anode_margin_v, -0.05, 0.05)
        self.opening_v = number_in("opening_margin_v", opening_margin_v, 0, 0.05)
        self.model = load_fitting(MODEL_FILE if model is None else model, Narx, DT_S, INPUTS, OUTPUTS)
        if self.model.inputs != INPUTS:
            raise InputError(f"a soft sensor must take inputs={INPUTS}, not {self.model.inputs}")

    def begin(self, seen: Seen) -> None:
        super().begin(seen)
        self.memory.outputs = np.full((len(seen.voltage_v), self.model.delays), _SQUASH_V)
        self.memory.inputs = np.tile(_inputs(seen), self.model.delays)

    def learn(self, seen: Seen) -> None:
        super().learn(seen)
        memory = self.memory
        memory.inputs[:, 0] = seen.current_a
        estimate = np.clip(self.model.step(np.hstack([memory.outputs, memory.inputs])), *self.model.output_limits)
        memory.outputs = np.hstack([estimate, memory.outputs[:, :-1]])
        memory.inputs = np.hstack([_inputs(seen), memory.inputs[:, : -len(INPUTS)]])

    def wanted_a(self, seen: Seen, most_a: np.ndarray) -> np.ndarray:
        regressors = np.hstack([self.memory.outputs, self.memory.inputs])
        margin_v = self.margin_v + self.opening_v * np.exp(-np.maximum(seen.time_s, 0) / _OPENING_S)

        def room_v(rows: np.ndarray, current_a: np.ndarray) -> np.ndarray:
            regressors[rows, self.model.delays] = current_a
            return self.model.step(regressors[rows])[:, 0] - margin_v[rows]

        return largest_current(room_v, seen.current_a, most_a, 1e-4)


def _inputs(seen: Seen) -> np.ndarray:
    return np.column_stack([seen.current_a, *(getattr(seen, name) for name in READINGS)])
