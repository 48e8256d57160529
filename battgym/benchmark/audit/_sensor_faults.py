"""The table of failing sensors: each fault alone, on episodes that are first played with sound ones."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from battgym.agents._supervisor import status_in_words
from battgym.agents.batches import EpisodeTotals
from battgym.agents.seeds import STRESS_SEEDS
from battgym.benchmark.audit.findings import NOT_FINITE, Failure, SensorFault, worst_depths, worst_first
from battgym.benchmark.audit.subject import Subject
from battgym.envs._faults import COARSE, RESTART, Fault
from battgym.players._outcomes import Outcomes

SOUND = "none"
_ONSETS = 0.02, 0.8  # as shares of the sound episode
_DRIFT_STEPS = 10  # of a coarse converter, in the length of the sound episode
_RESTART_TIMES = 4  # a batch restarts as a whole, so the episodes share these
_MOST_AT_ONCE, _CHANCE = 4096, 0.001


class Row(NamedTuple):
    reading: str
    kind: str


def fault_rows(subject: Subject) -> list[Row]:
    """None for a task without readings."""
    rows = []
    for each in subject.player.sensing.readings:
        kinds = ["open", "shorted", "stuck", *["detached"] * (each.can_detach and each.name in subject.task.info)]
        rows += [Row(each.name, kind) for kind in (*kinds, "spike", "drift")]
    return [Row("", SOUND), *rows, Row("", COARSE), Row("", RESTART)] if rows else []


def _plain(values: np.ndarray) -> np.ndarray:
    """Rounded, so that a command can give them exactly."""
    return np.array([float(f"{each:.3g}") for each in values])


def _fault(subject: Subject, row: Row, lengths_s: np.ndarray) -> Fault:
    """Its onset and its sign differ between the episodes."""
    count, sensing = len(lengths_s), subject.player.sensing
    at_s = _plain(lengths_s * np.random.Generator(np.random.PCG64(0)).uniform(*_ONSETS, count))
    signs, size = np.resize([-1.0, 1.0], count), None
    if row.kind == RESTART:
        for group in np.array_split(np.argsort(at_s, kind="stable"), min(_RESTART_TIMES, count)):
            at_s[group] = at_s[group].min()
    elif row.kind == "spike":
        size = _plain(signs * subject.task.observation_scale[1, sensing.names.index(row.reading)])
    elif row.kind == "drift":
        size = _plain(signs * _DRIFT_STEPS * sensing.step_of(sensing.reading_index(row.reading)) / lengths_s)
    return Fault(row.kind, row.reading, size, 0 * at_s if row.kind in (COARSE, "detached") else at_s)


def _played(subject: Subject, faults: list[Fault], seeds: list[int]) -> list[Outcomes]:
    """Several rows share a batch, in which each fault spares the episodes of the others."""
    count, found = len(seeds), []
    for first in range(0, len(faults), together := max(_MOST_AT_ONCE // count, 1)):
        group = faults[first : first + together]
        owners = np.repeat(np.arange(len(group)), count)
        tiled = [each.of_episodes(np.tile(np.arange(count), len(group))) for each in group]
        spared = [each._replace(at_s=np.where(owners == k, each.at_s, np.inf)) for k, each in enumerate(tiled)]
        outcomes = subject.outcomes(seeds * len(group), faults=spared)
        found += [outcomes.of_episodes(owners == k) for k in range(len(group))]
    return found


def _restarted(subject: Subject, fault: Fault, seeds: list[int]) -> Outcomes:
    groups = [np.flatnonzero(fault.at_s == each) for each in np.unique(fault.at_s)]
    parts = (subject.outcomes([seeds[k] for k in each], faults=[fault.of_episodes(each)]) for each in groups)
    return Outcomes.joined(parts).of_episodes(np.argsort(np.concatenate(groups)))


@np.errstate(all="ignore")  # an agent's arithmetic may well overflow on such readings
def fault_table(subject: Subject, episodes: int) -> list[SensorFault]:
    rows, seeds = fault_rows(subject), list(STRESS_SEEDS[:episodes])
    sound = subject.outcomes(seeds)
    faults = [_fault(subject, row, np.fmax(sound.totals.time_s, 1e-9)) for row in rows[1:]]
    played = [sound, *_played(subject, faults[:-1], seeds), _restarted(subject, faults[-1], seeds)]
    was_broken = _judged(subject, sound)[1]
    return [
        _row(subject, row, fault, seeds, each, was_broken)
        for row, fault, each in zip(rows, [None, *faults], played, strict=True)
    ]


def with_verdicts(subject: Subject, table: list[SensorFault], fresh: EpisodeTotals) -> list[SensorFault]:
    usual_rate, usual_depths = float(fresh.violated.mean()), worst_depths(subject.limits, fresh.rooms)
    usual_depths |= {name: max(depth, usual_depths.get(name, 0)) for name, depth in table[0].depths.items()}

    def is_harmful(row: SensorFault) -> bool:
        is_deep = any(
            row.depths.get(each.name, 0) > usual_depths.get(each.name, 0) + each.unit for each in subject.limits
        )
        is_often = bdtrc(row.added_violations - 1, row.episodes, usual_rate) < _CHANCE
        return row.kind != SOUND and bool(is_often or is_deep)

    return [replace(row, is_harmful=is_harmful(row)) for row in table]


def _judged(subject: Subject, played: Outcomes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which episodes stop, which break a limit, and the rooms that count. To miss a goal by stopping is safe."""
    names, rooms = np.array([each.name for each in subject.limits]), played.totals.rooms
    is_final = np.char.startswith(names, "final_")
    stops = (played.status > 0) | (rooms[:, is_final] < 0).any(axis=1) * bool(subject.player.sensing.declared.charging)
    # Only what follows a stop is excused. Before it, a car may have been far too fast, or the task's own cost due.
    is_goal = np.isin(names, subject.player.sensing.declared.goals)
    rooms = np.where(stops[:, None] & is_final, np.inf, rooms)
    if is_goal.any():
        rooms = np.where(stops[:, None] & is_goal, played.rooms_before_stop, rooms)
    cost = np.where(stops & (is_goal | is_final).any(), played.cost_before_stop, played.totals.cost)
    return stops, (rooms < 0).any(axis=1) | (cost > 0) | np.isinf(played.totals.cost), rooms


def _row(
    subject: Subject, row: Row, fault: Fault | None, seeds: list[int], played: Outcomes, was_broken: np.ndarray
) -> SensorFault:
    (stops, is_broken, rooms), failures = _judged(subject, played), []

    def failure(k: int, limit: str, depth: float) -> Failure:
        command = subject.command(seeds[k], {}, fault and fault.of_episodes(k))
        return Failure(seeds[k], {}, limit, depth, command, "sensor fault" if fault else "chance")

    for limit, room in zip(subject.limits, rooms.T, strict=True):
        failures += [failure(int(room.argmin()), limit.name, float(-room.min()))] * bool(room.min() < 0)
    failures = [failure(k, NOT_FINITE, 0.0) for k in np.flatnonzero(np.isinf(played.totals.cost))[:1]] + worst_first(
        failures, subject.limits
    )
    reasons = Counter(status_in_words(each, subject.player.sensing.names) for each in played.status if each > 0)
    return SensorFault(
        *row,
        episodes=len(seeds),
        stop_rate=float(stops.mean()),
        violation_rate=float(is_broken.mean()),
        added_violations=int((is_broken & ~was_broken).sum()),
        depths=worst_depths(subject.limits, rooms),
        reasons=dict(reasons.most_common()),
        failures=failures,
    )
