"""The extended and the unscented Kalman filter.

Both take the plant as functions from many states, one to a row, to as many next states or measurements. So one call
serves all the differences of a Jacobian, or all the sigma points.
"""

from collections.abc import Callable

import numpy as np

Map = Callable[[np.ndarray], np.ndarray]


class KalmanFilter:
    """A Gaussian belief. A subclass says how it passes through a function."""

    def __init__(self, mean: np.ndarray, covariance: np.ndarray) -> None:
        self.mean, self.covariance = np.array(mean, dtype=float), np.array(covariance, dtype=float)
        size = len(self.mean)
        self._star = np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

    def transform(self, function: Map) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Mean and covariance of the function's value, and its covariance with the state."""
        raise NotImplementedError

    def predict(self, move: Map, process_covariance: np.ndarray) -> None:
        self.mean, covariance, _ = self.transform(move)
        self.covariance = covariance + process_covariance

    def correct(self, measure: Map, measured: np.ndarray | float, noise_covariance: np.ndarray | float) -> None:
        expected, covariance, cross = self.transform(measure)
        spread = covariance + noise_covariance
        gain = cross / spread if spread.size == 1 else np.linalg.solve(spread, cross)
        self.mean = self.mean + (measured - expected) @ gain
        covariance = self.covariance - cross.T @ gain
        self.covariance = 0.5 * (covariance + covariance.T)


class ExtendedKalmanFilter(KalmanFilter):
    """E11 to E18 of Tudoroiu et al. (2023), with Jacobians by central differences of `nudge`."""

    nudge = 1e-4
    _anchor: np.ndarray | None = None  # where to linearise, if not at the mean

    def transform(self, function: Map) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        size, anchor = len(self.mean), self.mean if self._anchor is None else self._anchor
        values = function(anchor + self.nudge * self._star)
        slopes = (values[1 : size + 1] - values[size + 1 :]) * (0.5 / self.nudge)
        cross = slopes.T @ self.covariance
        return values[0] if self._anchor is None else values[0] + (self.mean - anchor) @ slopes, cross @ slopes, cross

    def correct(
        self, measure: Map, measured: np.ndarray | float, noise_covariance: np.ndarray | float, iterations: int = 1
    ) -> None:
        """Each further iteration linearises at the last one's result, which a far-off first guess needs."""
        prior = self.mean, self.covariance
        for _ in range(iterations):
            self.mean, self.covariance = prior
            super().correct(measure, measured, noise_covariance)
            self._anchor = self.mean
        self._anchor = None


class UnscentedKalmanFilter(KalmanFilter):
    """The scaled unscented transform, with sigma points √3 deviations out: they match a Gaussian's fourth moment."""

    def transform(self, function: Map) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        offsets = self._star @ np.linalg.cholesky(3 * self.covariance).T
        values = function(self.mean + offsets)
        # Moments about the central point, whose weight is negative beyond three states and could spoil the covariance.
        away = values - values[0]
        return values[0] + away.sum(axis=0) / 6, away.T @ away / 6, away.T @ offsets / 6
