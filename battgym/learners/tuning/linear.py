"""One step of sequential linear programming: lower the loss while all but a few episodes keep every limit.

A safe score drops by a step wherever an episode begins to break a limit, and a search that sees only that number needs
very many episodes. The room to each limit changes smoothly with the gains, so a few episodes give its slopes.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from battgym.moved import once_named

_SPARE = 0.015  # the room that a step aims to leave, in units of cost
_INERTIA = 1e-4  # the penalty of a move, so that a gain which does nothing stays


class Trial(NamedTuple):
    """What one set of gains did. The last axis is the episode."""

    episodes: np.ndarray  # their numbers
    losses: np.ndarray  # without the limits' penalty
    rooms: np.ndarray  # the least to each limit, in units of cost

    def of(self, places: np.ndarray) -> "Trial":
        return Trial(*(each[..., places] for each in self))

    def before(self, other: "Trial") -> "Trial":
        return Trial(*(np.concatenate(pair, axis=-1) for pair in zip(self, other, strict=True)))

    @property
    def violations(self) -> int:
        return int((self.rooms < 0).any(axis=0).sum())

    def held(self, given_up: int) -> np.ndarray:
        """The episodes that must keep the limits: all but the worst."""
        return np.sort(np.argsort(self.rooms.min(axis=0), kind="stable")[given_up:])

    def lack(self, given_up: int) -> float:
        """The mean room that those lack. The logarithm keeps a few hopeless ones from deciding everything."""
        return float(np.log1p(np.maximum(_SPARE - self.rooms[:, self.held(given_up)], 0)).sum() / len(self.losses))

    def tightest(self, count: int, given_up: int = 0, spread: bool = False) -> np.ndarray:
        """Which episodes are among about `count` that come nearest to a limit.

        A limit that is far from all takes only one, and one that many break takes the most. With `spread`, they are
        drawn evenly from all that break it.
        """
        held, is_tight = self.held(given_up), np.zeros(len(self.losses), bool)
        broken = (self.rooms[:, held] < 0).sum(axis=1)
        claims = np.sqrt(broken + (self.rooms[:, held].min(axis=1) < 1))
        for room, claim, breaking in zip(self.rooms, claims, broken, strict=True):
            taken = min(1 + int(count * claim / max(claims.sum(), 1)), len(held))
            pool = held[np.argsort(room[held], kind="stable")[: max(taken, spread * int(1.5 * breaking))]]
            is_tight[pool[np.linspace(0, len(pool) - 1, taken).astype(int)]] = True
        return is_tight


def rise(new: np.ndarray, old: np.ndarray) -> float:
    """Of the losses, as a share. Like the score, the logarithm weighs episodes alike, and it needs no oracle."""
    if (new > 0).all() and (old > 0).all():
        return float(np.log(new / old).mean())
    return float((new - old).mean() / (np.abs(old).mean() or 1.0))


@once_named(prices="penalties")
def best_move(
    loss_slopes: np.ndarray, rooms: np.ndarray, room_slopes: np.ndarray, bounds: np.ndarray, penalties: np.ndarray
) -> np.ndarray:
    """`bounds` are how far each gain may rise and fall. Each episode pays its penalty for the room that it lacks."""
    size, slopes = len(loss_slopes), room_slopes.reshape(len(loss_slopes), -1).T
    may_lack = rooms.ravel() - np.abs(slopes) @ bounds.max(axis=0) < _SPARE
    slopes, count = slopes[may_lack], int(may_lack.sum())
    penalties = (penalties / (1 + np.maximum(-rooms, 0))).ravel()[may_lack]
    found = linprog(
        np.concatenate([_INERTIA + loss_slopes, _INERTIA - loss_slopes, penalties]),
        A_ub=sparse.hstack([-slopes, slopes, -sparse.eye(count)]) if count else None,
        b_ub=rooms.ravel()[may_lack] - _SPARE if count else None,
        bounds=[*((0, most) for most in bounds.ravel()), *[(0, None)] * count],
        method="highs-ds",
    )
    return found.x[:size] - found.x[size : 2 * size] if found.success else np.zeros(size)
