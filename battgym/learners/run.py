"""A run under way: it validates on a schedule, keeps the best policy, and saves often enough that little is lost."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from battgym.agents.policy import RECORD_FILE
from battgym.errors import InputError, NewerFormatError
from battgym.files import write_json
from battgym.learners.learner import Learner, safe_loss
from battgym.learners.settings import as_plain

OnProgress = Callable[[int, int], None]
_LEAST_STEPS_BETWEEN = 2000
_SAVE_EVERY_S = 50.0  # which leaves the piece of work that is under way time to end within the minute
_TOLD = ("algo", "seed", "settings", "battgym", "steps", "wall_s", "cpu_s")


class Run:
    """`record` is the content of training.json. The learner has started, and loads the folder's checkpoint if any."""

    def __init__(self, folder: Path, record: dict[str, Any], learner: Learner, on_progress: OnProgress | None) -> None:
        self.folder, self.record, self.learner, self.on_progress = folder, record, learner, on_progress
        self.seconds = record["settings"].get("seconds")
        self.total = self.seconds or record["settings"]["steps"]
        self.signals: dict[int, Any] = {}
        found = [name for name in learner.checkpoint_files if (folder / name).exists()]
        if record["steps"] and any(name.startswith("checkpoint.") for name in found):
            self._resume(found)
        else:
            self._begin()
        write_json(folder / RECORD_FILE, "training", 1, record)
        self.clocks = time.perf_counter(), time.process_time()
        self.validated_s = record["wall_s"]

    def _begin(self) -> None:
        """If the checkpoint was deleted, the policy that is left stays until a better one comes."""
        for name in ("validation_loss", "validation_violation_rate"):
            self.record.pop(name, None)
        self.record |= {"steps": 0, "wall_s": 0.0, "cpu_s": 0.0, "curve": []}
        if (self.folder / self.learner.policy_file).exists():
            self.record |= self._validated(self.learner.open_policy(self.folder))

    def _resume(self, found: list[str]) -> None:
        record = self.record
        try:
            self.learner.load(self.folder)
        except (NewerFormatError, Warning):
            raise
        except Exception as error:
            raise InputError(
                f"the checkpoint in {self.folder} is damaged ({type(error).__name__}). To train again from the start, "
                f"delete {' and '.join(found)}; {self.learner.policy_file} keeps the best so far until a better one "
                "comes"
            ) from error
        if record["curve"] and "validation_violation_rate" not in record:
            # In 0.1.0 the losses ignored the limits, so weigh its policy as the coming ones will be.
            record |= self._validated(self.learner.open_policy(self.folder))
            factor = record["validation_loss"] / min(loss for _, loss in record["curve"])
            record["curve"] = [[steps, factor * loss] for steps, loss in record["curve"]]
        elif record["curve"]:
            record.setdefault("validation_loss", min(loss for _, loss in record["curve"]))

    def learn(self) -> None:
        """Until the budget is spent. Ctrl-C and SIGTERM take effect once the run is saved."""
        with _signals_put_off(self.signals):
            self.learner.learn(self._progress)
            if not self.record["curve"] or self.learner.steps > self.record["curve"][-1][0]:
                self._save(validate=True)
        if self.record["validation_loss"] in [loss for _, loss in self.record["curve"]]:
            self._export(self.learner.open_policy(self.folder), self.record)  # with the whole run's steps and times

    def finish(self) -> None:
        self.record["finished"] = True
        write_json(self.folder / RECORD_FILE, "training", 1, self.record)
        for name in self.learner.checkpoint_files:
            (self.folder / name).unlink(missing_ok=True)

    def _progress(self) -> float:
        unsaved_s, steps = time.perf_counter() - self.clocks[0], self.learner.steps
        validated_steps = self.record["curve"][-1][0] if self.record["curve"] else 0
        done, validated = (
            (self.record["wall_s"] + unsaved_s, self.validated_s) if self.seconds else (steps, validated_steps)
        )
        if (
            done >= validated + self.total / self.learner.validations
            and steps >= validated_steps + _LEAST_STEPS_BETWEEN
        ):
            self._save(validate=True)
        elif unsaved_s >= _SAVE_EVERY_S:
            self._save_off_schedule()
        try:
            if self.on_progress:
                self.on_progress(int(min(done, self.total)), max(int(self.total), 1))
        except BaseException:  # a caller's way to stop
            self._save_off_schedule()
            raise
        if self.signals:
            self._save_off_schedule()
            number, handler = self.signals.popitem()
            signal.signal(number, handler)
            signal.raise_signal(number)
        return min(done / self.total, 1)

    def _save_off_schedule(self) -> None:
        """A run in steps repeats exactly, so the clock may not decide which of its policies compete."""
        if self.learner.steps > self.record["steps"]:
            self._save(validate=bool(self.seconds))

    def _save(self, validate: bool) -> None:
        record = self.record
        # Until the first policy competes, the latest one stands in, so that an interrupted run always leaves one.
        policy = self.learner.policy() if validate or "validation_loss" not in record else None
        found = self._validated(policy) if policy else {}
        best = record.get("validation_loss", np.inf)
        is_outdated = self.learner.supersedes and best in [loss for _, loss in record["curve"]]
        is_best = bool(policy) and (is_outdated or found["validation_loss"] < best)
        clocks = time.perf_counter(), time.process_time()
        record["wall_s"] += clocks[0] - self.clocks[0]
        record["cpu_s"] += clocks[1] - self.clocks[1]
        record["steps"], self.clocks = self.learner.steps, clocks
        if validate:
            record["curve"].append([record["steps"], found["validation_loss"]])
            record |= found if is_best else {}
            self.validated_s = record["wall_s"]
        if policy and is_best:
            self._export(policy, found)
        self.learner.save(self.folder, is_best)
        write_json(self.folder / RECORD_FILE, "training", 1, record)

    def _validated(self, policy: Any) -> dict[str, float]:
        losses, violated = self.learner.validate(policy)
        if not np.isfinite(losses).all():
            raise InputError(f"{self.record['env_id']} gave a reward that is NaN or infinite in validation")
        return {"validation_loss": safe_loss(losses, violated), "validation_violation_rate": float(violated.mean())}

    def _export(self, policy: Any, found: dict[str, Any]) -> None:
        policy.about.update({name: self.record[name] for name in _TOLD}, keywords=_recorded(self.learner.keywords))
        policy.about.update({name: found[name] for name in ("validation_violation_rate", "validation_loss")})
        policy.save(self.folder / self.learner.policy_file)


def _recorded(keywords: dict[str, Any]) -> dict[str, Any]:
    """Those of `gym.make` that a file can hold, so that `export` finds the same cell from any folder."""
    found = {}
    for name in keywords.keys() - {"max_episode_steps", "render_mode"}:
        with suppress(InputError):
            value = as_plain({name: keywords[name]})[name]
            found[name] = os.path.abspath(value) if isinstance(value, str) and os.path.isfile(value) else value  # noqa: PTH100, PTH113
    return dict(sorted(found.items()))


@contextmanager
def _signals_put_off(arrived: dict[int, Any]) -> Iterator[None]:
    """SIGINT and SIGTERM only join `arrived`, with their usual handlers. A second SIGINT acts at once.

    A second SIGTERM waits too: a pool of processes sends one to every worker as soon as the first of them has gone.
    """
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    usual: dict[int, Any] = {number: signal.getsignal(number) for number in numbers}
    usual = {number: handler for number, handler in usual.items() if handler not in (None, signal.SIG_IGN)}

    def note(number: int, _: Any) -> None:
        arrived[number] = usual[number]
        if number == signal.SIGINT:
            signal.signal(number, usual[number])

    for number in usual:
        signal.signal(number, note)
    try:
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
    for number in arrived:
        signal.raise_signal(number)
