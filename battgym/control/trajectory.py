"""Optimal control of a discrete-time system by multiple shooting, with CasADi."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

Stage = Callable[[Any], tuple[Any, Sequence[Any]]]


class Unknown(NamedTuple):
    """A state or an input. `scale` is the size of a change that matters."""

    name: str
    scale: float = 1.0
    low: float = -np.inf
    high: float = np.inf


class Solution(NamedTuple):
    """Each input over the steps, and each state at the end of every step."""

    values: dict[str, np.ndarray]
    loss: float
    converged: bool


@contextmanager
def numpy_on_symbols() -> Iterator[None]:
    """Let NumPy's functions take CasADi symbols without a warning, and leave the user's own setting as it was."""
    if not hasattr(ca.GlobalOptions, "setNumpyMode"):
        yield
        return
    mode = ca.GlobalOptions.getNumpyMode()
    ca.GlobalOptions.setNumpyMode(-1)
    try:
        yield
    finally:
        ca.GlobalOptions.setNumpyMode(mode)


class TrajectoryProblem:
    """Minimise, over `steps` steps, the stages' losses plus `penalty` times the largest positive excess of each.

    `stage` gets a namespace with the states, inputs and parameters. It overwrites the states with their next values,
    and returns the step's loss and its excesses, which should be at most zero.
    With `realtime`, Fatrop stands in for IPOPT: the same method, far quicker on short horizons.
    """

    def __init__(
        self,
        stage: Stage,
        states: Sequence[Unknown],
        inputs: Sequence[Unknown],
        parameters: Sequence[str],
        steps: int,
        penalty: float,
        realtime: bool = False,
        **options: Any,
    ) -> None:
        self.states, self.inputs, self.parameters, self.steps = states, inputs, parameters, steps
        self._unknowns = [*states, *inputs, Unknown("slack", 1.0, 0.0)]
        self._scale = np.array([each.scale for each in self._unknowns])
        function, n_excess = self._stage_function(stage, penalty)
        n = len(states)
        body, end = ca.MX.sym("body", len(self._unknowns), steps), ca.MX.sym("end", n)
        start, given = ca.MX.sym("start", n), ca.MX.sym("given", len(parameters), steps)
        following, loss, excess = function.map(steps)(body, given)
        gaps = ca.horzcat(body[:n, 1:], end) - following
        # Stage by stage, with the start among the first stage's conditions: the order that Fatrop recognises.
        first = ca.vertcat(gaps[:, 0], body[:n, 0] - start, excess[:, 0])
        conditions = ca.vertcat(first, ca.vec(ca.vertcat(gaps, excess)[:, 1:]))
        equal = [True] * n + ([True] * n + [False] * n_excess) * steps
        self._lower_conditions = np.where(equal, 0.0, -np.inf)
        problem = {
            "x": ca.vertcat(ca.vec(body), end),
            "p": ca.vertcat(start, ca.vec(given)),
            "f": ca.sum2(loss),
            "g": conditions,
        }
        settings: dict[str, Any] = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        if realtime:
            settings |= {"expand": True, "structure_detection": "auto", "equality": equal}
            settings["fatrop"] = {"print_level": 0, **options}
        else:
            settings["ipopt"] = {"print_level": 0, "sb": "yes", "max_iter": 300, "tol": 1e-7, **options}
        self._solver = ca.nlpsol("trajectory", "fatrop" if realtime else "ipopt", problem, settings)
        self._low, self._high = (self._bounds(side, {}) for side in ("low", "high"))

    def _stage_function(self, stage: Stage, penalty: float) -> tuple[ca.Function, int]:
        scaled, given = ca.SX.sym("scaled", len(self._unknowns)), ca.SX.sym("given", len(self.parameters))
        values = {each.name: each.scale * scaled[k] for k, each in enumerate(self._unknowns)}
        now = SimpleNamespace(**values, **{name: given[k] for k, name in enumerate(self.parameters)})
        with numpy_on_symbols():
            loss, excesses = stage(now)
        following = ca.vertcat(*(getattr(now, each.name) / each.scale for each in self.states))
        excess = ca.vertcat(*(each - values["slack"] for each in excesses if isinstance(each, ca.SX)))
        outputs = ca.cse([following, loss + penalty * values["slack"], excess])
        return ca.Function("stage", [scaled, given], outputs), excess.numel()

    def _bounds(self, side: str, given: Mapping[str, Any]) -> np.ndarray:
        free = -np.inf if side == "low" else np.inf
        bounds = {each.name: given.get(each.name, getattr(each, side)) for each in self._unknowns}
        return self._flat({each.name: free for each in self.states}, bounds)

    def _flat(self, start: Mapping[str, Any], values: Mapping[str, Any]) -> np.ndarray:
        grid, n = np.zeros((self.steps + 1, len(self._unknowns))), len(self.states)
        for k, each in enumerate(self._unknowns):
            if k < n:
                grid[0, k], grid[1:, k] = start[each.name], values[each.name]
            else:
                grid[:-1, k] = values.get(each.name, 0.0)
        return (grid / self._scale).ravel()[: self.steps * len(self._unknowns) + n]

    def solve(
        self,
        start: Mapping[str, float],
        parameters: Mapping[str, Any],
        guess: Mapping[str, Any],
        low: Mapping[str, Any] | None = None,
    ) -> Solution:
        """Parameters, guesses and `low`, which replaces lower bounds, are numbers or have one value per step."""
        given = np.empty((self.steps, len(self.parameters)))
        for k, name in enumerate(self.parameters):
            given[:, k] = parameters[name]
        numbers = np.concatenate([[start[each.name] / each.scale for each in self.states], given.ravel()])
        lower = self._low if low is None else self._bounds("low", low)
        found = self._solver(
            x0=self._flat(start, guess), p=numbers, lbx=lower, ubx=self._high, lbg=self._lower_conditions, ubg=0
        )
        flat, n = found["x"].full().ravel(), len(self.states)
        grid = np.append(flat, np.zeros(len(self._unknowns) - n)).reshape(self.steps + 1, -1) * self._scale
        values = {each.name: grid[1:, k] if k < n else grid[:-1, k] for k, each in enumerate(self._unknowns)}
        return Solution(values, float(found["f"]), bool(self._solver.stats()["success"] and np.isfinite(flat).all()))
