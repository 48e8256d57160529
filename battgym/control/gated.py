"""A small recurrent network with a gated memory, and its gradient by backpropagation through time.

From the features x of an observation and the memory h, one step computes

    e = silu(E · [h, x])                        the encoder
    h' = h + sigmoid(g) (squash(c) − h)         the cell, with [g, c] = C · [h, x, e]
    m = silu(M · [x, e, h'])                    the mix
    y = O · [x, e, h', m], or O · m             the outputs

A step's signals are the rows [h, x, e, h', m, y] of one float32 array, with a column for each episode, so that each
layer reads one unbroken slice. A constant 1 in x gives the layers their biases.
"""

from typing import Any, NamedTuple

import numpy as np

from battgym.control.small_product import multiply
from battgym.models.jit import equation, kernel, routine

Weights = tuple[np.ndarray, ...]  # E, C, M and O
_ONE = np.float32(1)


class Shape(NamedTuple):
    observed: int
    actions: int
    memory: int
    width: int  # of the encoder and of the mix
    outputs: int
    reads_all: bool  # whether the outputs read more than the mix

    @property
    def features(self) -> int:
        return 2 * self.observed + self.actions + 1

    @property
    def matrices(self) -> list[tuple[int, int]]:
        h, x, w = self.memory, self.features, self.width
        return [(w, h + x), (2 * h, h + x + w), (w, x + w + h), (self.outputs, w + self.reads_all * (x + w + h))]

    def first_weights(self, rng: np.random.Generator) -> Weights:
        """The gates' biases differ, so that the memory starts with time constants from one step to 150."""
        encoder, cell, mix, out = (rng.normal(0, each[1] ** -0.5, each).astype(np.float32) for each in self.matrices)
        cell /= 2
        cell[: self.memory, self.memory + self.features - 1] = np.linspace(-5, 2, self.memory)
        return encoder, cell, mix, out

    def new_state(self, episodes: int) -> np.ndarray:
        """Its rows are h, the last observation, whether there was one, and the last action less the idle one."""
        return np.zeros((self.memory + self.observed + 1 + self.actions, episodes), np.float32)

    def new_tape(self, steps: int, episodes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Room for each step's signals, for its local slopes, and for the loss's slopes by each layer's sums."""
        h, w, y = self.memory, self.width, self.outputs
        signals, gains, by_sums = (2 * (h + w) + more for more in (self.features + y, h, y))
        return (
            np.zeros((steps, signals, episodes), np.float32),
            np.zeros((steps, gains, episodes), np.float32),
            np.zeros((steps, by_sums, episodes), np.float32),
        )


@equation
def squash(x: Any) -> Any:
    """Shaped like tanh, from operations that SIMD has."""
    return x / np.sqrt(_ONE + x * x)


@equation
def squash_slope(squashed: Any) -> Any:
    room = np.maximum(_ONE - squashed * squashed, np.float32(0))
    return room * np.sqrt(room)


@equation
def sigmoid(v: Any) -> tuple[Any, Any]:
    """With its slope. exp(−v) is taken as (1 − v/256)^256, which SIMD can compute."""
    base = _ONE - np.minimum(np.maximum(v, np.float32(-20)), np.float32(20)) * np.float32(1 / 256)
    value = _ONE / (_ONE + _sixteenth_power(_sixteenth_power(base)))
    return value, value * (_ONE - value) / base


@equation
def _sixteenth_power(x: Any) -> Any:
    """Without a loop, which would keep the loop around it from being vectorised."""
    square = x * x
    fourth = square * square
    eighth = fourth * fourth
    return eighth * eighth


@equation
def silu(v: Any) -> tuple[Any, Any]:
    """With its slope."""
    gate, slope = sigmoid(v)
    return v * gate, gate + v * slope


@routine
def _rows(array: Any, first: int, count: int) -> Any:
    return array.reshape(array.size)[first * array.shape[1] : (first + count) * array.shape[1]]


@equation
def _places(weights: Any) -> tuple[int, int, int, int, int, int]:
    """The sizes of the memory and of a layer, and the first rows of e, h', m and y."""
    h, (w, at_e) = len(weights[1]) // 2, weights[0].shape
    return h, w, at_e, at_e + w, at_e + w + h, at_e + 2 * w + h


@equation
def apply_silu(values: Any, gains: Any) -> None:
    for i in range(values.size):
        values[i], gains[i] = silu(values[i])


@routine
def _step_forward(weights: Any, signals: Any, gains: Any) -> None:
    """Fill in `signals` from its h and x. `gains` takes the slopes of e, of h' by g and c, of m, and of h' by h."""
    encoder, cell, mix, out = weights
    h, w, at_e, at_h, at_m, at_y = _places(weights)
    multiply(encoder, signals[:at_e], signals[at_e:at_h], False)
    apply_silu(_rows(signals, at_e, w), _rows(gains, 0, w))
    multiply(cell, signals[:at_h], gains[w : w + 2 * h], False)
    old, new = _rows(signals, 0, h), _rows(signals, at_h, h)
    g, c, kept = _rows(gains, w, h), _rows(gains, w + h, h), _rows(gains, 2 * (w + h), h)
    for i in range(old.size):
        (gate, gate_slope), candidate = sigmoid(g[i]), squash(c[i])
        change = candidate - old[i]
        new[i] = old[i] + gate * change
        g[i], c[i], kept[i] = gate_slope * change, gate * squash_slope(candidate), _ONE - gate
    multiply(mix, signals[h:at_m], signals[at_m:at_y], False)
    apply_silu(_rows(signals, at_m, w), _rows(gains, w + 2 * h, w))
    multiply(out, signals[at_y - out.shape[1] : at_y], signals[at_y:], False)


@equation
def _product(into: Any, first: Any, second: Any) -> None:
    for i in range(into.size):
        into[i] = first[i] * second[i]


@routine
def step_back(weights: Any, gains: Any, by_sums: Any, by_signals: Any) -> None:
    """One step against time. "by" stands for the loss's slope by something.

    It takes the slopes by y from the last rows of `by_sums`, and fills in the other rows. `by_signals` comes from the
    step after this one, whose h is this one's h', and leaves with this step's slopes by h and x.
    """
    encoder, cell, mix, out = weights
    h, w, at_e, at_h, at_m, at_y = _places(weights)
    by_old, by_new, at_mix = _rows(by_signals, 0, h), _rows(by_signals, at_h, h), w + 2 * h
    _rows(by_signals, h, at_y - h)[:] = 0
    _copy(by_new, by_old)
    multiply(out.T, by_sums[at_mix + w :], by_signals[at_y - out.shape[1] :], True)
    _product(_rows(by_sums, at_mix, w), _rows(by_signals, at_m, w), _rows(gains, at_mix, w))
    multiply(mix.T, by_sums[at_mix : at_mix + w], by_signals[h:at_m], True)
    _product(_rows(by_sums, w, h), by_new, _rows(gains, w, h))
    _product(_rows(by_sums, w + h, h), by_new, _rows(gains, w + h, h))
    _product(by_old, by_new, _rows(gains, at_mix + w, h))
    multiply(cell.T, by_sums[w:at_mix], by_signals[:at_h], True)
    _product(_rows(by_sums, 0, w), _rows(by_signals, at_e, w), _rows(gains, 0, w))
    multiply(encoder.T, by_sums[:w], by_signals[:at_e], True)


def weight_gradients(weights: Weights, signals: np.ndarray, by_sums: np.ndarray) -> list[np.ndarray]:
    """Summed over the steps and episodes of a tape."""
    h, *_, at_y = _places(weights)
    transposed = tuple(np.zeros(each.shape[::-1], np.float32) for each in weights)
    _sum_products(signals, by_sums, (0, 0, h, at_y - weights[3].shape[1]), transposed)
    return [each.T for each in transposed]


@kernel
def _sum_products(signals: Any, by_sums: Any, firsts: Any, sums: Any) -> None:
    """A few steps at a time, side by side, so that all that a product reads stays in the processor's cache."""
    steps, n_signals, episodes = signals.shape
    few = max(64 // episodes, 1)
    read, passed = (
        np.zeros((n_signals, few * episodes), np.float32),
        np.zeros((few * episodes, by_sums.shape[1]), np.float32),
    )
    for first in range(0, steps, few):
        for t in range(min(few, steps - first)):
            for k in range(n_signals):
                _copy(read[k, t * episodes : (t + 1) * episodes], signals[first + t, k])
            for i in range(episodes):
                for k in range(by_sums.shape[1]):
                    passed[t * episodes + i, k] = by_sums[first + t, k, i]
        filled, unit = min(few, steps - first) * episodes, 0
        for layer in range(len(sums)):
            inputs, units = sums[layer].shape
            block = read[firsts[layer] : firsts[layer] + inputs, :filled]
            multiply(block, passed[:filled, unit : unit + units], sums[layer], True)
            unit += units


class InputScaling(NamedTuple):
    """A change of the observation is magnified by `change_gain`, and then eased to within ±`change_range`."""

    change_gain: float
    change_range: float


@routine
def step_on(weights: Any, gain: float, most: float, state: Any, observed: Any, signals: Any, gains: Any) -> None:
    """A step on one observation for each column of `state`. The caller then puts its action into that state."""
    (h, _, at_e, at_h, _, _), n, episodes = _places(weights), observed.shape[1], state.shape[1]
    per_change, half = np.float32(gain / most), np.float32(0.5)
    for k in range(n):
        for i in range(episodes):
            signals[h + k, i] = observed[i, k]
        now, change, last, has_last = signals[h + k], signals[h + n + k], state[h + k], state[h + n]
        for i in range(episodes):
            change[i] = np.float32(most) * squash(per_change * (now[i] - last[i]) * has_last[i])
            last[i], now[i] = now[i], squash(half * now[i]) / half
    state[h + n], signals[at_e - 1] = 1, 1
    _copy(_rows(signals, h + 2 * n, len(state) - h - n - 1), _rows(state, h + n + 1, len(state) - h - n - 1))
    _copy(_rows(signals, 0, h), _rows(state, 0, h))
    _step_forward(weights, signals, gains)
    _copy(_rows(state, 0, h), _rows(signals, at_h, h))


@equation
def _copy(into: Any, values: Any) -> None:
    for i in range(into.size):
        into[i] = values[i]


@kernel
def advance(weights: Any, gain: float, most: float, state: Any, observed: Any, signals: Any, gains: Any) -> None:
    step_on(weights, gain, most, state, observed, signals, gains)


@kernel
def replay(weights: Any, memory: Any, goes_on: Any, signals: Any, gains: Any) -> None:
    """Run over a tape whose x is filled in, from `memory`, which it updates. Where `goes_on` is 0, h starts anew."""
    h, _, _, at_h, _, _ = _places(weights)
    for t in range(len(signals)):
        for k in range(h):
            _product(signals[t, k], memory[k], goes_on[t])
        _step_forward(weights, signals[t], gains[t])
        _copy(_rows(memory, 0, h), _rows(signals[t], at_h, h))


@kernel
def backpropagate(weights: Any, goes_on: Any, gains: Any, by_sums: Any) -> None:
    """Through a replay, for a loss whose slopes by y are in `by_sums`."""
    h, _, _, _, _, at_y = _places(weights)
    by_signals = np.zeros((at_y, gains.shape[2]), np.float32)
    for t in range(len(gains) - 1, -1, -1):
        step_back(weights, gains[t], by_sums[t], by_signals)
        for k in range(h):
            for i in range(gains.shape[2]):
                by_signals[k, i] *= goes_on[t, i]
