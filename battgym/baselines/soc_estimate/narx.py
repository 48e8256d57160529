"""The agent narx of BattSOC-Estimate-v0 (Tudoroiu et al. 2023, section 3.2.1)."""

from typing import Any

import numpy as np

from battgym.agents.agent import Agent
from battgym.errors import InputError
from battgym.models.combined_cell import combined_cell
from battgym.surrogates.networks import Narx
from battgym.surrogates.shipped import load_fitting
from battgym.tasks.soc_estimate import DT_S, SocEstimation

ESTIMATOR_INPUTS = ("observed_current_a", "observed_voltage_v")
FIRST_GUESS = {"soc": 0.5}


class NarxEstimator(Agent):
    """A NARX in closed loop: it feeds back its own estimates, from a first guess of 50%, and never sees the truth."""

    def __init__(self, task: SocEstimation, model: Any = None) -> None:
        if model is None and not np.array_equal(task.cell.table, combined_cell().table):
            raise InputError(
                f"the shipped narx knows only the task's own cell, not {task.cell.name!r}: use ekf, or give model=, "
                f"from Narx.fit(traces, {ESTIMATOR_INPUTS}, 'soc', start={FIRST_GUESS})"
            )
        self.task = task
        self.model = load_fitting("soc/narx" if model is None else model, Narx, DT_S, ESTIMATOR_INPUTS, ["soc"])
        self.taken = [ESTIMATOR_INPUTS.index(name) for name in self.model.inputs]
        self.reset()

    def reset(self) -> None:
        self.estimates = [FIRST_GUESS["soc"]] * self.model.delays
        self.readings: list[float] = []

    def act(self, observation: np.ndarray) -> np.ndarray:
        seen = self.task.decode(observation)
        now = [seen[k] for k in self.taken]
        self.readings = now + self.readings[: -len(now)] if self.readings else now * self.model.delays
        soc = min(max(self.model.step(np.array(self.estimates + self.readings))[0], 0.0), 1.0)
        self.estimates = [soc, *self.estimates[:-1]]
        return self.task.encode(soc)
