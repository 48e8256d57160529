"""shield: it learns to predict the room to each limit, and then sets its margins. It never sees a reward."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from battgym.agents._gated_policy import GatedPolicy
from battgym.agents.agent import Idle
from battgym.agents.batches import play_batch
from battgym.agents.policy import Policy, described
from battgym.agents.seeds import first_training_episode
from battgym.agents.shield import GuardedLimits, Shield
from battgym.baselines.catalog import agent_kinds
from battgym.baselines.task_baselines import baselines_of
from battgym.control.gated import InputScaling, Shape
from battgym.envs.loop import whole_loop_for
from battgym.envs.task import Task
from battgym.errors import InputError, integer_in, number_in, unknown
from battgym.files import read_arrays, write_arrays
from battgym.learners.learner import Learner
from battgym.learners.shield.calibration import CAUTIOUS_MARGIN, margins_for, trial_episodes
from battgym.learners.shield.observer import Window, likelihood_gradients
from battgym.learners.shield.practice import Practice, Rooms
from battgym.learners.soap import Soap
from battgym.moved import once_had
from battgym.players._player import batch_agent
from battgym.players._shielding import ShieldedBatch

_INPUT_SCALING = InputScaling(6.0, 2.0)
_PRACTICE_MARGIN, _TRIAL_MARGIN = 2.6, 3.0  # in spreads. In practice it comes closer, to see the limits from both sides
_CALIBRATES_FROM = 0.9  # this share of the run on
_KIND = "shield-checkpoint"
CURVE_EPISODES = 48  # validation only draws the curve, since the last policy counts


@once_had(duty="guarded")
class ShieldLearner(Learner):
    checkpoint_files = ("checkpoint.npz",)

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        task, settings = self.task, self.settings
        self.guarded, self.step_limit = guarded_limits_of(task), self.keywords.get("max_episode_steps")
        whole_loop_for(task)  # refuses a plant that is too slow for this
        memory, width, self.size, self.window, self.lanes, self.passes = (
            integer_in(name, settings[name], 1, 4096)
            for name in ("memory", "width", "num_envs", "window", "batch_envs", "passes")
        )
        self.rate = number_in("soap_rate", settings["soap_rate"], 1e-9, 1)
        self.violation_rate = number_in("violation_rate", settings["violation_rate"], 1e-6, 0.5)
        self.shape = Shape(len(task.observations), len(task.actions), memory, width, width, False)
        self.rooms = Rooms(task, self.guarded, integer_in("lookahead", settings["lookahead"], 0, 1000))
        name = settings["guards"]
        if name is None and self.guarded.wanted is None:
            name = "es" if "es" in agent_kinds(task) else None
            if name is None:
                raise InputError(
                    f"{task.env_id} declares no wanted action: name the policy that the shield is to guard, with "
                    "the setting guards or the flag --guards"
                )
        self.agent = None if name is None else batch_agent("guards", name, task)
        self.selection_seeds = self.selection_seeds[:CURVE_EPISODES]
        self.start()
        self._study(self.practice.play(1, np.random.default_rng(0), True), self.practice.memory, 0.0)  # compiles

    def start(self) -> None:
        rng, width, count = np.random.default_rng(self.seed), self.shape.width, len(self.guarded.limits)
        trunk = GatedPolicy(
            self.shape, _INPUT_SCALING, self.shape.first_weights(rng), Idle(self.task).action.tolist(), {}
        )
        head = rng.normal(0, 0.3, (width, 2 * self.shape.actions + 1)), np.zeros((2 * count, width + 1))
        self.shield = Shield(trunk, head, self.guarded, [_PRACTICE_MARGIN] * count)
        self.soap, self.rounds = Soap([*self.shield.weights, *self.shield.head]), 0
        self.trials = np.zeros((2, count, 0))
        self.practice = Practice(self.shield, self.rooms, self.agent, self._seeds(0), self.step_limit)

    def load(self, folder: Path) -> None:
        arrays, saved = read_arrays(folder / self.checkpoint_files[0], _KIND, 1)
        self.soap.restore(arrays)
        self.practice.restore(arrays)
        self.trials, self.steps, self.rounds = arrays["trials"], saved["steps"], saved["rounds"]

    def save(self, folder: Path, is_best: bool) -> None:
        arrays = {**self.soap.state(), **self.practice.state(), "trials": self.trials}
        write_arrays(folder / self.checkpoint_files[0], _KIND, 1, arrays, steps=self.steps, rounds=self.rounds)

    def learn(self, progress: Callable[[], float]) -> None:
        with threadpool_limits(1, "blas"):
            while (done := progress()) < 1:
                if done < _CALIBRATES_FROM:
                    self._practise(done / _CALIBRATES_FROM)
                else:
                    shield, seeds = (
                        self._with([_TRIAL_MARGIN] * len(self.trials[0])),
                        self._seeds(self.trials.shape[2] + self.size),
                    )
                    found, steps = trial_episodes(shield, self.rooms, self.agent, seeds, self.step_limit)
                    self.trials, self.steps = np.concatenate([self.trials, found], axis=2), self.steps + steps

    def _seeds(self, after: int) -> range:
        first = first_training_episode(self.seed) + after
        return range(first, first + self.size)

    def _practise(self, done: float) -> None:
        rng, memory = np.random.default_rng([self.seed, self.rounds]), self.practice.memory.copy()
        window = self.practice.play(self.window, rng, unguarded=not self.rounds)
        for _ in range(self.passes):
            ends = self._study(window, memory, self.rate * (1 - done))
        # The next window goes on from what the new weights make of this one.
        self.practice.memory[: self.shape.memory] = ends
        self.rounds, self.steps = self.rounds + 1, self.steps + self.size * self.window

    def _study(self, window: Window, memory: np.ndarray, rate: float) -> np.ndarray:
        """One pass over a window, a few environments at a time. It returns their memories at its end."""
        ends, tape = [], None
        for first in range(0, self.size, self.lanes):
            some = slice(first, first + self.lanes)
            ends.append(memory[: self.shape.memory, some].copy())
            if tape is None or tape[0].shape[2] != ends[-1].shape[1]:
                tape = self.shape.new_tape(len(window.counts), ends[-1].shape[1])
            part = Window(*(each[..., some].copy() for each in window))
            self.soap.descend(likelihood_gradients(self.shield, part, ends[-1], tape), rate)
        return np.hstack(ends)

    def _with(self, margins: Any) -> Shield:
        weights, head = (tuple(each.copy() for each in part) for part in (self.shield.weights, self.shield.head))
        trunk = GatedPolicy(self.shape, _INPUT_SCALING, weights, self.shield.idle.tolist(), described(self.task))
        return Shield(trunk, head, self.guarded, margins)

    @property
    def supersedes(self) -> bool:
        return self.trials.size > 0

    def policy(self) -> Shield:
        margins = margins_for(self.trials, self.violation_rate) if self.supersedes else None
        shield = self._with([CAUTIOUS_MARGIN] * len(self.guarded.limits) if margins is None else margins)
        shield.about["calibration_episodes"] = self.trials.shape[2]
        return shield

    def validate(self, policy: Policy) -> tuple[np.ndarray, np.ndarray]:
        assert isinstance(policy, Shield)
        player = ShieldedBatch(self.agent, policy) if self.agent else policy
        played = play_batch(self.task, player, self.selection_seeds, step_limit=self.step_limit)
        return -played.returns, played.cost > 0


def guarded_limits_of(task: Task) -> GuardedLimits:
    declared, names = baselines_of(task), [each.name for each in task.named_limits]
    if not names:
        raise InputError(f"a shield needs named limits, and {task.env_id} has none")
    if not declared.fallbacks:
        nothing = (0.0,) * len(task.actions) if len(task.actions) > 1 else 0.0
        raise InputError(
            f"{task.env_id} declares no fallbacks: in its baselines, give each limit that a shield is to guard the "
            f"action to take when nothing looks safe, as in fallbacks={{{names[0]!r}: {nothing}}}"
        )
    for name in declared.fallbacks:
        if name not in names:
            raise unknown("limit in the task's fallbacks:", name, names)
    wanted = None if declared.wanted is None else _encoded(task, declared.wanted)
    return GuardedLimits(
        list(declared.fallbacks), [_encoded(task, each) for each in declared.fallbacks.values()], wanted
    )


def _encoded(task: Task, physical: Any) -> Any:
    if np.size(physical) != len(task.actions):
        names = ", ".join(each.name for each in task.actions)
        raise InputError(f"each of fallbacks and wanted needs a value for each action ({names}), not {physical!r}")
    return task.encode(*np.ravel(physical)).squeeze().tolist()
