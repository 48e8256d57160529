"""es: a small network with a memory, searched by CMA-ES (Hansen 2016) on episodes that run in compiled code.

All members of a generation play the same fresh episodes, in mirrored pairs, so that luck cancels in their ranking.
"""

from bisect import bisect
from collections.abc import Callable, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from battgym.agents.agent import Idle
from battgym.agents.policy import Policy, RecurrentPolicy, described
from battgym.agents.seeds import SELECTION_SEEDS, first_training_episode
from battgym.baselines.task_baselines import margin_of
from battgym.envs.network import Network
from battgym.envs.rollouts import Totals, rollouts
from battgym.errors import InputError, unknown
from battgym.files import read_arrays, write_arrays
from battgym.learners.es.old_checkpoint import read_old_checkpoint
from battgym.learners.es.search import MOST_GENERATIONS, Search, notify_inexact, restored
from battgym.learners.es.search_space import balanced_basis
from battgym.learners.learner import Learner

_BALANCED_AT = (0.03, 0.08, 0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.93)  # shares of the run
_LEAST_GENERATIONS = 15  # between two of those, or a short run would do little else
_KIND = "es-checkpoint"
_COUNTS = ("generations", "balancings", "episodes", "steps")


class Evolution(Learner):
    checkpoint_files = ("checkpoint.npz", "checkpoint.pkl")

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        names, settings = [signal.name for signal in self.task.observations], self.settings
        for name in settings["inputs"] or ():
            if name not in names:
                raise unknown("observation in inputs:", name, names)
        inputs = tuple(map(names.index, settings["inputs"] or names))
        self.network = Network(inputs, settings["units"], tuple(settings["memory_rates"]), len(self.task.actions))
        self.scales = np.full(self.network.size, float(settings["unit_spread"]))  # a typical change of each weight
        self.network.split(self.scales)[1][:] = np.reshape(settings["action_spread"], (-1, 1))
        _check_schedule("episodes", settings["episodes"])
        if settings["action_change"] is not None:
            _check_schedule("action_change", settings["action_change"])
        # Compile before the clock starts.
        blank = RecurrentPolicy(self.network, np.zeros(self.network.size), {})
        self._play(blank.weights, SELECTION_SEEDS[:1])
        if settings["action_change"]:
            next(self.steps_of(blank, SELECTION_SEEDS[:2]))

    def start(self) -> None:
        rng, first = np.random.default_rng(self.seed), np.zeros(self.network.size)
        into_units, into_actions = self.network.split(first)
        into_units[:] = rng.normal(0, self.settings["first_spread"] / np.sqrt(self.network.sources), into_units.shape)
        into_actions[:, 0] = Idle(self.task).action * self.settings["idle_share"]
        self.average, self.generations, self.balancings, self.episodes = first, 0, 0, 0
        self.search = Search(first, np.diag(self.scales), rng, self._options)

    @property
    def _options(self) -> dict[str, Any]:
        population = self.settings["population"]
        return {"popsize": population, "CMA_mirrors": population // 2, "CMA_mirrormethod": 0, **self.settings["cma"]}

    def load(self, folder: Path) -> None:
        checkpoint, old = (folder / name for name in self.checkpoint_files)
        if checkpoint.exists():
            arrays, saved = read_arrays(checkpoint, _KIND, 2)
            with threadpool_limits(1, "blas"):
                self.search, self.average = restored(arrays, saved["rng"], self._options), arrays["average"]
        else:
            saved = read_old_checkpoint(old)
            rng = np.random.default_rng([self.seed, saved["generations"]])
            self.search, self.average = Search(saved["mean"], saved["spread"], rng, self._options), saved["average"]
            notify_inexact("by battgym 0.2.0")
        vars(self).update({name: saved[name] for name in _COUNTS})

    def save(self, folder: Path, is_best: bool) -> None:
        checkpoint, old = (folder / name for name in self.checkpoint_files)
        (arrays, rng), counts = self.search.state(), {name: getattr(self, name) for name in _COUNTS}
        write_arrays(checkpoint, _KIND, 2, {**arrays, "average": self.average}, rng=rng, **counts)
        old.unlink(missing_ok=True)

    def learn(self, progress: Callable[[], float]) -> None:
        # With more threads, the linear algebra would be slower and its last bits would depend on their number.
        with threadpool_limits(1, "blas"):
            while (done := progress()) < 1:
                due = bisect(_BALANCED_AT, done) if self.settings["action_change"] else 0
                if due > self.balancings and len(self.search.fitnesses) >= _LEAST_GENERATIONS:
                    self._balance(_scheduled(self.settings["action_change"], done))
                    self.balancings = due
                elif len(self.search.fitnesses) >= MOST_GENERATIONS:
                    self.search = Search(self.search.mean, self.search.spread, self.search.rng, self._options)
                self._generation(done)

    def _balance(self, change: float) -> None:
        """Search anew from the mean, in steps that move its actions by `change` in the states that it meets."""
        weights = self.search.mean
        policy = RecurrentPolicy(self.network, weights, {})
        met = [(seen[made], policy.memory[made]) for made, seen, *_ in self.steps_of(policy, self._fresh_seeds(32))]
        observed, memory = map(np.concatenate, zip(*met, strict=True))
        self.steps += len(observed)
        some = slice(None, None, 1 + 2 * (len(observed) // 6000))  # an odd stride meets every episode
        basis = balanced_basis(self.network, weights, self.scales, observed[some], memory[some])
        self.search = Search(weights, change * basis, self.search.rng, self._options)

    def _generation(self, done: float) -> None:
        # A few episodes rank rough policies; telling good ones apart takes more.
        seeds = self._fresh_seeds(max(round(_scheduled(self.settings["episodes"], done)), 1))
        totals = self._play(self.search.ask(), seeds)
        self.search.tell(self._fitness(totals))
        self.generations, self.steps = self.generations + 1, self.steps + int(totals.steps.sum())
        # The mean wanders with the luck of the episodes, and the average of its last stretch does less.
        self.average = self.average + (self.search.mean - self.average) / max(0.05 * self.generations, 1)

    def _fresh_seeds(self, count: int) -> range:
        first = first_training_episode(self.seed) + self.episodes
        self.episodes += count
        return range(first, first + count)

    def _fitness(self, totals: Totals) -> np.ndarray:
        """Coming near a limit counts too. Else the search learns to graze it, and breaks it on other episodes."""
        losses = self.settings["margin_weight"] * self.task.config.penalty * totals.margin_cost - totals.returns
        relative = np.log(losses) if (losses > 0).all() else losses / (np.abs(losses).mean(axis=0) + 1e-300)
        return (relative + self.settings["violation_weight"] * (totals.cost > 0)).mean(axis=1)

    def _play(self, weights: np.ndarray, seeds: Sequence[int]) -> Totals:
        margin, limit = margin_of(self.task), self.keywords.get("max_episode_steps")
        return rollouts(self.task, self.network, weights, seeds, self.threads, margin, limit)

    def policy(self) -> Policy:
        return RecurrentPolicy(self.network, self.average.astype(np.float32), described(self.task))

    def validate(self, policy: Policy) -> tuple[np.ndarray, np.ndarray]:
        assert isinstance(policy, RecurrentPolicy)
        totals = self._play(policy.weights, SELECTION_SEEDS)
        return -totals.returns[0], totals.cost[0] > 0


def _check_schedule(name: str, ends: Any) -> None:
    if np.shape(ends) != (2,) or not all(isinstance(end, Real) and 0 < float(end) < np.inf for end in ends):
        raise InputError(f"{name} is two positive numbers, for the start and the end of the run, not {ends!r}")


def _scheduled(ends: Sequence[float], done: float) -> float:
    return ends[0] * (ends[1] / ends[0]) ** done
