"""Fitting the shield's network to the rooms that followed its actions, by their Gaussian likelihood."""

from typing import Any, NamedTuple

import numpy as np

from battgym.agents.shield import LOG_SPREADS, Shield, action_features
from battgym.control.gated import apply_silu, backpropagate, replay, weight_gradients
from battgym.models.jit import kernel

_MOST_ERROR = 6.0  # in spreads


class Window(NamedTuple):
    """Consecutive steps of many environments. Arrays go by step first, and by environment last."""

    features: np.ndarray  # the network's x
    goes_on: np.ndarray  # 0 in an episode's first step
    actions: np.ndarray
    last_actions: np.ndarray
    rooms: np.ndarray  # eased, for each limit
    counts: np.ndarray  # 0 for a step with nothing to learn from


class _Forecast(NamedTuple):
    inputs: np.ndarray
    units: np.ndarray
    unit_slopes: np.ndarray
    means: np.ndarray
    log_spreads: np.ndarray


def forecast(shield: Shield, outputs: np.ndarray, actions: np.ndarray, last_actions: np.ndarray) -> _Forecast:
    """The head, on the network's outputs by unit and environment, or by step, unit and environment."""
    by_action, into_rooms = shield.head
    shape = *outputs.shape[:-2], -1, outputs.shape[-1]  # by action, whether there is one or several
    levels, changes = action_features(actions.reshape(shape), last_actions.reshape(shape))
    inputs = np.concatenate([levels, changes, np.ones_like(levels[..., :1, :])], axis=-2, dtype=np.float32)
    units = outputs + by_action @ inputs
    unit_slopes = np.empty_like(units)
    _apply_silu(units.reshape(-1), unit_slopes.reshape(-1))
    means, log_spreads = np.split(into_rooms[:, :-1] @ units + into_rooms[:, -1:], 2, axis=-2)
    return _Forecast(inputs, units, unit_slopes, means, np.clip(log_spreads, *LOG_SPREADS))


def likelihood_gradients(shield: Shield, window: Window, memory: np.ndarray, tape: Any) -> list[np.ndarray]:
    """By the network's matrices and then the head's. `memory` goes from the window's start to its end."""
    shape, (signals, gains, by_sums) = shield.shape, tape
    signals[:, shape.memory : shape.memory + shape.features] = window.features
    replay(shield.weights, memory, window.goes_on, signals, gains)
    found = forecast(shield, signals[:, -shape.outputs :], window.actions, window.last_actions)

    spreads = np.exp(found.log_spreads)
    errors = np.clip((window.rooms - found.means) / spreads, -_MOST_ERROR, _MOST_ERROR)
    # Unweighted, the likelihood would dwell on what it already predicts well, and on limits that are far away.
    weights = window.counts[:, None] * (spreads + 0.03) / (1 + 4 * np.minimum(found.means**2, window.rooms**2))
    is_held = np.where(errors**2 < 1, found.log_spreads <= LOG_SPREADS[0], found.log_spreads >= LOG_SPREADS[1])
    by_rooms = np.concatenate([-weights * errors / spreads, weights * (1 - errors**2) * ~is_held], axis=1)

    by_units = np.multiply(shield.head[1][:, :-1].T @ by_rooms, found.unit_slopes, out=by_sums[:, -shape.outputs :])
    backpropagate(shield.weights, window.goes_on, gains, by_sums)
    by_action = (by_units @ found.inputs.swapaxes(1, 2)).sum(axis=0)
    into_rooms = np.column_stack([(by_rooms @ found.units.swapaxes(1, 2)).sum(axis=0), by_rooms.sum(axis=(0, 2))])
    return [*weight_gradients(shield.weights, signals, by_sums), by_action, into_rooms]


@kernel
def _apply_silu(values: np.ndarray, slopes: np.ndarray) -> None:
    apply_silu(values, slopes)
