"""A search for failing episodes within the scenario's ranges, by the cross-entropy method (Rubinstein 1999).

Each generation is drawn around the episodes that have left the least room to one limit so far.
"""

import time
from typing import Any, NamedTuple

import numpy as np

from battgym.agents.seeds import SEARCH_SEEDS
from battgym.benchmark.audit.findings import Failure
from battgym.benchmark.audit.subject import Subject
from battgym.envs.scenario import Variable

MOST_GENERATIONS = 12
_ELITE_SHARE, _RENEWAL, _LEAST_SPREAD = 0.25, 0.7, 0.08
_REPORTED, _NAMED = 3, 4  # failures of a limit, and values in its sentence


class Found(NamedTuple):
    failures: list[Failure]
    cause: str
    episodes: int


def population(subject: Subject) -> int:
    return 48 if subject.is_batched else 12


def search(subject: Subject, k: int, generations: int, seconds: float) -> Found:
    """For limit `k`. Points lie in the unit cube of the values that vary."""
    task, limit, size = subject.task, subject.limits[k], population(subject)
    until_s, rng = time.monotonic() + seconds, np.random.Generator(np.random.PCG64(k))
    free = [each for each in (*task.variables, *task.hardware_errors()) if np.ptp(task.ranges.get(each.name, 0)) > 0]
    seeds = SEARCH_SEEDS[k * size * MOST_GENERATIONS :]
    points, rooms = np.empty((0, len(free))), np.empty(0)
    mean, spread = np.full(len(free), 0.5), np.full(len(free), 12**-0.5)
    for generation in range(generations):
        began_s = time.monotonic()
        drawn = (
            np.clip(rng.normal(mean, spread, (size, len(free))), 0, 1) if generation else rng.random((size, len(free)))
        )
        options = [_options(subject, free, point) for point in drawn]
        least = subject.play(seeds[len(rooms) : len(rooms) + size], options, until_s).rooms[:, k]
        points, rooms = np.vstack([points, drawn[: len(least)]]), np.append(rooms, least)
        elite = points[np.argsort(rooms, kind="stable")[: round(_ELITE_SHARE * size)]]
        mean += _RENEWAL * (elite.mean(axis=0) - mean)
        # Wider than the elite itself, or the search would narrow while it is still on its way.
        spread = np.fmax(
            spread + _RENEWAL * (np.sqrt(np.mean((elite - mean) ** 2, axis=0)) * 1.3 - spread), _LEAST_SPREAD
        )
        if 2 * time.monotonic() - began_s > until_s:
            break
    failures, cause = [], ""
    for worst in np.argsort(rooms, kind="stable")[:_REPORTED].tolist():
        seed, chosen = seeds[worst], _options(subject, free, points[worst])
        room = subject.replay(seed, chosen)[1][k] if subject.is_batched and rooms[worst] < 0 else rooms[worst]
        if room < 0:
            failures.append(Failure(seed, chosen, limit.name, float(-room), subject.command(seed, chosen), "search"))
            cause = cause or _cause(subject, k, free, points[worst], seed, room, until_s + seconds / 2)
    return Found(failures, cause, len(rooms))


def _options(subject: Subject, free: list[Variable], point: np.ndarray) -> dict[str, Any]:
    """Rounded, so that a command can give them exactly."""
    options = {}
    for variable, share in zip(free, point.tolist(), strict=True):
        low, high = subject.task.ranges[variable.name]
        value = low + share * (high - low)
        if variable.choices:
            options[variable.name] = variable.choices[min(int(value), len(variable.choices) - 1)]
        else:
            options[variable.name] = min(max(round(value, 3 - int(np.floor(np.log10(high - low)))), low), high)
    return options


def _cause(
    subject: Subject, k: int, free: list[Variable], point: np.ndarray, seed: int, room: float, until_s: float
) -> str:
    """By trial, with each value in turn at the middle of its range: a search also drifts in those that do nothing."""
    if not free:
        return "The scenario is fixed, so only the noise differs between episodes."
    trials = [_options(subject, free, np.where(np.arange(len(free)) == j, 0.5, point)) for j in range(len(free))]
    gains = subject.play([seed] * len(free), trials, until_s).rooms[:, k] - room
    values, words = _options(subject, free, point), []
    for j in np.argsort(-gains, kind="stable")[:_NAMED].tolist():
        if gains[j] > 0.15 * max(gains.max(), -room):
            side = (
                "" if free[j].choices else "high " if point[j] > 0.7 else "low " if point[j] < 0.3 else "a particular "
            )
            words.append(f"{side}{free[j].name} ({values[free[j].name]})")
    untried = f" There was time to try only {len(gains)} of {len(free)} values." * (len(gains) < len(free))
    if not words:
        return f"No single scenario value explains the worst failure.{untried}"
    return f"The worst failure goes with {', '.join(words[:-1])}{' and ' * (len(words) > 1)}{words[-1]}.{untried}"
