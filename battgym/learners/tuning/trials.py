"""Playing an agent with trial gains, and keeping count of what that costs."""

import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from battgym.agents.agent import task_of
from battgym.agents.batches import EpisodeTotals, play_batch, plays_in_batches, side_by_side
from battgym.envs.single import TaskEnv
from battgym.errors import InputError
from battgym.learners.tuning.linear import Trial
from battgym.learners.tuning.space import Space
from battgym.players import Player
from battgym.players._spec import AgentLike

_CHUNK = 2048  # episodes between two looks at the clock


class Trials:
    """Gains are points of `space`, and episodes are counted from `first_seed`. `before_each` batch may raise."""

    def __init__(self, env: Any, space: Space, make: Callable[[dict[str, Any]], AgentLike], first_seed: int) -> None:
        self.env, self.task, self.space, self.make, self.first_seed = env, task_of(env), space, make, first_seed
        self.is_batched = plays_in_batches(agent := make(space.start))
        self.is_joint = self.is_batched and side_by_side([agent], 1) is not None
        self.spare_env = cache(partial(TaskEnv, self.task))
        self.before_each: Callable[[], None] = lambda: None
        self.costs: list[tuple[int, int, float]] = []  # of each batch: its episodes, steps and seconds
        env.reset(seed=0)  # compiles before the clock starts

    def is_valid(self, point: np.ndarray) -> bool:
        try:
            self.make(self.space.gains_at(point))
        except ValueError:
            return False
        return True

    def bounds(self, point: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """How far each gain may rise and fall: within its range, and as far as the agent itself takes it."""
        bounds = np.clip([self.space.high - point, point - self.space.low], 0, reach)
        for sign, row in zip((1, -1), bounds, strict=True):
            if not self.is_valid(point + sign * row):
                row *= [self.is_valid(point + sign * each) for each in np.diag(row)]
        return bounds

    def at(self, point: np.ndarray, episodes: np.ndarray) -> Trial:
        return self._trial(self.make(self.space.gains_at(point)), episodes, _CHUNK if self.is_batched else 1)

    def at_each(self, points: Sequence[np.ndarray], episodes: np.ndarray) -> list[Trial]:
        if not self.is_joint:
            return [self.at(each, episodes) for each in points]
        size, agents = len(episodes), [self.make(self.space.gains_at(each)) for each in points]
        together = self._trial(side_by_side(agents, size), np.tile(episodes, len(agents)), size * len(agents))
        return [together.of(np.arange(size) + k * size) for k in range(len(agents))]

    def _trial(self, agent: Any, episodes: np.ndarray, chunk: int) -> Trial:
        seeds, parts = (self.first_seed + episodes).tolist(), []
        for first in range(0, len(seeds), chunk):
            self.before_each()
            began_s = time.perf_counter()
            played, steps = self.play(agent, seeds[first : first + chunk])
            self.costs.append((len(played.cost), steps, time.perf_counter() - began_s))
            parts.append(played)
        played, units = EpisodeTotals.joined(parts), [each.unit for each in self.task.named_limits]
        if not np.isfinite(played.returns).all():
            raise InputError(f"{self.task.env_id} gave a reward that is NaN or infinite")
        # Without named limits, only the cost shows how far an episode is past one, and nothing how near.
        rooms = np.minimum(played.rooms / units, 1e3) if units else np.where(played.cost, -played.cost, 1)[:, None]
        return Trial(episodes, -played.returns - self.task.config.penalty * played.cost, rooms.T)

    def play(self, agent: AgentLike, seeds: Sequence[int]) -> tuple[EpisodeTotals, int]:
        """With the steps that it took."""
        if self.is_batched:
            counted = _Counted(agent)
            return play_batch(self.task, counted, seeds), counted.steps
        player = Player(agent, self.env, self.spare_env, is_seeded=True)
        episodes = [player.play(seed) for seed in seeds]
        return EpisodeTotals.of(episodes, self.task), sum(len(each.rewards) for each in episodes)


class _Counted:
    def __init__(self, agent: Any) -> None:
        self.agent, self.reset, self.keep, self.steps = agent, agent.reset, agent.keep, 0

    def act_on_all(self, observations: np.ndarray) -> np.ndarray:
        self.steps += len(observations)
        return self.agent.act_on_all(observations)
