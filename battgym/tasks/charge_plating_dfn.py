"""BattCharge-Plating-DFN-v0: the plating task with PyBaMM's Doyle-Fuller-Newman model as its plant."""

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from battgym.data.electrochemical.dfn import Dfn, shared_dfn
from battgym.envs.task import RUNNING, Record, Rules, Task
from battgym.errors import SolverError
from battgym.fingerprint import digest
from battgym.models.electrochemistry.ageing import aged
from battgym.models.electrochemistry.grid import MEANS, NODES
from battgym.models.jit import equation
from battgym.models.tables import Table
from battgym.tasks import charge_plating


@equation
def _step(episode: Record, config: Record, table: Table, action: tuple[float, ...]) -> float:
    return charge_plating.finish_step(episode, config, action[0], charge_plating.duration_s(episode, action[0]))


class PlatingDfn(charge_plating.Plating):
    """Charge a cell without plating lithium, on PyBaMM's Doyle-Fuller-Newman model (DFN) in place of the fast one.

    It keeps the fast task's `env_id`, so that the same agents and policies serve.
    """

    rules = Rules(charge_plating.start, _step, charge_plating.observe)

    def __init__(self, cell: Any = "lg-m50") -> None:
        super().__init__(cell)
        self.hidden = (*self.hidden, f"dfn_state:{self._dfn.size}")

    @property
    def _dfn(self) -> Dfn:
        return shared_dfn(self.source)

    @property
    def digest(self) -> str:
        return digest(f"DFN {super().digest}".encode())

    def scored_against(self) -> Task:
        fast = copy(self)
        fast.__class__ = charge_plating.Plating  # type: ignore[assignment]
        del fast.hidden
        return fast

    def outside_plant(self) -> Callable[[np.ndarray, np.ndarray], None]:
        return self._step_plants

    def _step_plants(self, episodes: np.ndarray, actions: np.ndarray) -> None:
        running = [
            (episode, float(action[0]))
            for episode, action in zip(episodes.view(np.recarray), actions, strict=True)
            if episode.status == RUNNING
        ]
        # All are solved before any is stored, so that a failure leaves the whole batch as it was.
        solved = [self._solve(*each) for each in running]
        for (episode, _), outputs in zip(running, solved, strict=True):
            episode.dfn_state[:], episode.voltage_v, episode.anode_v, episode.temperature_c = outputs

    def _solve(self, episode: Record, current_a: float) -> Any:
        plant, state = aged(episode), episode.dfn_state
        if episode.steps == 0:
            state = self._dfn.at_rest(plant, episode.state[MEANS], episode.state[MEANS + NODES - 1])
        try:
            return self._dfn.step(state, plant, current_a, charge_plating.duration_s(episode, current_a))
        except SolverError as error:
            raise SolverError(
                f"PyBaMM could not solve the DFN at {current_a:.3g} A after {episode.time_s:g} s, from "
                f"{episode.voltage_v:.3f} V and an anode at {1e3 * episode.anode_v:.0f} mV ({error}); the environment "
                "is unchanged: take a lower current, or reset"
            ) from error
