"""The rounds of a search for gains.

Each round plays fresh episodes, and keeps those that come nearest to a limit for the later ones. So it soon holds the
rare episodes of thousands, while a step needs to play only a few.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

from battgym.agents.batches import plays_in_batches
from battgym.agents.policy import described
from battgym.agents.seeds import VALIDATION_SEEDS, first_training_episode
from battgym.files import read_arrays, write_arrays
from battgym.learners.learner import Learner, safe_loss
from battgym.learners.tuning.linear import Trial, best_move, rise
from battgym.learners.tuning.space import Space
from battgym.learners.tuning.trials import Trials
from battgym.moved import once_had
from battgym.players import AgentSpec, Player
from battgym.players._spec import AgentLike
from battgym.players.tuned import TUNED_FILE, Tuning, load_tuning
from battgym.registry import make_quietly

_FIRST_REACH, _MOST_REACH, _LEAST_REACH, _TRIES = 0.2, 0.4, 0.004, 2
_FIRST_PENALTY = 2.0  # the share of the loss that a unit of lacking room is worth. It grows until the limits are kept
_CAREFUL_FROM = 0.7  # until this share of the run, a step may pass a limit a little, since the next one mends that
_LEAPS, _LEAP_EPISODES = np.log(1.5) * np.array([*range(-4, 0), *range(1, 9)]), 10
# A round's episodes: fresh ones, those of them that show the loss, the tightest that are kept, and all the nudges'.
_ROUND = 0.25, 0.04, 0.08, 0.6
_MOST_EPISODES, _NUMBERS = 20_000, 100_000  # in a round, and of a seed
# It aims at this share of the rate, less a few episodes: the gains fit their own, and fresh ones break a limit sooner.
_USED_RATE, _FITTED = 0.45, 4
_KIND = "tuning-checkpoint"
_ARRAYS = "point", "last_move", "reach", "kept"
_NUMBERS_SAVED = "steps", "rounds", "allowed", "episodes", "violations"


class _OutOfTimeError(Exception):
    pass


@once_had(price="penalty")
class Tuner(Learner):
    checkpoint_files, policy_file, supersedes, validations = ("checkpoint.npz",), TUNED_FILE, True, 6
    open_policy = staticmethod(load_tuning)

    def __init__(self, factory: Any, *given: Any) -> None:
        super().__init__(*given)
        self.factory, self.space = factory, Space(self.settings["start"], self.settings["ranges"])
        self.new_env, self.about = cache(partial(make_quietly, self.env_id, **self.keywords)), described(self.task)
        self.is_remade = False
        first = self._agent(self.space.start)
        if factory:  # it is tuned as it will be played
            player = Player(AgentSpec("factory", factory, self.space.start), self.new_env(), self.new_env)
            self.is_remade = not (plays_in_batches(first) and player.for_batches)
        self.trials = Trials(
            make_quietly(self.env_id, **self.keywords), self.space, self._agent, first_training_episode(self.seed)
        )
        self.selection_seeds = VALIDATION_SEEDS[: 64 if self.trials.is_batched else 2]  # they only draw the curve
        self.start()

    def _agent(self, gains: dict[str, Any]) -> AgentLike:
        agent = Tuning(self.algo, gains, self.about).agent_for(self.task, self.new_env, self.factory)  # it may refuse
        return AgentSpec("factory", self.factory, gains) if self.is_remade else agent

    def start(self) -> None:
        self.point, self.last_move, self.reach = np.full((3, len(self.space.first)), [[0], [0], [_FIRST_REACH]])
        self.steps = self.rounds = self.episodes = self.violations = 0
        self.penalty, self.kept = _FIRST_PENALTY, np.zeros(0, int)
        self.allowed = 600.0 if self.trials.is_joint else 60.0 if self.trials.is_batched else 1.0  # a round's episodes

    def load(self, folder: Path) -> None:
        arrays, saved = read_arrays(folder / self.checkpoint_files[0], _KIND, 1)
        vars(self).update({name: arrays[name] for name in _ARRAYS} | {name: saved[name] for name in _NUMBERS_SAVED})
        self.penalty = saved["price"]

    def save(self, folder: Path, is_best: bool) -> None:
        arrays, numbers = ({name: getattr(self, name) for name in names} for names in (_ARRAYS, _NUMBERS_SAVED))
        write_arrays(folder / self.checkpoint_files[0], _KIND, 1, arrays, **numbers, price=self.penalty)

    def policy(self) -> Tuning:
        found = {"rounds": self.rounds, "tuning_episodes": self.episodes, "episodes": 0, "violations": 0}
        return Tuning(self.algo, self.space.gains_at(self.point), self.about | found)

    def validate(self, policy: Tuning) -> tuple[np.ndarray, np.ndarray]:
        played, _ = self.trials.play(self._agent(policy.gains), self.selection_seeds)
        return -played.returns, played.violated

    def baselines(self, spent_s: float) -> dict[str, float]:
        self.trials.before_each = lambda: None
        return {"the first gains": safe_loss(*self.validate(Tuning(self.algo, self.settings["start"], self.about)))}

    def learn(self, progress: Callable[[], float]) -> None:
        """Only a whole round changes what is saved, so a run in steps repeats, however it was interrupted."""

        def stop_in_time() -> None:
            if progress() >= 1:
                raise _OutOfTimeError

        self.trials.before_each, seconds = stop_in_time, self.settings.get("seconds")
        with suppress(_OutOfTimeError):
            here = self.trials.at(self.point, self.kept) if len(self.kept) else None
            while (done := progress()) < 1:
                self.trials.costs.clear()
                here = self._round(here, done)
                episodes, steps, took_s = np.array(self.trials.costs).T
                shares = (took_s / seconds if seconds else steps / self.settings["steps"]) / episodes
                # A small batch takes nearly as long as a large one, so there the cheapest counts.
                each = float(shares.min() if self.trials.is_batched and seconds else shares @ episodes / episodes.sum())
                self.allowed = min((0.03 + 0.03 * done) / each, 5 * self.allowed, _MOST_EPISODES)
                self.steps, self.rounds = self.steps + int(steps.sum()), self.rounds + 1

    def _round(self, before: Trial | None, done: float) -> Trial:
        fresh, sample, kept, nudged = (max(int(share * self.allowed), 1) for share in _ROUND)
        point, seen = self.point, self.episodes + fresh
        here = self.trials.at(point, np.arange(self.episodes, seen) % _NUMBERS)
        if before:
            here = here.before(before)
        elif self.trials.is_joint and here.violations > fresh / 10:
            here = self.trials.at(point := self._best_leap(here), here.episodes)
        given_up = max(int(_USED_RATE * self.settings["violation_rate"] * seen - _FITTED), 0)
        is_kept = here.tightest(max(kept, 3 * given_up)) | (np.arange(len(here.losses)) < sample)
        here, size = here.of(np.flatnonzero(is_kept)), int(is_kept.sum())
        given_up, is_careful = min(given_up, size // 2), done >= _CAREFUL_FROM

        loss_slopes, room_slopes = self._slopes(point, here, max(nudged // len(point), 1), sample, given_up)
        penalties = self.penalty * np.isin(np.arange(size), here.held(given_up)) / size
        penalty = self.penalty if is_careful or here.violations > size / 3 else _FIRST_PENALTY
        reach, last_move = self.reach, self.last_move
        for _ in range(_TRIES):
            move = best_move(loss_slopes, here.rooms, room_slopes, self.trials.bounds(point, reach), penalties)
            there = self.trials.at(point + move, here.episodes) if self.trials.is_valid(point + move) else here
            worse = rise(there.losses[:sample], here.losses[:sample])
            if worse + penalty * (there.lack(given_up) - here.lack(given_up)) < 0:
                # A gain that turns back is near its best, and one that keeps going may stride.
                reach = reach * np.where(move * last_move < 0, 0.7, 1.4)
                point, last_move, here = point + move, move, there
                break
            reach = reach / 2

        least, most = max(0.1 * (_CAREFUL_FROM - done), _LEAST_REACH), _MOST_REACH * min(1, 1.6 * (1.03 - done))
        self.point, self.last_move, self.reach = point, last_move, np.clip(reach, least, most)
        self.episodes, self.kept, self.violations = seen, here.episodes, here.violations
        if here.violations > given_up + 2 * (not is_careful) * (size > 20):
            self.penalty = max(min(1.6 * self.penalty, size * (2 if is_careful else 0.3)), self.penalty)
        return here

    def _best_leap(self, here: Trial) -> np.ndarray:
        """Gains that were made for another plant may lie in the wrong valley, so try each alone, far and wide."""
        few, space = here.of(np.argsort(here.losses)[:: max(len(here.losses) // _LEAP_EPISODES, 1)]), self.space
        points = [each * np.eye(len(self.point))[k] for k in space.wholes for each in _LEAPS]
        points = [each for each in points if (space.low <= each).all() and (each <= space.high).all()]
        points = [self.point, *filter(self.trials.is_valid, points)]
        found = self.trials.at_each(points, few.episodes)
        return points[np.argmin([rise(each.losses, few.losses) + _FIRST_PENALTY * each.lack(0) for each in found])]

    def _slopes(self, point: np.ndarray, here: Trial, count: int, sample: int, given_up: int) -> tuple[Any, Any]:
        """Of the loss, and of every episode's rooms, from about `count`. Wide nudges see past a rough surface."""
        plain = min(max(count // 3, 1), sample)
        is_chosen = here.tightest(2 * count // 3, given_up, spread=True)
        chosen = np.flatnonzero(is_chosen | (np.arange(len(here.losses)) < plain))
        up, down = self.trials.bounds(point, np.clip(self.reach / 2, 0.01, 0.1))
        nudges = np.where(up >= down, up, -down)
        nudged = self.trials.at_each(list(point + np.diag(nudges)), here.episodes[chosen])
        per_nudge = np.divide(1, nudges, out=np.zeros(len(nudges)), where=nudges != 0)
        by_loss = per_nudge * [rise(each.losses[:plain], here.losses[:plain]) for each in nudged]
        by_room = per_nudge[:, None, None] * [each.rooms - here.rooms[:, chosen] for each in nudged]
        # An episode that was not nudged borrows the slopes of the most similar one that was.
        traits = np.vstack([rankdata(here.rooms, axis=1), 2 * rankdata(here.losses)]).T
        return by_loss, by_room[..., cdist(traits, traits[chosen]).argmin(axis=1)]
