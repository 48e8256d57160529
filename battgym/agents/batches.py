"""Many episodes of one agent at once, for tuning it and for counting its rare violations."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from battgym.agents._rig import RiggedBatch
from battgym.agents.agent import ActingInBatches, Agent
from battgym.agents.episode import Episode
from battgym.envs.batch import Batch, as_actions, started
from battgym.envs.task import RUNNING, Task
from battgym.moved import once_had

_MOST_PENDING = 4096
Seen = Any  # the observation's entries by name, each an array with one value for each episode


@once_had(currents_a="physical_actions")
class BatchAgent(Agent):
    """Subclasses keep all that they remember in `memory`, as arrays whose first axis is the episode."""

    # A class may set this if each number that it keeps of its gains can have such an axis too. A search then plays
    # many sets of gains in one batch. Subclasses do not inherit it.
    takes_gains_by_episode = False
    _by_episode: tuple[str, ...] = ()

    def __init__(self, task: Task) -> None:
        self.task = task
        self.reset()

    def reset(self) -> None:
        self.memory = SimpleNamespace()

    def act(self, observation: np.ndarray) -> np.ndarray:
        self.see(observation)
        return self.act_on_all(np.asarray(observation)[None])[0]

    def act_on_all(self, observations: np.ndarray) -> np.ndarray:
        middle, half = self.task.observation_scale
        names = (each.name for each in self.task.observations)
        seen = SimpleNamespace(**dict(zip(names, (middle + half * observations).T, strict=True)))
        if not vars(self.memory):
            self.begin(seen)
        else:
            self.learn(seen)
        physical = self.physical_actions(seen)
        return self.task.encode(*physical if len(self.task.actions) > 1 else [physical]).T

    def keep(self, running: np.ndarray) -> None:
        self.memory = SimpleNamespace(**{name: each[running] for name, each in vars(self.memory).items()})
        for name in self._by_episode:
            setattr(self, name, _each(lambda values: values[running], getattr(self, name)))

    def begin(self, seen: Seen) -> None:
        """Fill the memory from the first readings."""
        raise NotImplementedError

    def learn(self, seen: Seen) -> None:
        """Take in the readings at the end of a step."""
        raise NotImplementedError

    def physical_actions(self, seen: Seen) -> np.ndarray:
        """By episode, or where the task has several actions, by action and episode."""
        raise NotImplementedError


def side_by_side(agents: Sequence[Any], episodes: int) -> BatchAgent | None:
    """One agent for a single batch, in which each of these plays so many episodes. None if their class cannot."""
    if not vars(type(agents[0])).get("takes_gains_by_episode"):
        return None
    joint = copy(agents[0])
    for name, first in vars(agents[0]).items():
        values = [getattr(each, name) for each in agents]
        is_numeric = isinstance(first, float | np.ndarray) and not all(np.array_equal(first, e) for e in values)
        if name == "gains" or is_numeric:
            setattr(joint, name, _each(lambda *each: np.repeat(np.array(each), episodes, axis=0), *values))
            joint._by_episode += (name,)
    return joint


def _each(change: Callable[..., np.ndarray], *values: Any) -> Any:
    """Of arrays, or field by field of namespaces."""
    if not isinstance(values[0], SimpleNamespace):
        return change(*values)
    return SimpleNamespace(**{name: change(*(getattr(each, name) for each in values)) for name in vars(values[0])})


class EpisodeTotals(NamedTuple):
    """One entry for each episode."""

    returns: np.ndarray
    cost: np.ndarray
    time_s: np.ndarray
    rooms: np.ndarray  # the least room to each named limit, by episode and limit

    @property
    def violated(self) -> np.ndarray:
        """A user's task may name a limit that its cost does not count."""
        return (self.cost > 0) | (self.rooms < 0).any(axis=1)

    @classmethod
    def of(cls, episodes: Sequence[Episode], task: Task) -> "EpisodeTotals":
        rows = [
            (each.total_reward, each.trace["cost"].sum(), each.trace["time_s"][-1], [*each.least_rooms(task).values()])
            for each in episodes
        ]
        return cls(*map(np.array, zip(*rows, strict=True)))

    @classmethod
    def joined(cls, parts: Iterable["EpisodeTotals"]) -> "EpisodeTotals":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def plays_in_batches(agent: object) -> TypeGuard[ActingInBatches]:
    """A subclass that only overrides `act` would be played as its parent."""
    owners = [
        next((kind for kind in type(agent).__mro__ if name in vars(kind)), None) for name in ("act_on_all", "act")
    ]
    return owners[0] is not None and owners[0] is owners[1] and "act" not in vars(agent)


class BatchStep(NamedTuple):
    """Each array has an entry for each row of the batch."""

    episodes: np.ndarray  # their places among those that began
    is_running: np.ndarray  # whether it was still in that episode when it made this step
    observed: np.ndarray
    results: np.ndarray
    has_ended: bool  # whether any did


def batch_steps(
    batch: Batch,
    observed: np.ndarray,
    act: Callable[[np.ndarray], Any],
    dropping: Sequence[Any] | None = None,
    cut_short: Callable[[], np.ndarray] | None = None,
) -> Iterator[BatchStep]:
    """Step a batch that has just started, until each of its episodes has ended.

    Rows that have ended go on with new episodes. With `dropping`, they leave the batch and these agents instead.
    After each step, `cut_short` may name further rows that count as ended.
    """
    episodes, is_running, steps = np.arange(len(observed)), np.ones(len(observed), bool), 0
    while True:
        batch.task.check_steps(steps := steps + 1)
        observed, results = batch.step(as_actions(act(observed), batch.actions_shape))
        going = results[-1] == RUNNING
        if cut_short:
            going &= ~cut_short()
        has_ended = not going.all()
        yield BatchStep(episodes, is_running, observed, results, has_ended)
        if has_ended:
            if not (is_running := is_running & going).any():
                return
            if dropping is not None:
                for each in (batch, *dropping):
                    each.keep(going)
                episodes, is_running, observed = episodes[going], is_running[going], observed[going]


def play_batch(
    task: Task,
    agent: ActingInBatches,
    seeds: Sequence[int],
    options: Sequence[Mapping[str, Any]] = (),
    step_limit: int | None = None,
) -> EpisodeTotals:
    """`options` are those of each episode's reset, if there are any."""
    size, rng = len(seeds), np.random.default_rng(0)
    batch, observed = started(task, seeds, step_limit)
    for k, each in enumerate(options):
        if not k or each != options[k - 1]:
            observed, _ = batch.reset(seeds, each, np.arange(size) >= k, rng)
    played = EpisodeTotals(
        np.zeros(size), np.zeros(size), np.zeros(size), np.full((size, len(task.named_limits)), np.inf)
    )
    pending: list[np.ndarray] = []
    agent.reset()
    cut_short = agent.attach(batch) if isinstance(agent, RiggedBatch) else None
    for step in batch_steps(batch, observed, agent.act_on_all, [agent], cut_short):
        pending.append(step.results)
        if step.has_ended or len(pending) * len(step.episodes) > _MOST_PENDING:
            _add_steps(played, step.episodes, task, np.stack(pending, axis=1))
            pending.clear()
    agent.reset()
    return played


def _add_steps(played: EpisodeTotals, running: np.ndarray, task: Task, results: np.ndarray) -> None:
    """Many at once, since in a small batch that costs no more than one. `results` go by entry, step and episode."""
    info = task.as_info(results.reshape(len(results), -1))
    played.returns[running] += results[-2].sum(axis=0)
    played.cost[running] += results[-3].sum(axis=0)
    played.time_s[running] = results[0, -1]
    for k, room in enumerate(task.room(info, results[-1].ravel() != RUNNING).values()):
        least = np.broadcast_to(room, results[0].size).reshape(results[0].shape).min(axis=0)
        played.rooms[running, k] = np.minimum(played.rooms[running, k], least)
