"""BattCharge-Plating-DFN-v0: the plating task with PyBaMM's Doyle-Fuller-Newman model as its plant."""

from collections.abc import Callable
from copy import copy
from functools import lru_cache
from typing import Any

import numpy as np

from battgym.data.electrochemical.dfn import Dfn, shared_dfn
from battgym.data.electrochemical.parameters import Source, ensemble_of, member_source
from battgym.envs.task import RUNNING, Record, Rules, Task
from battgym.errors import SolverError
from battgym.fingerprint import digest
from battgym.models.electrochemistry.ageing import aged
from battgym.models.electrochemistry.grid import MEANS, NODES
from battgym.models.jit import equation
from battgym.models.tables import Table
from battgym.progress import Activity
from battgym.tasks import charge_plating


@equation
def _step(episode: Record, config: Record, table: Table, action: tuple[float, ...]) -> float:
    return charge_plating.finish_step(episode, config, action[0], charge_plating.duration_s(episode, action[0]))


@lru_cache(maxsize=128)  # a batch plays all members at once
@Activity("building PyBaMM's DFN for a member of the ensemble")
def _member_dfn(source: Source, member: int) -> Dfn:
    return Dfn(member_source(source, min(member, len(ensemble_of(source).members))))


class PlatingDfn(charge_plating.Plating):
    """Charge a cell without plating lithium, on PyBaMM's Doyle-Fuller-Newman model (DFN) in place of the fast one.

    It keeps the fast task's `env_id`, so that the same agents and policies serve.
    """

    rules = Rules(charge_plating.start, _step, charge_plating.observe)
    _ensemble_rules = rules._replace(start=charge_plating.Plating._ensemble_rules.start)

    def __init__(
        self,
        cell: Any = "lg-m50",
        max_temperature_c: float | None = None,
        max_rate_c: float | None = None,
        max_voltage_v: float | None = None,
    ) -> None:
        super().__init__(cell, max_temperature_c, max_rate_c, max_voltage_v)
        self.hidden = (*self.hidden, f"dfn_state:{self._dfn_of(0).size}")

    def _dfn_of(self, member: int) -> Dfn:
        return _member_dfn(self.source, member) if self.source.ensemble else shared_dfn(self.source)

    @property
    def digest(self) -> str:
        return digest(f"DFN {super().digest}".encode())

    def scored_against(self) -> Task:
        fast = copy(self)
        fast.__class__ = charge_plating.Plating  # type: ignore[assignment]
        del fast.hidden
        if self.source.ensemble:
            fast.rules = fast._ensemble_rules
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
        plant, state, dfn = aged(episode), episode.dfn_state, self._dfn_of(int(getattr(episode, "member", 0)))
        if episode.steps == 0:
            state = dfn.at_rest(plant, episode.state[MEANS], episode.state[MEANS + NODES - 1])
        try:
            return dfn.step(state, plant, current_a, charge_plating.duration_s(episode, current_a))
        except SolverError as error:
            raise SolverError(
                f"PyBaMM could not solve the DFN at {current_a:.3g} A after {episode.time_s:g} s, from "
                f"{episode.voltage_v:.3f} V and an anode at {1e3 * episode.anode_v:.0f} mV ({error}); the environment "
                "is unchanged: take a lower current, or reset"
            ) from error
