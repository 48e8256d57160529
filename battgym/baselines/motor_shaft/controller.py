"""What the drive's controllers share: gains by name, and the use of the preview."""

from types import SimpleNamespace

import numpy as np

from battgym.agents.batches import BatchAgent, Seen
from battgym.errors import InputError, number_in
from battgym.tasks.motor_shaft import MotorShaft


class DriveController(BatchAgent):
    positive: tuple[str, ...]  # the names of the gains that must be above zero
    signed: tuple[str, ...] = ()  # and of the others

    def __init__(self, task: MotorShaft, **gains: float) -> None:
        least = dict.fromkeys(self.positive, 1e-9) | dict.fromkeys(self.signed, -1e6)
        if gains.keys() != least.keys():
            raise InputError(f"{type(self).__name__} takes the gains {', '.join(least)}; make_agent has tuned ones")
        self.gains = SimpleNamespace(**{name: number_in(name, gains[name], low, 1e6) for name, low in least.items()})
        super().__init__(task)

    def begin(self, seen: Seen) -> None:
        self.memory.left_at_s = np.zeros_like(seen.change_in_s)

    def target_rad_s(self, seen: Seen, gains: SimpleNamespace, pace_rad_s2: np.ndarray) -> np.ndarray:
        """The reference, or the next level once it is time to leave for it, so as to lead about as much as it lags."""
        lead_s = gains.lead_share * np.abs(seen.next_change_rad_s) / pace_rad_s2 + gains.lead_s
        is_early = seen.change_in_s <= np.maximum(lead_s, self.memory.left_at_s)
        self.memory.left_at_s = is_early * seen.change_in_s  # it does not turn back
        return seen.reference_rad_s + is_early * seen.next_change_rad_s


def within(value: np.ndarray, most: np.ndarray | float) -> np.ndarray:
    return np.minimum(np.maximum(value, -most), most)
