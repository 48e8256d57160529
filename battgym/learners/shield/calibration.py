"""Setting the shield's margins from whole episodes, so that a given share of them breaks a limit."""

from collections.abc import Sequence

import numpy as np

from battgym.agents.batches import ActingInBatches, batch_steps
from battgym.agents.shield import Shield
from battgym.envs.batch import started
from battgym.learners.shield.observer import forecast
from battgym.learners.shield.practice import Rooms

CAUTIOUS_MARGIN = 3.5  # in spreads: until it is calibrated, and wherever there are too few episodes to tell
_LEAST_MARGIN, _NEAR, _LEAST_SHARE = 2.0, 0.5, 0.05


def trial_episodes(
    shield: Shield, rooms: Rooms, agent: ActingInBatches | None, seeds: Sequence[int], step_limit: int | None
) -> tuple[np.ndarray, int]:
    """By limit and episode: the margin that it needed, and its steps near that limit. Then the steps played.

    A step that rides a limit breaks it if the mean errs by more spreads than the margin. So the episode needed the
    largest of those errors.
    """
    batch, observed = started(rooms.task, seeds, step_limit)
    found, steps = np.zeros((2, len(shield.margins), len(seeds))), 0
    players = [shield, agent] if agent else [shield]
    for each in players:
        each.reset()
    forecasts = []

    def act(observed: np.ndarray) -> np.ndarray:
        actions = shield.nearest_safe(observed, agent.act_on_all(observed.copy()) if agent else shield.guarded.wanted)
        forecasts.append(forecast(shield, shield.signals[-shield.shape.outputs :], actions.T, shield.last_actions))
        shield.remember(actions)
        return actions

    for running, _, _, results, _ in batch_steps(batch, observed, act, dropping=players):
        seen, steps = forecasts.pop(), steps + len(running)
        truth, spreads = rooms.after(batch, results), np.exp(seen.log_spreads)
        is_near = (seen.means < (shield.margins[:, None] + _NEAR) * spreads) | (truth < 0)
        found[0][:, running] = np.maximum(found[0][:, running], is_near * (seen.means - truth) / spreads)
        found[1][:, running] += is_near
    return found, steps


def margins_for(trials: np.ndarray, violation_rate: float) -> np.ndarray:
    """The limits share the rate by how often each binds, since a margin costs only there."""
    needed, binding = trials[0], trials[1].sum(axis=1)
    shares = np.maximum(binding / max(binding.sum(), 1), _LEAST_SHARE)
    # A new episode needs more than the r-th largest of n with a chance of r / (n + 1).
    ranks = (violation_rate * shares / shares.sum() * (needed.shape[1] + 1)).astype(int)
    descending = -np.sort(-np.pad(needed, ((0, 0), (0, 1))), axis=1)
    found = descending[np.arange(len(ranks)), np.maximum(ranks - 1, 0)]
    return np.maximum(found, np.where(ranks, _LEAST_MARGIN, CAUTIOUS_MARGIN))
