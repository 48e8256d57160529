"""How each of many episodes ended."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from battgym.agents.batches import EpisodeTotals
from battgym.agents.episode import Episode
from battgym.envs.task import Task


class Outcomes(NamedTuple):
    """Beside the totals, one entry for each episode."""

    totals: EpisodeTotals
    steps: np.ndarray
    shielded_steps: np.ndarray
    status: np.ndarray  # a supervisor's, or that of C, at the end
    cost_before_stop: np.ndarray  # these two hold only for an episode that was stopped under faults
    rooms_before_stop: np.ndarray  # only to the limits that a stop may miss

    @classmethod
    def of(cls, episode: Episode, task: Task) -> "Outcomes":
        steps, whole = len(episode.rewards), episode.trace
        # The last step is left out, since it bears the cost of a goal that was missed.
        end = min(int((whole.get("controller_status", np.zeros(steps)) <= 0).sum()), steps)
        trace = {name: values[1:end] for name, values in whole.items()}
        rooms = [np.min(each, initial=np.inf) for each in task.room(trace).values()]
        values = steps, int(np.sum(whole.get("shielded", 0))), episode.last_status, trace["cost"].sum(), rooms
        return cls(EpisodeTotals.of([episode], task), *(np.array([each]) for each in values))

    def of_episodes(self, chosen: np.ndarray) -> "Outcomes":
        return Outcomes(EpisodeTotals(*(each[chosen] for each in self.totals)), *(each[chosen] for each in self[1:]))

    @classmethod
    def joined(cls, parts: Iterable["Outcomes"]) -> "Outcomes":
        totals, *others = zip(*parts, strict=True)
        return cls(EpisodeTotals.joined(totals), *map(np.concatenate, others))
