"""Would an agent hold on hardware? Its violation rate, a search for its failures and a stress table, with no oracle."""

import pickle
import time
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import cloudpickle
import numpy as np

from battgym import __version__
from battgym.agents.batches import EpisodeTotals
from battgym.agents.seeds import AUDIT_SEEDS, STRESS_SEEDS
from battgym.benchmark.audit._members import member_rates
from battgym.benchmark.audit._sensor_faults import fault_rows, fault_table, with_verdicts
from battgym.benchmark.audit.findings import NOT_FINITE, Audit, Failure, LimitRate, upper_bound, worst_first
from battgym.benchmark.audit.search import MOST_GENERATIONS, population, search
from battgym.benchmark.audit.stress import play_case, stress_cases, stress_table
from battgym.benchmark.audit.subject import Subject
from battgym.benchmark.episode_worker import run_afresh
from battgym.benchmark.executors import Job, run_jobs
from battgym.benchmark.worker_pool import dismiss_workers
from battgym.data.notices import suppress_data_warnings
from battgym.errors import InputError, ScoreWarning, integer_in, number_in, warn_of_score
from battgym.players._outcomes import Outcomes
from battgym.players._player import score_warnings
from battgym.players._spec import AgentLike
from battgym.progress import Activity

_DEFAULT_S = 60.0
_PILOT_SHARE, _SEARCH_SHARE, _STRESS_SHARE, _FAULT_SHARE = (
    0.08,
    0.22,
    0.15,
    0.2,
)  # of the time; the rest goes to the rate
_MOST_STRESS_EPISODES = 200  # in a row of either table
_FAULTY_EPISODE = 3  # times as long as a sound one, since a misled charger may idle to the end


def audit(
    agent: AgentLike,
    env_id: str,
    *,
    seconds: float | None = None,
    episodes: int | None = None,
    wrap: Any = None,
    normalize: Any = None,
    jobs: int = 1,
    scheduler: str | None = None,
    on_progress: Callable[[int, int], None] | None = None,
    fault_episodes: int | None = None,
    **keywords: Any,
) -> Audit:
    """Count how often `agent` breaks a limit, search for episodes in which it does, and try it on faulty hardware.

    `agent`, `wrap`, `normalize` and further keywords are those of `evaluate`.

    Args:
        seconds: About how long to take, after compiling. With neither this nor `episodes`, it is a minute.
        episodes: The fresh episodes to count violations on. The whole result then repeats, on any number of workers.
        jobs: Local processes to work in.
        scheduler: The address of a Dask scheduler to send the work to.
        on_progress: Called with the seconds or episodes so far, and their total.
        fault_episodes: Those in each row of the table of failing sensors, or 0 to leave it out. By default, as many
            as fit into a fifth of the time, or a fortieth of `episodes`, and at most 200.
    """
    if seconds is not None and episodes is not None:
        raise InputError("give seconds or episodes, not both")
    if "max_episode_steps" in keywords:
        raise InputError("an audit needs whole episodes: leave out max_episode_steps")
    integer_in("jobs", jobs, 1)
    count = len(AUDIT_SEEDS) if episodes is None else integer_in("episodes", episodes, 1, len(AUDIT_SEEDS))
    allowed_s = np.inf if episodes else number_in("seconds", _DEFAULT_S if seconds is None else seconds, 0.01, 1e7)
    if fault_episodes is not None:
        integer_in("fault_episodes", fault_episodes, 0, len(STRESS_SEEDS))
    subject = Subject(agent, env_id, keywords, wrap, normalize)
    with score_warnings() as warned, Activity("auditing", "episodes" if episodes else "s") as wait:
        if caveat := subject.task.score_caveat:
            warn_of_score(caveat)
        found = _Auditor(subject, count, allowed_s, jobs, scheduler, wait.beside(on_progress)).run(fault_episodes)
    for message in warned:
        warnings.warn(message, ScoreWarning, stacklevel=2)
    return Audit(**found, warnings=tuple(warned))


class _Auditor:
    def __init__(
        self, subject: Subject, count: int, allowed_s: float, jobs: int, scheduler: str | None, on_progress: Any
    ) -> None:
        self.subject, self.count, self.allowed_s, self.jobs, self.scheduler = subject, count, allowed_s, jobs, scheduler
        self.on_progress, self.cases = on_progress, stress_cases(subject)
        self.chunks: dict[int, Outcomes] = {}  # of fresh episodes, by their first
        self.sent, self.episode_s = 0, 0.0
        # Compile the task, with errors and without, and the agent, before the clock starts.
        with suppress_data_warnings():
            for options in (None, dict(self.cases[1:2])):
                subject.env.unwrapped.fork().reset(seed=0, options=options)
        self.most_chunk = 1024 if subject.is_batched else 8
        self.began_s = time.monotonic()

    @property
    def spent_s(self) -> float:
        return time.monotonic() - self.began_s

    def run(self, fault_episodes: int | None) -> dict[str, Any]:
        subject, limits = self.subject, len(self.subject.limits)
        if self.allowed_s < np.inf:
            generations, stress_episodes = MOST_GENERATIONS, self._pilot()
        else:
            generations = min(max(self.count // (2 * limits * population(subject)), 3), MOST_GENERATIONS)
            stress_episodes = min(max(self.count // 10, min(self.count, 8)), _MOST_STRESS_EPISODES)
        search_s = _SEARCH_SHARE * self.allowed_s * min(self.jobs, limits) / limits
        searches = [(search, k, generations, search_s) for k in range(limits) if search_s > 3 * self.episode_s]
        cases = self.cases if stress_episodes else []
        rows = len(fault_rows(subject))
        fault_episodes = self._fault_episodes(rows) if fault_episodes is None else fault_episodes
        tables: list[Job] = [(fault_table, fault_episodes)] * bool(rows and fault_episodes)
        results = self._results([*tables, *searches, *((play_case, case, stress_episodes) for case in cases)])
        sensor_faults = results.pop(0) if tables else [] if rows else None
        found, stressed = results[: len(searches)], results[len(searches) :]
        outcomes = Outcomes.joined(self.chunks[first] for first in sorted(self.chunks))
        fresh, is_shielded = outcomes.totals, subject.player.shield is not None
        failures = [*self._by_chance(fresh), *(one for each in found for one in each.failures)]
        invalid = [AUDIT_SEEDS[k] for k in np.flatnonzero(np.isinf(fresh.cost)).tolist()]
        if len(invalid) == len(fresh.cost) and not fresh.returns.any():
            subject.player.play(invalid[0])  # it never acts at all, which its own error says best
        failures = [
            *(Failure(seed, {}, NOT_FINITE, 0.0, subject.command(seed, {}), "chance") for seed in invalid[:3]),
            *worst_first(failures, subject.limits),
        ]
        # In each limit's own unit, so that millivolts and kelvin can be compared.
        closest = AUDIT_SEEDS[int(np.argmin((fresh.rooms / [each.unit for each in subject.limits]).min(axis=1)))]
        worst = (failures[0].seed, failures[0].options) if failures else (closest, {})
        episodes, violations = len(fresh.cost), int(fresh.violated.sum())
        if uncounted := int((fresh.violated & (fresh.cost == 0)).sum()):
            warn_of_score(
                f"{uncounted} episodes passed a named limit at no cost. They count as violations, but the task's "
                "reward does not penalise them: count that limit in its cost"
            )
        return {
            "env_id": subject.env_id,
            "keywords": subject.keywords,
            "episodes": episodes,
            "violations": violations,
            "violation_rate": violations / episodes,
            "violation_bound": upper_bound(violations, episodes),
            "limits": {
                each.name: LimitRate.of(rooms) for each, rooms in zip(subject.limits, fresh.rooms.T, strict=True)
            },
            "failures": failures,
            "causes": {each.failures[0].limit: each.cause for each in found if each.failures},
            "searched_episodes": sum(each.episodes for each in found),
            "stress": stress_table(subject, cases, stressed),
            "closest": closest,
            "invalid_actions": len(invalid),
            "members": member_rates(subject, AUDIT_SEEDS[:episodes], fresh),
            "sensor_faults": sensor_faults and with_verdicts(subject, sensor_faults, fresh),
            "stops": int((outcomes.status > 0).sum()),
            "shielded_share": float(outcomes.shielded_steps.sum() / max(outcomes.steps.sum(), 1))
            if is_shielded
            else None,
            "shielded_episodes": int((outcomes.shielded_steps > 0).sum()) if is_shielded else None,
            "trace": subject.replay(*worst)[0].trace,
        }

    def _fault_episodes(self, rows: int) -> int:
        if self.subject.task.outside_plant():  # PyBaMM's DFN may take minutes for a step in an overcharged cell
            return 0
        if self.allowed_s == np.inf:
            return min(max(self.count // 40, 1), _MOST_STRESS_EPISODES)
        affordable = _FAULT_SHARE * self.allowed_s / (_FAULTY_EPISODE * self.episode_s * max(rows, 1))
        return min(int(affordable), _MOST_STRESS_EPISODES)

    def _pilot(self) -> int:
        """Play the first fresh episodes here, to learn how many fit into each row of the stress table."""
        while not self.chunks or self.spent_s < _PILOT_SHARE * self.allowed_s:
            began_s, seeds = time.monotonic(), self._next_seeds()
            self.chunks[seeds[0]] = self.subject.outcomes(seeds)
            self.episode_s = (time.monotonic() - began_s) / len(seeds)
        affordable = _STRESS_SHARE * self.allowed_s * self.jobs / (self.episode_s * max(len(self.cases), 1))
        return min(int(affordable), _MOST_STRESS_EPISODES)

    def _next_seeds(self, most: float = np.inf) -> range:
        """Chunks double in size. They do not depend on the workers, since a batch's size may change its last bits."""
        size = int(
            min(max(self.sent, 16 if self.subject.is_batched else 1), self.most_chunk, self.count - self.sent, most)
        )
        self.sent += size
        return AUDIT_SEEDS[self.sent - size : self.sent]

    def _results(self, first: list[Job]) -> list[Any]:
        """Of these jobs. Chunks of fresh episodes follow them, for as long as there is time."""
        sent, name, results = list(first), uuid4().hex, {}
        send = self._sender(name)

        def jobs() -> Iterator[Job]:
            yield from map(send, first)
            # One episode's time is kept for the replay of the worst.
            while seeds := self._next_seeds(max((self.allowed_s - self.spent_s) / (self.episode_s or 1.0) - 1, 0)):
                sent.append((Subject.outcomes, seeds))
                yield send(sent[-1])
                if self.allowed_s < np.inf and len(seeds) < self.most_chunk and len(seeds) < self.sent / 2:
                    return  # it was cut to fit

        for index, result in run_jobs(jobs(), self.jobs, self.scheduler, at_end=(dismiss_workers, name)):
            if index < len(first):
                results[index] = result
            else:
                self.chunks[sent[index][1][0]] = result
            if self.allowed_s < np.inf:
                self.on_progress(int(min(self.spent_s, self.allowed_s)), int(self.allowed_s))
            else:
                self.on_progress(sum(len(each.steps) for each in self.chunks.values()), self.count)
        return [results[index] for index in range(len(first))]

    def _sender(self, name: str) -> Callable[[Job], Job]:
        subject = self.subject
        if self.jobs == 1 and self.scheduler is None:
            return lambda job: (job[0], subject, *job[1:])
        spec = subject.player.spec
        is_built_in = (
            spec.form == "name" and not (spec.wrap or spec.normalize or spec.shield) and subject.task.is_built_in
        )
        try:
            packed = cloudpickle.dumps(subject)
        except Exception as error:
            raise InputError(f"the agent cannot be sent to a worker ({error}): give it as module:factory") from error
        if self.scheduler is None or is_built_in:
            return lambda job: (_in_worker, packed, *job)
        # A cluster's worker lives long, and may hold an older copy of the user's modules.
        return lambda job: (run_afresh, partial(_in_worker, packed, *job), str(Path.cwd()), __version__, name)

    def _by_chance(self, fresh: EpisodeTotals) -> Iterator[Failure]:
        """The worst fresh episode of each limit."""
        subject = self.subject
        for k, limit in enumerate(subject.limits):
            seed, room = AUDIT_SEEDS[int(np.argmin(fresh.rooms[:, k]))], fresh.rooms[:, k].min()
            if (room := subject.replay(seed, {})[1][k] if room < 0 and subject.is_batched else room) < 0:
                yield Failure(seed, {}, limit.name, float(-room), subject.command(seed, {}), "chance")


_unpacked = lru_cache(maxsize=1)(pickle.loads)


def _in_worker(packed: bytes, work: Callable[..., Any], *arguments: Any) -> Any:
    with suppress_data_warnings(), score_warnings():  # the parent has said both
        return work(_unpacked(packed), *arguments)
