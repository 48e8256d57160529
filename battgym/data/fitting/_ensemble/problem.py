"""The fit as a least-squares problem. Its unknowns are in standard deviations of their priors."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from battgym.data._ensemble.parameters import PARAMETERS, SIZE, Prior, by_name
from battgym.data._ensemble.replay import Replayer, Setting
from battgym.data._ensemble.steps import cell_temperature_c, steps_of
from battgym.data.cell_log import CellLog

# For the voltage, the anode's potential and the temperature in turn.
LEAST_ERRORS = np.array([0.001, 0.002, 0.2])  # what the model gets wrong even where it fits perfectly
FIRST_ERRORS = np.array([0.03, 0.03, 2.0])
_MOST_POINTS = (800, 400, 150)  # of each log, which keeps the Jacobian small however long the log is
_WORTH = (1.0, 1.0, 0.5)
_MOST_EVIDENCE = 40.0  # of one log. The model's errors repeat with each cycle, so more cycles say no more
_WORST = (0.9, 0.9, 60.0)  # a replay that runs wild counts as this far off
_NUDGE = 5e-3
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


class _Target:
    """One log: the points that the fit compares, and their weights, for each of the three signals."""

    def __init__(self, log: CellLog, prior: Prior, finest_s: float, stretch: float) -> None:
        self.steps = steps = steps_of(log, prior, finest_s, stretch)
        worth = steps.evidence * min(1.0, _MOST_EVIDENCE / steps.evidence.sum())
        others = (None if each is None else each[steps.rows] for each in (log.anode_v, cell_temperature_c(log)))
        self.signals = []
        for k, measured in enumerate((steps.voltage_v, *others)):
            if measured is not None:
                points, weights = _thinned(_WORTH[k] * worth, _MOST_POINTS[k])
                self.signals.append((k, points, measured[points], np.sqrt(weights)))
        self.size = sum(len(each[1]) for each in self.signals)


def _thinned(worth: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    if len(worth) <= most:
        return np.arange(len(worth)), worth
    marks = (np.arange(most) + 0.5) * worth.sum() / most
    points, counts = np.unique(np.searchsorted(np.cumsum(worth), marks), return_counts=True)
    return points, counts * worth.sum() / most


class Problem:
    """The unknowns are the cell's `PARAMETERS`, and then a `Setting` for each log."""

    def __init__(
        self,
        logs: Sequence[CellLog],
        prior: Prior,
        guesses: Sequence[Setting],
        doubts: Sequence[Setting],
        resolution: tuple[float, float],
        each: Map,
    ) -> None:
        """`guesses` and `doubts` are the means and standard deviations of the settings. `each` maps over threads."""
        self.prior, self.guesses, self.doubts, self.each = prior, np.array(guesses), np.array(doubts), each
        self.deviations = np.concatenate([one.deviations(prior) for one in PARAMETERS])
        self.targets = [_Target(log, prior, *resolution) for log in logs]
        self.errors = np.tile(FIRST_ERRORS, (len(logs), 1))
        self.size = SIZE + self.guesses.size

    def departures(self, unknowns: np.ndarray) -> np.ndarray:
        return unknowns[..., :SIZE] * self.deviations

    def settings(self, unknowns: np.ndarray) -> list[Setting]:
        return [Setting(*row) for row in (self.guesses + self.doubts * unknowns[SIZE:].reshape(-1, 3)).tolist()]

    def _misses(self, unknowns: np.ndarray) -> Iterable[tuple[int, int, np.ndarray, np.ndarray]]:
        """The log, the signal, the model less the measurement, and the weights."""
        replayer = Replayer(self.prior.varied(by_name(self.departures(unknowns))))
        for log, (target, setting) in enumerate(zip(self.targets, self.settings(unknowns), strict=True)):
            response = replayer.replay(target.steps, setting)
            for k, points, measured, weights in target.signals:
                yield log, k, np.fmax(np.fmin(response[k][points] - measured, _WORST[k]), -_WORST[k]), weights

    def misfits(self, unknowns: np.ndarray) -> np.ndarray:
        """Their squares add up to a pseudo-Huber loss, so that a stretch which the model cannot follow counts less."""
        parts = []
        for log, k, miss, weights in self._misses(unknowns):
            scaled = miss / self.errors[log, k]
            parts.append(weights * scaled * np.sqrt(2 / (1 + np.sqrt(1 + scaled * scaled / 4))))
        return np.concatenate(parts)

    def residuals(self, unknowns: np.ndarray) -> np.ndarray:
        return np.concatenate([self.misfits(unknowns), unknowns])

    def jacobian(self, unknowns: np.ndarray) -> np.ndarray:
        """By forward differences. A setting moves only its own log, so one replay serves that setting in all logs."""
        nudges = np.zeros((1 + SIZE + 3, self.size))
        nudges[1 : 1 + SIZE, :SIZE] = np.eye(SIZE)
        nudges[1 + SIZE :, SIZE:] = np.tile(np.eye(3), len(self.targets))
        here, *nudged = self.each(self.misfits, unknowns + _NUDGE * nudges)
        slopes, found = (np.array(nudged) - here).T / _NUDGE, np.zeros((len(here) + self.size, self.size))
        found[: len(here), :SIZE], found[len(here) :] = slopes[:, :SIZE], np.eye(self.size)
        ends = np.cumsum([target.size for target in self.targets])
        for log, (target, end) in enumerate(zip(self.targets, ends, strict=True)):
            found[end - target.size : end, SIZE + 3 * log : SIZE + 3 * log + 3] = slopes[end - target.size : end, SIZE:]
        return found

    def follow_residuals(self, unknowns: np.ndarray) -> None:
        """Expect errors as large as these. Each log's is drawn towards the others', so that none is given up."""
        found = np.full_like(self.errors, np.nan)
        for log, k, miss, weights in self._misses(unknowns):
            found[log, k] = 1.25 * np.average(np.abs(miss), weights=weights**2)  # the RMS, if they are normal
        for k in np.flatnonzero(~np.isnan(found).all(axis=0)).tolist():
            self.errors[:, k] = np.hypot(LEAST_ERRORS[k], np.sqrt(found[:, k] * np.nanmedian(found[:, k])))
