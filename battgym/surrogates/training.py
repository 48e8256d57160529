"""Levenberg-Marquardt for the networks, in open or closed loop. The open loop is a free run of one step."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch

from battgym.surrogates.model import regressors_of

Network = TypeVar("Network", bound=Any)
_CHUNK = 2_000_000  # entries of the Jacobian at a time


class Runs(NamedTuple):
    """Free runs of equal length. Each array goes by step, then by run. `counts` is 0 past the end of a trace."""

    rows: np.ndarray
    targets: np.ndarray
    counts: np.ndarray


def cut(model: Any, traces: Sequence[np.ndarray], horizon: int, start: Mapping[str, float]) -> Runs:
    size, parts = len(model.outputs), []
    horizon = min(horizon, max(map(len, traces)) - 1)
    for values in traces:
        steps = np.arange(horizon)[:, None] + np.arange(0, len(values) - 1, horizon)
        held = np.minimum(steps, len(values) - 2)
        parts.append((regressors_of(values, size, model.delays)[held], values[held + 1, :size], steps == held))
    rows, targets, counts = (np.concatenate(each, axis=1) for each in zip(*parts, strict=True))
    for name, guess in start.items():
        rows[0, :, model.outputs.index(name) : size * model.delays : size] = guess
    return Runs(rows, targets, counts[..., None])


def refine(model: Network, runs: Runs, iterations: int, weight_decay: float) -> Network:
    """`model` with weights that lessen the squared error over `runs`."""
    if not iterations:
        return model
    decays = np.concatenate([np.full(each.size, name != "linear_weights") for name, each in model.weights.items()])
    errors, rows = _errors(model, runs)
    ridge = weight_decay * np.sum(errors**2) * decays
    point, damping = np.concatenate([each.ravel() for each in model.weights.values()]), 1e-3
    loss = np.sum(errors**2) + ridge @ point**2
    for _ in range(iterations):
        curvature, slope = _normal_equations(model, rows, errors, runs.counts)
        curvature, slope = curvature + np.diag(ridge), slope + ridge * point
        unit = np.mean(np.diag(curvature)) * np.eye(len(point))
        while damping < 1e6:
            step = -np.linalg.solve(curvature + damping * unit, slope)
            trial = _with_weights(model, point + step)
            trial_errors, trial_rows = _errors(trial, runs)
            trial_loss = np.sum(trial_errors**2) + ridge @ (point + step) ** 2
            if trial_loss < loss:
                break
            damping *= 4
        else:
            break
        model, point, errors, rows, loss = trial, point + step, trial_errors, trial_rows, trial_loss
        damping = max(damping / 5, 1e-14)
    return model


def squared_error(model: Any, runs: Runs) -> float:
    return float(np.sum(_errors(model, runs)[0] ** 2))


def _with_weights(model: Network, point: np.ndarray) -> Network:
    parts = np.split(point, np.cumsum([each.size for each in model.weights.values()])[:-1])
    shaped = {name: part.reshape(old.shape) for (name, old), part in zip(model.weights.items(), parts, strict=True)}
    return replace(model, **shaped)


def _errors(model: Any, runs: Runs) -> tuple[np.ndarray, np.ndarray]:
    """The scaled errors, and the regressors that the free runs met."""
    rows = runs.rows.copy()
    return runs.counts * (model.run_free(rows) - runs.targets) / model.change_scale, rows


def _normal_equations(
    model: Any, rows: np.ndarray, errors: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """JᵀJ and Jᵀe, where J is the derivative of the errors by the weights, carried through the fed-back outputs."""
    steps, runs, size = errors.shape
    n_weights = sum(each.size for each in model.weights.values())
    curvature, slope = np.zeros((n_weights, n_weights)), np.zeros(n_weights)
    batch = max(_CHUNK // (size * n_weights), 1)
    for first_run in range(0, runs, batch):
        chosen = slice(first_run, first_run + batch)
        width = rows[:, chosen].shape[1]
        past = np.zeros((width, size * model.delays, n_weights))
        for first_step in range(0, steps, batch // width):
            block = slice(first_step, first_step + batch // width), chosen
            jacobian, feedback = _derivatives(model, rows[block])
            for k in range(len(jacobian) if steps > 1 else 0):
                jacobian[k] += feedback[k] @ past
                past = np.concatenate([jacobian[k], past[:, :-size]], axis=1)
            flat = (jacobian * counts[block][..., None]).reshape(-1, n_weights)
            curvature += flat.T @ flat
            slope += errors[block].ravel() @ flat
    return curvature, slope


def _derivatives(model: Any, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each step's outputs, by the weights and by the past outputs; all outputs in units of `change_scale`."""
    size, fed_back = len(model.outputs), len(model.outputs) * model.delays
    with torch.enable_grad():
        scaled = torch.tensor((rows - model.centre) / model.scale).flatten(0, 1).requires_grad_()
        # A view of the weights for each row, so that one backward pass gives every row's own gradient.
        weights = {
            name: torch.tensor(each).expand(len(scaled), *each.shape).requires_grad_()
            for name, each in model.weights.items()
        }
        sums = model.forward(scaled, weights, torch).sum(0).unbind()
    by_weights, by_past = [], []
    for each in sums:
        of_rows, *of_weights = torch.autograd.grad(each, [scaled, *weights.values()], retain_graph=True)
        by_past.append(of_rows[:, :fed_back])
        by_weights.append(torch.cat([part.flatten(1) for part in of_weights], 1))
    jacobian, feedback = (torch.stack(each, 1).unflatten(0, rows.shape[:2]).numpy() for each in (by_weights, by_past))
    feedback = feedback * np.tile(model.change_scale, model.delays) / model.scale[:fed_back]
    return jacobian, feedback + np.eye(size, fed_back)
