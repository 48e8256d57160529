"""narma-l2: the controller of Tudoroiu et al. (2023), which inverts a learned model, in the place of the PI loop."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from battgym.agents.batches import Seen
from battgym.baselines.motor_shaft.cascade import Cascade, lag
from battgym.baselines.motor_shaft.controller import within
from battgym.models.two_mass import RATED_NM_PER_A
from battgym.surrogates.networks import NarmaL2
from battgym.surrogates.shipped import load_fitting
from battgym.tasks.motor_shaft import DT_S, MotorShaft

# A command takes more than one step to show in the measured speed, so a step of the model spans several.
STRIDE = 4
DRIVE_INPUTS, DRIVE_OUTPUTS = ("observed_command_a",), ("observed_motor_rad_s",)
_LEAST_G = 0.01  # in rad/s for each ampere; a fifth of the bare motor's


class NarmaL2Drive(Cascade):
    """u = (wanted − f) / g, where the wanted speed closes `closing_share` of the error in a step of the model.

    One network serves all loads. It must tell them apart by the last few readings of the motor's speed.
    """

    takes_gains_by_episode = True
    positive = (*Cascade.positive, "path_lag_s", "closing_share", "slope_share")
    _at_rest = (*Cascade._at_rest, "lagged_rad_s")

    def __init__(self, task: MotorShaft, model: Any = "shaft/narma-l2", **gains: float) -> None:
        self.model = load_fitting(model, NarmaL2, STRIDE * DT_S, DRIVE_INPUTS, DRIVE_OUTPUTS)
        super().__init__(task, **gains)

    def begin(self, seen: Seen) -> None:
        super().begin(seen)
        self.memory.past = np.zeros((len(seen.motor_rad_s), 2, STRIDE * self.model.delays))

    def torque_nm(self, seen: Seen, gains: SimpleNamespace, path_rad_s: np.ndarray, slope: np.ndarray) -> np.ndarray:
        memory, past = self.memory, self.memory.past
        past[..., 1:] = past[..., :-1]
        past[:, 0, 0], past[:, 1, 0] = seen.motor_rad_s, seen.command_a
        commands_a = past[:, 1, :-STRIDE].reshape(len(past), -1, STRIDE).mean(axis=2)
        f, g = self.model.f_and_g(np.hstack([past[:, 0, ::STRIDE], commands_a]))
        memory.lagged_rad_s = lag(memory.lagged_rad_s, path_rad_s, gains.path_lag_s)
        closing_rad_s = gains.closing_share * (memory.lagged_rad_s - seen.motor_rad_s)
        wanted_rad_s = seen.motor_rad_s + closing_rad_s + gains.slope_share * slope * STRIDE * DT_S
        return within(RATED_NM_PER_A * self.model.invert(f[:, 0], g[:, 0], wanted_rad_s, _LEAST_G), gains.most_nm)
