"""A look-up table for CasADi symbols. Its corners are rounded, because Newton's method stalls on them."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

_FEW_ROWS = 30  # up to here the corners are the model; beyond, the rows are samples of a smooth curve
_ROUNDING = 0.02  # of a row's width


class SmoothTable:
    """Stands in for a 2-D array whose first column is an even grid, held beyond both ends."""

    def __init__(self, array: np.ndarray) -> None:
        self.array, self.shape = array, array.shape
        self._splines: dict[int, ca.Function] = {}

    def lookup(self, column: int, x: Any) -> Any:
        grid, values = self.array[:, 0], self.array[:, column]
        if len(grid) <= _FEW_ROWS:
            return _polyline(grid.tolist(), values.tolist(), x)
        if column not in self._splines:
            self._splines[column] = ca.interpolant(f"column_{column}", "bspline", [grid], values)
        return self._splines[column](ca.fmin(ca.fmax(x, grid[0]), grid[-1]))

    def invert(self, column: int, weights: Sequence[Any], y: Any) -> Any:
        """The grid position at which a rising blend of the columns from `column` on equals `y`."""
        blend = [
            sum(w * value for w, value in zip(weights, row, strict=False)) for row in self.array[:, column:].tolist()
        ]
        return _polyline(blend, self.array[:, 0].tolist(), y)


def _polyline(xs: Sequence[Any], ys: Sequence[float], x: Any) -> Any:
    width = _ROUNDING * (xs[-1] - xs[0]) / (len(xs) - 1)
    y, slope = ys[0], 0.0
    for k, corner in enumerate(xs):
        following = (ys[k + 1] - ys[k]) / (xs[k + 1] - corner) if k + 1 < len(xs) else 0.0
        turn = following - slope
        if not isinstance(turn, float) or abs(turn) > 1e-9:
            y += turn * 0.5 * (x - corner + ca.sqrt((x - corner) ** 2 + width**2))
        slope = following
    return y
