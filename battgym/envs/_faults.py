"""Failing sensors and a restart: what an agent reads in place of the sound observation."""

import math
import re
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from battgym.envs._sensing import Sensing
from battgym.envs.batch import Batch
from battgym.errors import InputError, unknown, warn_of_score

RESTART, COARSE = "restart", "coarse"
# From the sound reading `now`, the fault's `size`, and what has happened since the fault began.
KINDS: dict[str, Callable[[Any], np.ndarray]] = {
    "open": lambda case: case.size,
    "shorted": lambda case: case.size,
    "stuck": lambda case: case.at_onset,
    "detached": lambda case: case.now - case.true_change(),
    "spike": lambda case: case.now + case.size * case.has_just_begun,
    "drift": lambda case: case.now + case.size * case.lasted_s,
    "leads": lambda case: case.now + case.size * case.last_action,
    COARSE: lambda case: case.size * np.round(case.now / case.size),
}
_TEXT = re.compile(r"(?:(?P<reading>[^:]+):)?(?P<kind>\w+)(?:=(?P<size>[^@]+))?(?:@(?P<at_s>.+))?")


class Fault(NamedTuple):
    """`size` and `at_s` may have a value for each episode of a batch. One whose `at_s` is infinite is spared."""

    kind: str
    reading: str = ""  # none for a restart, and for a coarse converter on all
    size: Any = None  # by default, what the task declares
    at_s: Any = 0.0

    def __str__(self) -> str:
        size = "" if self.size is None else f"={self.size:.10g}"
        return f"{self.reading}:" * bool(self.reading) + self.kind + size + f"@{self.at_s:.10g}" * bool(self.at_s)

    def of_episodes(self, chosen: Any) -> "Fault":
        size, at_s = (each[chosen] if np.ndim(each) else each for each in (self.size, self.at_s))
        return self._replace(size=size, at_s=at_s)


def parse_fault(text: str) -> Fault:
    try:
        found: Any = _TEXT.fullmatch(text.strip())
        size, at_s = found["size"] and float(found["size"]), float(found["at_s"] or 0)
    except (AttributeError, TypeError, ValueError):
        at_s = math.nan
    if not 0 <= at_s < math.inf or not math.isfinite(size or 0):
        raise InputError(f"a fault is READING:KIND=SIZE@SECONDS, as in voltage_v:open@300 or restart@600, not {text!r}")
    return Fault(found["kind"], found["reading"] or "", size, at_s)


def warn_if_unreached(faults: Sequence[Fault], lengths_s: Sequence[float]) -> None:
    for fault in faults:
        if spared := sum(each <= fault.at_s for each in lengths_s):
            warn_of_score(f"the fault {fault} never began in {spared} episode(s), which had ended by then")


def completed(fault: Fault, sensing: Sensing) -> list[Fault]:
    """With its reading and its size. One on all readings becomes one for each."""
    by_name = {each.name: each for each in sensing.readings}
    if fault.kind == RESTART:
        if fault.reading or fault.size is not None:
            raise InputError(f"a restart has only a time, as in restart@600, and not {fault}")
        return [fault]
    if fault.kind not in KINDS:
        raise unknown("fault", fault.kind, [*KINDS, RESTART])
    if fault.kind == COARSE and not fault.reading and fault.size is None:
        return [fault._replace(reading=each.name, size=each.resolution) for each in by_name.values()]
    if fault.reading not in by_name:
        raise unknown("reading", fault.reading, by_name)
    reading = by_name[fault.reading]
    if fault.kind == "detached" and not (reading.can_detach and reading.name in sensing.task.info):
        raise InputError(f"the sensor of {reading.name} cannot be detached")
    usual = {"open": reading.open, "shorted": reading.shorted, COARSE: reading.resolution, "stuck": 0, "detached": 0}
    size = usual.get(fault.kind) if fault.size is None else fault.size
    if size is None or (fault.kind == COARSE and not np.all(size > 0)):
        raise InputError(f"the fault {fault.kind} needs a size, as in {fault.reading}:{fault.kind}=0.01")
    return [fault._replace(size=size)]


class Failing:
    """For a batch of episodes that begin together. A restart must come in all of them at once."""

    def __init__(self, sensing: Sensing, faults: Sequence[Fault], count: int) -> None:
        whole = [one for each in faults for one in completed(each, sensing)]
        self.sensing, self.memory, self.last = sensing, SimpleNamespace(), None
        self.restarts_s = sorted(float(np.min(each.at_s)) for each in whole if each.kind == RESTART)
        self.faults = [each for each in whole if each.kind != RESTART]
        self.at_onset, self.true_at_onset = np.full((2, len(self.faults), count), np.nan)

    def keep(self, running: np.ndarray) -> None:
        self.faults = [each.of_episodes(running) for each in self.faults]
        self.at_onset, self.true_at_onset = self.at_onset[:, running], self.true_at_onset[:, running]
        self.last = None if self.last is None else self.last[running]
        self.memory = SimpleNamespace(**{name: _kept(each, running) for name, each in vars(self.memory).items()})

    def take(self, actions: np.ndarray) -> None:
        self.last = self.sensing.physical_actions(actions)  # type: ignore[assignment]

    def restarts(self, batch: Batch) -> bool:
        """Whether the controller must now begin anew. What it derives from its readings then does too."""
        if not self.restarts_s or _lasted_s(batch, self.restarts_s[0])[0] < 0:
            return False
        self.restarts_s, self.memory, self.last = self.restarts_s[1:], SimpleNamespace(), None
        return True

    def seen(self, batch: Batch, observed: np.ndarray) -> np.ndarray:
        sensing = self.sensing
        sound = sensing.physical(observed)
        faulty = sound.copy()
        for k, fault in enumerate(self.faults):
            lasted_s, entry = _lasted_s(batch, fault.at_s), sensing.names.index(fault.reading)
            if (has_begun := lasted_s >= 0).any():
                faulty[:, entry] = np.where(
                    has_begun, self._misread(k, batch, faulty[:, entry], lasted_s), faulty[:, entry]
                )
        if sensing.derive:
            return sensing.scaled(sensing.derived(self.memory, faulty, self.last))
        again = sensing.observed_again(batch, (faulty - sound)[:, sensing.entries])
        again[:, sensing.entries] = sensing.scaled(faulty)[
            :, sensing.entries
        ]  # a stuck one must repeat to the last bit
        return again

    def _misread(self, k: int, batch: Batch, now: np.ndarray, lasted_s: np.ndarray) -> np.ndarray:
        fault, has_just_begun = self.faults[k], (lasted_s >= 0) & np.isnan(self.at_onset[k])
        self.at_onset[k, has_just_begun] = now[has_just_begun]

        def true_change() -> np.ndarray:
            true = batch.episodes[fault.reading]
            self.true_at_onset[k, has_just_begun] = true[has_just_begun]
            return true - self.true_at_onset[k]

        case = SimpleNamespace(now=now, size=fault.size, at_onset=self.at_onset[k], true_change=true_change)
        case.has_just_begun, case.lasted_s = has_just_begun, np.maximum(lasted_s, 0)
        case.last_action = 0.0 if self.last is None else self.last[:, 0]
        return KINDS[fault.kind](case)


def _lasted_s(batch: Batch, at_s: Any) -> np.ndarray:
    return batch.episodes["time_s"] * (1 + 1e-9) - at_s  # a sum of steps may fall just short of a round time


def _kept(value: Any, running: np.ndarray) -> Any:
    if isinstance(value, list | tuple):
        return [_kept(each, running) for each in value]
    return value[running] if np.ndim(value) else value
