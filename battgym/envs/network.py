"""A small network with a memory: one at a time in NumPy, and `LANES` different ones at once in a kernel.

Its signals are a constant 1, the chosen observations, the memory, and one layer of units that reads all three. Each
entry of the memory follows a unit of its own, at its own rate. The action is linear in all the signals.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from battgym.control._vectors import load_vector, store_vector
from battgym.control.gated import squash
from battgym.errors import number_in
from battgym.models.jit import equation

LANES = 32


class Network(NamedTuple):
    """The shape of a network. Its weights are one flat array: a row for each unit, then one for each action."""

    inputs: tuple[int, ...]  # places in the observation
    units: int  # at least as many as there are rates
    rates: tuple[float, ...]  # the share of the way to its unit that each entry of the memory goes in a step
    actions: int

    @property
    def sources(self) -> int:
        return 1 + len(self.inputs) + len(self.rates)

    @property
    def size(self) -> int:
        return self.units * self.sources + self.actions * (self.sources + self.units)

    def split(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Views of the units' rows and of the actions'."""
        first = self.units * self.sources
        return weights[:first].reshape(self.units, self.sources), weights[first:].reshape(self.actions, -1)

    def step(self, weights: np.ndarray, observed: np.ndarray, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The action and the next memory."""
        into_units, into_actions = self.split(weights)
        sources = np.concatenate([np.ones_like(observed[..., :1]), observed[..., self.inputs], memory], axis=-1)
        units = squash(sources @ into_units.T)
        action = np.concatenate([sources, units], axis=-1) @ into_actions.T
        return action, follow(memory, units[..., : len(self.rates)], np.array(self.rates, np.float32))


class Past:
    """A memory with no weights: running averages of the earlier observations, one for each of `rates`.

    A rate of 1 keeps the last observation. Each is shown as its difference from the present one.
    """

    def __init__(self, rates: Sequence[float]) -> None:
        self.rates = [number_in("a rate", rate, 1e-6, 1) for rate in rates]
        self.forget()

    def forget(self) -> None:
        self.averages: list[np.ndarray] | None = None

    def beside(self, observed: np.ndarray, is_first: np.ndarray | None = None) -> np.ndarray:
        """`observed` with the past after it, which then moves on. In a batch, `is_first` marks new episodes."""
        averages = self.averages or [observed] * len(self.rates)
        if is_first is not None:
            averages = [np.where(is_first[:, None], observed, each) for each in averages]
        self.averages = [follow(each, observed, rate) for each, rate in zip(averages, self.rates, strict=True)]
        return np.concatenate([observed, *(each - observed for each in averages)], axis=-1)


@equation
def follow(memory: Any, unit: Any, rate: Any) -> Any:
    return memory + rate * (unit - memory)


@equation
def step_lanes(weights: Any, signals: Any, rates: Any, sources: int, units: int, actions: int) -> None:
    """`Network.step` with a column for each lane. `signals` has rows for the sources, the units and the actions."""
    for k in range(units):
        _weigh(weights, k * sources, signals, sources, sources + k)
    made = signals.reshape(signals.size)[sources * LANES : (sources + units) * LANES]
    for i in range(made.size):
        made[i] = squash(made[i])
    for k in range(actions):
        _weigh(weights, units * sources + k * (sources + units), signals, sources + units, sources + units + k)
    for k in range(len(rates)):
        memory, unit, rate = signals[sources - len(rates) + k], signals[sources + k], rates[k]
        for i in range(memory.size):
            memory[i] = follow(memory[i], unit[i], rate)


@intrinsic
def _weigh(_: Any, weights: Any, first: Any, signals: Any, count: Any, into: Any) -> Any:
    """signals[into] = Σ weights[first + k] * signals[k] over k < count, with the sum held in vector registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = ir.VectorType(ir.FloatType(), LANES)

        def place(k: int, index: Any) -> Any:
            data = context.make_array(signature.args[k])(context, builder, arguments[k]).data
            return builder.gep(data, [builder.mul(index, index.type(LANES))], source_etype=row.element)

        total = cgutils.alloca_once_value(builder, ir.Constant(row, [0.0] * LANES))
        with cgutils.for_range(builder, arguments[3]) as loop:
            weight = load_vector(builder, place(0, builder.add(arguments[1], loop.index)), row)
            signal = load_vector(builder, place(2, loop.index), row)
            builder.store(builder.fadd(builder.load(total), builder.fmul(weight, signal)), total)
        store_vector(builder, builder.load(total), place(2, arguments[4]))
        return context.get_dummy_value()

    return types.none(weights, types.int64, signals, types.int64, types.int64), generate
