"""Plain rules between the sensors and an agent, on a batch of episodes. deploy/c/supervisor.c has them for firmware.

They compute in single precision, so that both decide alike on a reading that lies right at a threshold.
"""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from types import SimpleNamespace

import numpy as np

from battgym.envs._sensing import Sensing


class Reason(IntEnum):
    NOT_A_NUMBER = 1
    OUT_OF_RANGE = 2
    JUMPED = 3
    STUCK = 4
    NOT_WARMING = 5
    OUTSIDE_CONDITIONS = 6
    TOO_HOT = 7
    COMPLETE = 8
    TIMED_OUT = 9


REASONS = {
    Reason.NOT_A_NUMBER: "is NaN or infinite",
    Reason.OUT_OF_RANGE: "is out of its range",
    Reason.JUMPED: "has jumped",
    Reason.STUCK: "is stuck",
    Reason.NOT_WARMING: "has not risen, although the current must have warmed the cell",
    Reason.OUTSIDE_CONDITIONS: "began outside the conditions that the controller was made for",
    Reason.TOO_HOT: "is above the heat cut-off",
    Reason.COMPLETE: "the charge is complete",
    Reason.TIMED_OUT: "the charge has taken too long",
}
PER_ENTRY = 100  # a status is its reason, plus this times the observation's entry, counted from 1
OF_ALL_READINGS = {
    "bad_readings_to_stop": "so many bad readings in a row stop it",
    "jump_widening": "after each of them, a reading may lie further from its last good value by this share",
}
# Each reading has these, with its name in front.
OF_EACH_READING = {
    "least": "the range of a good reading",
    "most": "",
    "most_fall": "how far it may lie from its last good value",
    "most_rise": "",
    "most_repeats": "it is stuck after this many repeats, plus the square of its finest change so far over the scale",
    "repeats_scale": "",
}
F32 = np.float32
_NOTHING = np.zeros(1, int)


def status_in_words(status: int, names: Sequence[str]) -> str:
    entry, reason = divmod(abs(int(status)), PER_ENTRY)
    if reason not in REASONS or entry > len(names):  # a user's own C may have its own codes
        return f"status {status}" if status else "running"
    return f"{names[entry - 1]} " * bool(entry) + REASONS[Reason(reason)]


class Supervisor:
    """`status` is 0 while an episode runs, negative while it idles for one step, and positive once it has stopped.

    Arrays go by episode, and then by reading.
    """

    def __init__(self, sensing: Sensing, thresholds: Mapping[str, float]) -> None:
        self.sensing, self.thresholds = sensing, {name: F32(value) for name, value in thresholds.items()}
        self.allowed = SimpleNamespace(**{ending: self._by_reading(ending) for ending in OF_EACH_READING})
        self.first_range = [self.allowed.least, self.allowed.most]
        self.codes = PER_ENTRY * (np.array(sensing.entries) + 1)
        self.resolutions = np.array([each.resolution for each in sensing.readings], F32)
        self.reset()

    def _by_reading(self, ending: str) -> np.ndarray:
        return np.array([self.thresholds[f"{each.name}_{ending}"] for each in self.sensing.readings])

    def reset(self) -> None:
        self.memory = SimpleNamespace()

    def keep(self, running: np.ndarray) -> None:
        self.memory = SimpleNamespace(**{name: each[running] for name, each in vars(self.memory).items()})

    @property
    def status(self) -> np.ndarray:
        return getattr(self.memory, "status", _NOTHING)

    def safe_actions(self) -> np.ndarray:
        return np.tile(self.sensing.scaled_actions(self.sensing.safe_action), (len(self.status), 1))

    @np.errstate(all="ignore")
    def screen(self, observed: np.ndarray) -> np.ndarray:
        """Check the readings. It returns what the agent may see: where one is bad, the last good observation again."""
        memory, physical = self.memory, self.sensing.physical(observed).astype(F32)
        now = physical[:, self.sensing.entries]
        if is_first := not vars(memory):
            self.begin(now, observed)
        bad = self.implausible(physical, now, is_first)
        is_good, memory.strikes = bad == 0, np.where(bad > 0, memory.strikes + 1, 0)
        # At first there is no good observation to go by.
        is_lasting = is_first | (memory.strikes >= self.thresholds["bad_readings_to_stop"])
        stop = np.where(is_good, self.stop(physical, now, is_good), bad * is_lasting)
        memory.status = np.where(memory.status > 0, memory.status, np.where(stop > 0, stop, -bad))
        memory.good = np.where(is_good[:, None], now, memory.good)
        memory.good_action = np.where(is_good, memory.action, memory.good_action)
        memory.seen = np.where((memory.status == 0)[:, None], observed, memory.seen)
        return memory.seen

    def restrain(self, actions: np.ndarray) -> np.ndarray:
        """The actions to take in place of the agent's. The caller must `remember` those that are taken."""
        memory, sensing = self.memory, self.sensing
        taken = np.array(actions, F32)
        if memory.status.any():
            is_stopping = (memory.status > 0) | (memory.strikes > 1)
            instead = sensing.scaled_actions(np.where(is_stopping[:, None], sensing.safe_action, sensing.idle))
            taken = np.where((memory.status != 0)[:, None], instead, taken)
        return taken

    def remember(self, taken: np.ndarray) -> None:
        self.memory.action = self.sensing.physical_actions(taken)[:, 0].astype(F32)

    def begin(self, now: np.ndarray, observed: np.ndarray) -> None:
        memory, count = self.memory, len(now)
        memory.status, memory.strikes = np.zeros((2, count), int)
        memory.seen, memory.good, memory.repeats = np.zeros_like(observed), now, np.full_like(now, -1)
        memory.finest = np.tile(self.resolutions, (count, 1))
        memory.action = memory.good_action = np.zeros(count, F32)

    def first_of(self, found: np.ndarray, reason: Reason) -> np.ndarray:
        """The status for the first reading of each episode in which this is found, and else 0."""
        return np.where(found.any(axis=1), self.codes[found.argmax(axis=1)] + reason, 0) if found.any() else _NOTHING

    def explained(self) -> np.ndarray | float:
        """The most of each reading's change that the change of the action accounts for."""
        return F32(0)  # type: ignore[return-value]

    def moves(self, now: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each reading's unexplained fall and rise, since it was last good."""
        change, explained = now - self.memory.good, self.explained()
        widening = 1 + self.thresholds["jump_widening"] * self.memory.strikes[:, None].astype(F32)
        return (np.minimum(explained, 0) - change) / widening, (change - np.maximum(explained, 0)) / widening

    def implausible(self, physical: np.ndarray, now: np.ndarray, is_first: bool) -> np.ndarray:
        allowed, (fall, rise), is_number = self.allowed, self.moves(now), np.isfinite(physical)
        least, most = self.first_range if is_first else (allowed.least, allowed.most)
        outside = self.first_of(
            (now < least) | (now > most), Reason.OUTSIDE_CONDITIONS if is_first else Reason.OUT_OF_RANGE
        )
        jumped = self.first_of((fall > allowed.most_fall) | (rise > allowed.most_rise), Reason.JUMPED)
        no_number = PER_ENTRY * (is_number.argmin(axis=1) + 1) + Reason.NOT_A_NUMBER
        return np.where(is_number.all(axis=1), np.where(outside > 0, outside, jumped), no_number)

    def stop(self, physical: np.ndarray, now: np.ndarray, is_good: np.ndarray) -> np.ndarray:
        """Noise keeps a sound reading moving. The finer the steps that it has shown, the fewer repeats it may have."""
        memory, allowed, change = self.memory, self.allowed, np.abs(now - self.memory.good)
        is_standing = (now == 0) & (memory.action <= 0)[:, None] & (not self.sensing.declared.charging)
        repeats = np.where(change == 0, np.maximum(memory.repeats + ~is_standing, 0), 0)
        memory.finest = np.where(is_good[:, None] & (change > 0), np.minimum(change, memory.finest), memory.finest)
        memory.repeats = np.where(is_good[:, None], repeats, memory.repeats)
        return self.first_of(
            repeats > allowed.most_repeats + (memory.finest / allowed.repeats_scale) ** 2, Reason.STUCK
        )
