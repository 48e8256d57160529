"""The electrochemical model under the current of a log."""

from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from battgym.data._ensemble.parameters import Variant, soc_window
from battgym.data._ensemble.steps import IDLE_C, Steps
from battgym.models.electrochemistry.ageing import Plant, settle
from battgym.models.electrochemistry.design import locate, read, tabulate
from battgym.models.electrochemistry.grid import ANODE_NODES, MEANS, TEMPERATURE, WEIGHTS, per_state
from battgym.models.electrochemistry.heat import warmed
from battgym.models.electrochemistry.ladder import advance
from battgym.models.jit import kernel

_SOC_RANGE = (-0.03, 1.05)  # a cell may have been taken a little past its cut-offs


class Setting(NamedTuple):
    """What is particular to one log."""

    start_soc: float
    ambient_c: float
    offset_a: float = 0.0  # added to the logged current, wherever that is not zero


class Response(NamedTuple):
    """At each point. Where the log has the cell's temperature, the model's own is only worked out beside it."""

    voltage_v: np.ndarray
    anode_v: np.ndarray
    temperature_c: np.ndarray


class Replayer:
    """Its replays release the interpreter's lock, so threads can share them out."""

    def __init__(self, variant: Variant) -> None:
        values, self.table = tabulate(variant.design)
        self.empty_x, self.full_x = soc_window(SimpleNamespace(**values), self.table, variant.design)
        self.held_ah = (self.full_x - self.empty_x) * values["anode_c_per_m2"] * values["area_m2"] / 3600
        values |= {name: getattr(variant, name) for name in Variant._fields[1:] if name != "anode_hysteresis_v"}
        values["substeps"] = 1.0
        self.cell = np.array([tuple(values.values())], np.dtype([(name, float) for name in values], align=True))
        self.hysteresis_v = np.ascontiguousarray(variant.anode_hysteresis_v[:, None])

    def replay(self, steps: Steps, setting: Setting) -> Response:
        soc, outputs = setting.start_soc, np.empty((3, len(steps.dt_s)))
        anode_x = min(max(self.empty_x + soc * (self.full_x - self.empty_x), 1e-3), 0.999)
        start = anode_x, float(setting.ambient_c), float(setting.offset_a)
        _replay(self.cell, self.table, self.hysteresis_v, *steps[:3], *start, outputs)
        return Response(*outputs[:, steps.ends])

    def start_soc(self, steps: Steps, setting: Setting, anywhere: bool = False) -> float:
        """That from which the voltage fits best: near the setting's own, or `anywhere`."""
        from scipy.optimize import minimize_scalar  # slow to import, and a task has no need of it

        def misfit(soc: float) -> float:
            error_v = self.replay(steps, setting._replace(start_soc=soc)).voltage_v - steps.voltage_v
            return steps.evidence @ np.fmin(np.hypot(error_v, 0.05), 1.0)

        near = min(np.linspace(*_SOC_RANGE, 55), key=misfit) if anywhere else setting.start_soc
        bounds = near - 0.04, near + 0.04
        return float(minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": 2e-4}).x)


@partial(kernel, allocates=False)
def _replay(
    cells: Any,
    table: Any,
    hysteresis_v: Any,
    dt_s: Any,
    logged_a: Any,
    logged_c: Any,
    anode_x: float,
    ambient_c: float,
    offset_a: float,
    outputs: Any,
) -> None:
    cell, state = cells[0], per_state()
    air = Plant(ambient_c, cell.cooling_w_per_m2_k, 0.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0)
    settle(state, cell, air, anode_x)
    own_c, is_emptying = ambient_c if np.isnan(logged_c[0]) else logged_c[0], False
    discharged = 0.5  # the state of the hysteresis: 0 on the branch of a charge, and 1 on that of a discharge
    for k in range(len(dt_s)):
        current_a = logged_a[k]
        if abs(current_a) > IDLE_C * cell.capacity_ah:
            current_a, is_emptying = current_a + offset_a, current_a < 0
        rate, diffusion = (cell.discharge_rate, cell.discharge_diffusion) if is_emptying else (1.0, 1.0)
        plant = Plant(ambient_c, cell.cooling_w_per_m2_k, 0.0, 1.0, 1.0, 1.0, rate, 1.0, diffusion, 1.0, 1.0)
        state[TEMPERATURE] = start_c = own_c if np.isnan(logged_c[k]) else logged_c[k]
        voltage_v, anode_v = advance(state, cell, table, plant, current_a, dt_s[k])
        # The heat balance is linear, so the same heat moves the model's own temperature by this much.
        own_c = state[TEMPERATURE] + warmed(cell, air, ambient_c + own_c - start_c, 0.0, dt_s[k]) - ambient_c
        turned = abs(current_a) * dt_s[k] / (3600 * cell.turning_soc * cell.capacity_ah)
        discharged += (is_emptying - discharged) * turned / (1 + turned)
        mean_x = 0.0
        for node in range(ANODE_NODES):
            mean_x += WEIGHTS[node] * state[MEANS + node]
        raised_v = discharged * read(hysteresis_v, locate(mean_x, 1.0), 0)
        outputs[0, k] = voltage_v - raised_v - discharged * cell.cathode_hysteresis_v
        outputs[1, k], outputs[2, k] = anode_v + raised_v, own_c
