"""A policy on the gated network, as apg makes it."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from battgym.agents.policy import Policy
from battgym.control.gated import InputScaling, Shape, Weights, advance, squash
from battgym.errors import InputError
from battgym.moved import once_had, once_named


@once_had(senses="input_scaling")
class GatedPolicy(Policy):
    """`idle` is the action that is taken to have held before an episode."""

    kind = "gated"

    @once_named(senses="input_scaling")
    def __init__(
        self, shape: Shape, input_scaling: InputScaling, weights: Weights, idle: Sequence[float], about: dict[str, Any]
    ) -> None:
        super().__init__([], [], about)
        self.shape, self.input_scaling, self.idle = (
            shape,
            InputScaling(*map(float, input_scaling)),
            np.array(idle, np.float32),
        )
        self.weights = tuple(np.ascontiguousarray(each, np.float32) for each in weights)
        if [each.shape for each in self.weights] != shape.matrices or self.idle.shape != (shape.actions,):
            raise ValueError("its weights do not match its shape")
        self.reset()

    def reset(self) -> None:
        self.go_on_from(self.shape.new_state(0))

    def keep(self, running: np.ndarray) -> None:
        self.go_on_from(np.ascontiguousarray(self.state[:, running]))

    def forget(self, started: np.ndarray | slice) -> None:
        """In a batch, begin anew where an episode has."""
        self.state[:, started] = 0

    def go_on_from(self, state: np.ndarray) -> None:
        """It changes `state` in place, which has a column for each episode."""
        self.state = state
        (self.signals,), (self.gains,), _ = self.shape.new_tape(1, state.shape[1])

    def warm_up(self) -> None:
        self.act(np.zeros(self.shape.observed))
        self.reset()

    def outputs(self, observations: np.ndarray) -> np.ndarray:
        """Take in a row for each episode, and give a column for each."""
        rows = np.array(observations, np.float32, order="C", ndmin=2)
        if not self.state.size:
            self.go_on_from(self.shape.new_state(len(rows)))
        if rows.shape != (self.state.shape[1], self.shape.observed):  # a kernel checks no bounds
            raise InputError(
                f"this policy is playing {self.state.shape[1]} episode(s) with {self.shape.observed} observations "
                f"each, and got the shape {np.shape(observations)}: call reset() before another batch"
            )
        advance(self.weights, *self.input_scaling, self.state, rows, self.signals, self.gains)
        return self.signals[-self.shape.outputs :]

    def remember(self, actions: np.ndarray) -> None:
        """Those that were taken, a row for each episode."""
        self.state[-len(self.idle) :] = (actions - self.idle).T

    def forward(self, x: np.ndarray) -> np.ndarray:
        actions = squash(self.outputs(x)).T
        self.remember(actions)
        return actions if x.ndim > 1 else actions[0]

    def contents(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        arrays = {f"weight_{k}": each for k, each in enumerate(self.weights)}
        described = {"shape": self.shape._asdict(), "senses": self.input_scaling._asdict(), "idle": self.idle.tolist()}
        return arrays, {"policy": self.kind, **described}

    @classmethod
    def from_contents(cls, arrays: dict[str, np.ndarray], meta: dict[str, Any]) -> Self:
        weights = tuple(arrays[f"weight_{k}"] for k in range(4))
        return cls(Shape(**meta["shape"]), InputScaling(**meta["senses"]), weights, meta["idle"], meta["about"])
