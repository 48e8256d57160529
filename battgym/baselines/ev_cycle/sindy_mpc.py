"""sindy-mpc: the thesis's predictive driver, on equations that were identified from data."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from battgym.baselines.ev_cycle.agents import Drive, Mpc
from battgym.baselines.surrogate_gains import counterpart_gains, keywords_of
from battgym.errors import InputError
from battgym.models.vehicle import PACK_V
from battgym.surrogates.shipped import load_fitting
from battgym.surrogates.sindy import Sindy
from battgym.tasks import ev_cycle
from battgym.tasks.trips.road import GRADE, PLANNED_SPEED


def vehicle_signals(thermal: bool) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Inputs and outputs of a model of the car. `per_kg` is one over the mass, in which the motion is polynomial."""
    inputs, outputs = ("traction_n", "brake_n", "grade", "per_kg"), ("speed_mps", "soc", "energy_wh")
    return ((*inputs, "cooling_w", "observed_ambient_c"), ("temperature_c", *outputs)) if thermal else (inputs, outputs)


def _sparse_drive(model: Sindy, now: Any, task: ev_cycle.CycleEnergy, grade: Any) -> tuple[Any, Sequence[Any]]:
    known = {**vars(now), "grade": grade, "per_kg": 1 / now.mass_kg, "observed_ambient_c": now.ambient_c}
    after = model.next_outputs({**known, "energy_wh": 0.0})
    now.position_m = now.position_m + 0.5 * (now.speed_mps + after["speed_mps"]) * ev_cycle.DT_S
    now.current_a = -after.pop("energy_wh") * 3600 / (PACK_V * ev_cycle.DT_S)
    now.force_n = now.traction_n - now.brake_n
    vars(now).update(after)
    return ev_cycle.judge(now, task.config)


@lru_cache(maxsize=8)
def _drive_on(model: Sindy) -> Drive:
    """One object for each model, since the compiled problem is cached by it."""
    return partial(_sparse_drive, model)


class SindyMpc(Mpc):
    """mpc, whose speed, energy, SOC and temperature over the horizon come from a SINDyC model."""

    def __init__(self, task: ev_cycle.CycleEnergy, model: Any = None, **gains: float) -> None:
        super().__init__(task, **counterpart_gains(task, "mpc", keywords_of(Mpc), gains))
        chosen = f"{'pack' if task.thermal else 'car'}/sindy" if model is None else model
        loaded = load_fitting(chosen, Sindy, ev_cycle.DT_S, *vehicle_signals(task.thermal))
        # A polynomial is not to be trusted far from its data.
        for name, column in (("speed_mps", PLANNED_SPEED), ("grade", GRADE)):
            most = np.abs(task.table[:, column]).max()
            fitted = np.abs(loaded.fitted_range(name)).max() if name in loaded.inputs + loaded.outputs else 0.0
            if most > 1.2 * fitted:
                raise InputError(
                    f"cycle {task.cycle.name!r} has {name} up to {most:.3g}, and the SINDyC model was fitted up to "
                    f"{fitted:.3g}: use mpc, or give a model= fitted to such trips"
                )
        self.model = _drive_on(loaded)
