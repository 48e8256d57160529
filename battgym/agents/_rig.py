"""What stands between an agent and the plant, for a batch of episodes: faults, a supervisor and a shield."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from battgym.agents._gated_policy import GatedPolicy
from battgym.agents._supervisor import Supervisor
from battgym.agents.agent import ActingInBatches
from battgym.envs._faults import Failing, Fault
from battgym.envs._sensing import Sensing
from battgym.envs.batch import Batch, as_actions
from battgym.errors import ActionError

_SETTLING_STEPS = 10


class Rig:
    """Readings pass the faults and then the supervisor. Actions pass the shield and then the supervisor."""

    def __init__(
        self,
        shield: Any = None,
        supervisor: Supervisor | None = None,
        sensing: Sensing | None = None,
        faults: Sequence[Fault] = (),
    ) -> None:
        self.shield, self.supervisor, self.sensing, self.faults = shield, supervisor, sensing, faults
        self.failing: Failing | None = None
        self.stepped_in: Any = False  # whether the shield changed each episode's last action
        self.must_restart = False
        self.is_over = False  # whether the supervisor had stopped all episodes before this step

    def begin(self, batch: Batch | None = None) -> None:
        """Faults need the batch that is played."""
        if self.faults:
            assert self.sensing and batch
            self.batch, self.failing = batch, Failing(self.sensing, self.faults, len(batch.rows))
        self._reset()

    def _reset(self) -> None:
        for each in filter(None, (self.shield, self.supervisor)):
            each.reset()

    def keep(self, running: np.ndarray) -> None:
        for each in filter(None, (self.shield, self.supervisor, self.failing)):
            each.keep(running)

    def see(self, observed: np.ndarray) -> np.ndarray:
        """What the agent gets. If `must_restart` is then true, the caller resets the agent first."""
        if self.failing:
            self.must_restart = self.failing.restarts(self.batch)
            if self.must_restart:
                self._reset()
            observed = self.failing.seen(self.batch, observed)
        self.is_over = bool(self.supervisor and (self.supervisor.status > 0).all())
        if not self.is_over:
            self.seen = self.supervisor.screen(observed) if self.supervisor else observed
        return self.seen.copy()  # the shield must see the readings, whatever the agent does to them

    def pass_on(self, actions: Any, agent: object = None) -> np.ndarray:
        if self.supervisor and self.is_over:
            actions, self.stepped_in = self.supervisor.safe_actions(), False
        else:
            actions = self._guarded(actions, agent)
        if self.failing:
            self.failing.take(as_actions(actions, self.batch.actions_shape))
        return actions

    def _guarded(self, actions: Any, agent: object) -> np.ndarray:
        if self.supervisor:
            actions = as_actions(actions, (len(self.seen), len(self.supervisor.sensing.idle)))
            actions[self.supervisor.status > 0] = 0.0  # the agent no longer counts
            if not np.isfinite(actions).all():
                raise ActionError(f"a supervisor takes finite actions, not {actions!r}")
        if self.shield:
            actions, self.stepped_in = self.shield.guard(self.seen, actions)
        if self.supervisor:
            actions = self.supervisor.restrain(np.clip(actions, -1, 1))
            self.tell(actions, agent)
        return actions

    def status(self, agent: object) -> Any:
        """The supervisor's, or else that of a controller in C."""
        return self.supervisor.status if self.supervisor else getattr(agent, "_status", 0)

    def tell(self, taken: np.ndarray, agent: object) -> None:
        """Whatever reads its own last action must read the one that was taken."""
        if isinstance(last := self.shield or agent, GatedPolicy):
            last.remember(last._rescaling.own_action(taken) if last._rescaling else taken)
        if self.supervisor:
            self.supervisor.remember(taken)


class RiggedBatch:
    """An agent in its rig, for `play_batch`. It keeps a tally for each episode."""

    def __init__(self, agent: ActingInBatches, rig: Rig) -> None:
        self.agent, self.rig = agent, rig
        self.batch: Batch | None = None
        self.running: np.ndarray | None = None

    def reset(self) -> None:
        self.agent.reset()
        self.running = None

    def attach(self, batch: Any) -> Callable[[], np.ndarray] | None:
        """It returns which episodes need not go on. Under faults, a charger that has stopped would idle for hours."""
        self.batch, sensing = batch, self.rig.sensing
        is_brief = self.rig.faults and sensing and sensing.declared.charging
        return (lambda: self.stopped_steps[self.running] > _SETTLING_STEPS) if is_brief else None

    def keep(self, running: np.ndarray) -> None:
        assert self.running is not None
        self.running = self.running[running]
        self.agent.keep(running)
        self.rig.keep(running)

    def _begin(self, count: int) -> np.ndarray:
        self.rig.begin(self.batch)
        self.steps, self.shielded_steps, self.status, self.stopped_steps = np.zeros((4, count), int)
        self.cost_before_stop = np.zeros(count)
        self.rooms_before_stop = np.full((count, len(self.batch.task.named_limits) if self.batch else 0), np.inf)
        return np.arange(count)

    def _tally_last_step(self, running: np.ndarray) -> None:
        batch, counts = self.rig.batch, self.status[running] <= 0
        info = {name: batch.episodes[name] for name in batch.task.info_names}
        self.cost_before_stop[running] += counts * info["cost"]
        if self.rig.sensing and self.rig.sensing.declared.goals:
            for least, room in zip(self.rooms_before_stop.T, batch.task.room(info).values(), strict=True):
                least[running] = np.minimum(least[running], np.where(counts, room, np.inf))

    def act_on_all(self, observations: np.ndarray) -> np.ndarray:
        rig = self.rig
        if self.running is None:
            self.running = self._begin(len(observations))
        elif rig.faults:
            self._tally_last_step(self.running)
        seen = rig.see(observations)
        if rig.must_restart:
            self.agent.reset()
        actions, running = rig.pass_on(None if rig.is_over else self.agent.act_on_all(seen), self.agent), self.running
        self.status[running] = status = rig.status(self.agent)
        self.steps[running] += 1
        self.shielded_steps[running] += rig.stepped_in
        self.stopped_steps[running] += status > 0
        return actions
