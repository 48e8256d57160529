"""A NARX inside a kernel: its weights as one table, and its step on that table."""

from collections.abc import Sequence

import numpy as np

from battgym.errors import InputError
from battgym.models.jit import equation
from battgym.surrogates.networks import NarmaL2, Narx


def network_table(model: Narx, inputs: Sequence[str]) -> np.ndarray:
    """A row for each output, then for each tanh unit, with the scaling folded in.

    A row has a weight for each regressor and a bias. An output's goes on with its two limits, and a unit's with its
    weight in each output. The regressors have all of `inputs`; one that the model does not take gets no weight.
    """
    if isinstance(model, NarmaL2):
        raise InputError("a NarmaL2 cannot stand in for a Narx here: fit a Narx to the same traces")
    size, delays = len(model.outputs), model.delays
    fed_back, n = size * delays, (size + len(inputs)) * delays
    places = [fed_back + lag * len(inputs) + inputs.index(name) for lag in range(delays) for name in model.inputs]
    weights = np.vstack([model.change_scale[:, None] * model.linear_weights, model.hidden_weights])
    table = np.zeros((len(weights), n + 1 + max(size, 2)))
    table[:, [*range(fed_back), *places]] = weights[:, :-1] / model.scale
    table[:, n] = weights[:, -1] - weights[:, :-1] @ (model.centre / model.scale)
    table[:size, :size] += np.eye(size)
    table[:size, n + 1 : n + 3] = np.transpose(model.output_limits)
    table[size:, n + 1 : n + 1 + size] = model.change_scale * model.output_weights.T
    return table


@equation
def hold(regressors: np.ndarray, outputs: np.ndarray, inputs: tuple[float, ...]) -> None:
    """Fill the past with these values."""
    delays = len(regressors) // (len(outputs) + len(inputs))
    for lag in range(delays):
        for k in range(len(outputs)):
            regressors[lag * len(outputs) + k] = outputs[k]
        for k in range(len(inputs)):
            regressors[delays * len(outputs) + lag * len(inputs) + k] = inputs[k]


@equation
def advance(table: np.ndarray, regressors: np.ndarray, outputs: np.ndarray, inputs: tuple[float, ...]) -> None:
    """Push `outputs` and `inputs` into the regressors, then overwrite `outputs` with the next ones."""
    n, size = len(regressors), len(outputs)
    fed_back = n // (size + len(inputs)) * size
    for k in range(fed_back - 1, -1, -1):
        regressors[k] = outputs[k] if k < size else regressors[k - size]
    for k in range(n - fed_back - 1, -1, -1):
        regressors[fed_back + k] = inputs[k] if k < len(inputs) else regressors[fed_back + k - len(inputs)]
    for row in range(len(table)):
        total = table[row, n]
        for k in range(n):
            total += table[row, k] * regressors[k]
        if row < size:
            outputs[row] = total
        else:
            unit = 1 - 2 / (1 + np.exp(2 * total))  # tanh, in a third of the time
            for k in range(size):
                outputs[k] += table[row, n + 1 + k] * unit
    for k in range(size):
        outputs[k] = min(max(outputs[k], table[k, n + 1]), table[k, n + 2])
