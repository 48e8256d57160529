"""What a training run asks of an algorithm, and how it chooses among the policies that come of it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from battgym.agents.agent import Idle, task_of
from battgym.agents.batches import batch_steps, play_batch, plays_in_batches
from battgym.agents.policy import POLICY_FILE, Policy, load_policy
from battgym.agents.seeds import SELECTION_SEEDS
from battgym.baselines.catalog import build_agent
from battgym.baselines.task_baselines import shipped_folder, shipped_place
from battgym.envs.batch import started
from battgym.errors import InputError
from battgym.files import read_json

BASELINE_FILE = "baseline.json"
_WORTH_PLAYING_S = 30.0  # a shorter run should not wait ten seconds for its baseline


class Learner:
    """A subclass starts anew in `start`, or goes on in `load` from what `save` wrote into the run's folder."""

    checkpoint_files: ClassVar[tuple[str, ...]]  # a run can be resumed if one of the name "checkpoint" is there
    policy_file: ClassVar[str] = POLICY_FILE
    open_policy: Callable[[Path], Any] = staticmethod(load_policy)
    validations: ClassVar[int] = 20  # in a run
    steps = 0  # of the environment, so far

    @property
    def supersedes(self) -> bool:
        """Whether its present policy replaces this run's earlier ones, even if those validated better."""
        return False

    def __init__(
        self, env_id: str, algo: str, settings: dict[str, Any], keywords: dict[str, Any], seed: int, threads: int
    ) -> None:
        self.env_id, self.algo, self.settings, self.keywords = env_id, algo, settings, keywords
        self.seed, self.threads = seed, threads
        self.task = task_of(gym.make(env_id, **keywords))
        # Validating on a slow plant would take far longer than the training, so its fast model does that.
        self.quick_id = env_id if self.task.scored_against() is self.task else self.task.env_id
        is_slow = self.quick_id == env_id and self.task.outside_plant()
        self.selection_seeds = SELECTION_SEEDS[:8] if is_slow else SELECTION_SEEDS

    def start(self) -> None:
        raise NotImplementedError

    def load(self, folder: Path) -> None:
        raise NotImplementedError

    def save(self, folder: Path, is_best: bool) -> None:
        raise NotImplementedError

    def learn(self, progress: Callable[[], float]) -> None:
        """Call `progress` after each bit of work, until it reaches 1. It may validate and save."""
        raise NotImplementedError

    def policy(self) -> Any:
        """A `Policy`, or whatever else has its `about` and `save`."""
        raise NotImplementedError

    def validate(self, policy: Any) -> tuple[np.ndarray, np.ndarray]:
        """The loss of each selection episode, and whether it broke a limit."""
        losses, costs = np.zeros((2, len(self.selection_seeds)))
        for running, _, reward, cost in self.steps_of(policy, self.selection_seeds):
            losses -= running * reward
            costs += running * cost
        return losses, costs > 0

    def baselines(self, spent_s: float) -> dict[str, float]:
        """For the curve of a run that took `spent_s`: a classical agent's validation loss, or that of doing nothing."""
        path = shipped_folder(shipped_place(self.task)) / BASELINE_FILE
        stored = read_json(path, "baseline", 1) if path.exists() and self.task.is_built_in else {}
        if stored and not self.keywords.get("max_episode_steps") and not self.task.outside_plant():
            loss = stored["loss_by_episodes"].get(str(len(self.selection_seeds)))
            if loss and stored["task_digest"] == self.task.digest:
                return {stored["agent"]: loss}
            with suppress(InputError):  # it may refuse this plant
                if spent_s > _WORTH_PLAYING_S and plays_in_batches(
                    agent := build_agent(stored["agent"], self.task, {})
                ):
                    played = play_batch(self.task, agent, self.selection_seeds)
                    return {f"{stored['agent']}, not retuned": safe_loss(-played.returns, played.violated)}
        weights = np.zeros((len(self.task.observations), len(self.task.actions)))
        try:
            loss = safe_loss(*Learner.validate(self, Policy([(weights, Idle(self.task).action)], ["Identity"], {})))
        except InputError:  # an idle episode of a user's task need not end
            return {}
        return {"idle": loss} if np.isfinite(loss) else {}

    def steps_of(self, policy: Policy, seeds: range) -> Iterator[tuple[np.ndarray, ...]]:
        """Play episodes side by side. For each step: which of them made it, and its observation, reward and cost."""
        task = self.task.scored_against() if self.quick_id != self.env_id else self.task
        policy.reset()
        for step in batch_steps(*started(task, seeds, self.keywords.get("max_episode_steps")), policy.act):
            yield step.is_running, step.observed, step.results[-2], step.results[-3]
        policy.reset()


def safe_loss(losses: np.ndarray, violated: np.ndarray) -> float:
    """What the safe score is about inversely proportional to, found without an oracle.

    It is the geometric mean of the losses, which like the score weighs episodes alike, over the share of safe episodes.
    """
    safe_share = max(1 - violated.mean(), 0.5 / len(violated))
    if (losses > 0).all():
        return float(np.exp(np.log(losses).mean()) / safe_share)
    return float(losses.mean() / safe_share if losses.mean() > 0 else losses.mean() * safe_share)
