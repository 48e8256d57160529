"""The protocol: who plays which episodes, and which of those are already on record."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from uuid import uuid4

from battgym import __version__
from battgym.agents.agent import task_of
from battgym.agents.seeds import TEST_SEEDS
from battgym.baselines.catalog import agent_kinds
from battgym.benchmark._fresh_check import leads_that_do_not_hold
from battgym.benchmark.entrants import OWN, Entrant, built_in_entrants, entrants_for, is_path, split_name, why_unplaced
from battgym.benchmark.episode_worker import Failure, Match, play_in_worker
from battgym.benchmark.evaluation import first_test_seeds
from battgym.benchmark.executors import Job, run_jobs
from battgym.benchmark.store import Key, Outcome, Store, stored_baselines
from battgym.benchmark.worker_pool import dismiss_workers
from battgym.envs.task import Task
from battgym.errors import InputError, number_in, unknown
from battgym.players._runs import runs_in
from battgym.progress import Activity
from battgym.registry import OPEN_IDS, checked_id, make_for_scoring

TIME_LIMIT_S = 60.0


@dataclass
class Contest:
    """One task under one set of keywords, and the results so far."""

    task: Task
    settings: dict[str, Any]
    seeds: range
    entrants: list[Entrant]
    shown: set[str]  # the rest play only as yardsticks
    outcomes: dict[Key, Outcome] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)  # unnamed built-in agents that refuse the settings
    from_package: bool = False  # whether any results are the stored ones
    reused: int = 0  # episodes that an earlier run into the same folder had played
    audits: dict[str, dict[str, Any]] = field(default_factory=dict)  # counts of violations, beside the stored ones
    named: list[str] = field(default_factory=list)  # those of the agents, as the user gave them, that play this task
    warnings: dict[str, str] = field(default_factory=dict)  # by agent, beside those of its episodes

    def __post_init__(self) -> None:
        self.digest = self.task.digest

    def key(self, entrant: Entrant, seed: int) -> Key:
        return self.digest, entrant.fingerprint, seed

    def runs(self, name: str) -> list[list[Outcome]]:
        """An agent's results, by training run and episode; none if it failed or took no part."""
        entrants = [each for each in self.entrants if each.name == name and name not in self.failures]
        return [[self.outcomes[self.key(entrant, seed)] for seed in self.seeds] for entrant in entrants]


def run_benchmark(
    tasks: Mapping[str, dict[str, Any]],
    agents: Sequence[str] = (),
    episodes: int | None = None,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    out: Path | None = None,
    time_limit_s: float = TIME_LIMIT_S,
    on_progress: Callable[[int, int], None] | None = None,
    wrap: Mapping[str, str] | None = None,
    normalize: Mapping[str, Any] | None = None,
    on_contest: Callable[[Contest], None] | None = None,
    shield: str | None = None,
) -> list[Contest]:
    """Play `agents` on `tasks`, a mapping from id to keywords, and store each finished episode under `out`.

    Named agents always play. A user's own is ranked among all the built-in ones, whose stored results stand in where
    the settings match. With no names, the built-in ones play if `episodes` is given, and else their stored results
    are returned. `wrap` and `normalize` go by the name of a user's agent, and under "" hold for all of theirs.
    `on_contest` gets each contest, in order, as soon as it is complete. All named agents play behind `shield`.
    """
    number_in("the time limit", time_limit_s, 0.01, 1e6)
    contests = _contests(tasks, agents, episodes, wrap or {}, normalize or {}, shield)
    store, run = Store(out), uuid4().hex

    def match_of(contest: Contest, entrant: Entrant, seed: int) -> Match:
        task = f"{type(contest.task).__module__}:{type(contest.task).__qualname__}"
        if task.startswith("__main__:"):
            raise InputError(f"episodes run in other processes, so {task} must be in a module that they can import")
        limit_s = time_limit_s if entrant.kind == OWN else None
        return Match(task, contest.settings, entrant, seed, limit_s, str(Path.cwd()), run)

    matches = []
    for contest in contests:
        for entrant in contest.entrants:
            for seed in contest.seeds:
                if (key := contest.key(entrant, seed)) in store.outcomes:
                    contest.outcomes[key] = store.outcomes[key]
                    contest.reused += 1
                elif key not in contest.outcomes:
                    matches.append((contest, match_of(contest, entrant, seed)))
    sent: list[tuple[Contest, Match]] = []
    skipped, unreported, unplayed = 0, list(contests), Counter(id(contest) for contest, _ in matches)

    def report_complete() -> None:
        while unreported and not unplayed[id(unreported[0])]:
            if (contest := unreported.pop(0)).task.env_id in OPEN_IDS:
                runs = {each.name: contest.runs(each.name) for each in contest.entrants if each.name in contest.shown}
                entrants = [each for each in contest.entrants if each.name in runs]
                contest.warnings = leads_that_do_not_hold(
                    entrants, runs, lambda *on: play_in_worker(match_of(contest, *on))
                )
            if on_contest:
                on_contest(contest)

    def still_worth_playing() -> Iterator[Job]:
        nonlocal skipped
        for contest, match in matches:
            if match.entrant.name in contest.failures | contest.left_out:
                skipped += 1
                unplayed[id(contest)] -= 1
            else:
                sent.append((contest, match))
                yield play_in_worker, match

    with ExitStack() as stack:
        stack.callback(dismiss_workers, run)
        wait = stack.enter_context(Activity("scoring", "episodes"))
        wait.detail, advance = "starting, and compiling the task if that is still to do", wait.beside(on_progress)
        results = run_jobs(still_worth_playing(), jobs, scheduler, threads=True, at_end=(dismiss_workers, run))
        for done, (index, result) in enumerate(results, 1):
            contest, match = sent[index]
            result = _unless_outdated(result, contest, store)
            if isinstance(result, Failure) and result.refused and match.entrant.name not in agents:
                contest.left_out[match.entrant.name] = result.cause
                contest.shown.discard(match.entrant.name)
            elif isinstance(result, Failure):
                contest.failures.setdefault(match.entrant.name, f"seed {match.seed}: {result.cause}")
            else:
                store.add(result)
                contest.outcomes[contest.key(match.entrant, match.seed)] = result
            advance(done + skipped, len(matches))
            unplayed[id(contest)] -= 1
            report_complete()
        report_complete()
    return contests


def _unless_outdated(result: Outcome | Failure, contest: Contest, store: Store) -> Outcome | Failure:
    """A file may be edited in mid-run, and a cluster's worker may hold another copy of it."""
    if isinstance(result, Failure):
        return result
    changed = store.files.differing(result.files)
    if result.battgym != __version__:
        return Failure(f"a worker has battgym {result.battgym}, not {__version__}: install the same everywhere")
    if changed or result.task_digest != contest.digest:
        return Failure(f"{changed[0] if changed else 'the task'} changed during the run, or differs on a worker")
    return result


def _contests(
    tasks: Mapping[str, dict[str, Any]],
    agents: Sequence[str],
    episodes: int | None,
    wrap: Mapping[str, str],
    normalize: Mapping[str, Any],
    shield: str | None,
) -> list[Contest]:
    if shield and not agents:
        raise InputError("--shield is for the agents that you name: give one with --agent")
    seeds = first_test_seeds(len(TEST_SEEDS) if episodes is None else episodes)
    envs = {env_id: make_for_scoring(checked_id(env_id), **settings) for env_id, settings in tasks.items()}
    contests, placed, valid = [], set(), {}
    for env_id, settings in tasks.items():
        task = task_of(envs[env_id])
        if task.transfer_id == checked_id(env_id):
            raise InputError(
                f"agents are ranked on {task.env_id}: score one on {env_id} with `battgym run` or evaluate"
            )
        if task.env_id != checked_id(env_id):
            raise InputError(f"{env_id} is a stand-in for training: rank agents on {task.env_id}")
        kinds = agent_kinds(task)
        valid.update(kinds)
        found = {spec: entrants_for(spec, envs[env_id], wrap, normalize) for spec in agents}
        placed |= {spec for spec in found if found[spec]}
        # A run that is given twice counts once.
        named = list({(each.name, each.fingerprint): each for spec in found for each in found[spec]}.values())
        named = [each.behind(shield, task) for each in named] if shield else named
        names = {entrant.name for entrant in named}
        if agents and not named:
            continue
        has_own = any(entrant.kind == OWN for entrant in named)
        shown = names | set(kinds) if has_own or not agents else names
        wanted = shown | {"oracle", task.yardstick}
        others = [entrant for name in kinds if name in wanted - names for entrant in built_in_entrants(name, task)]
        contest = Contest(task, settings, seeds, others + named, shown, named=[spec for spec in found if found[spec]])
        if agents or episodes is None:
            stored = stored_baselines(task.env_id)
            keys = [contest.key(entrant, seed) for entrant in others if entrant.name in shown for seed in seeds]
            contest.outcomes = {key: stored[key] for key in keys if key in stored}
            contest.from_package = bool(contest.outcomes)
        contests.append(contest)
    for spec in agents:
        if spec not in placed and is_path(split_name(spec)[1]):
            raise InputError(why_unplaced(spec, envs))
        if spec not in placed:
            raise unknown("agent", spec, [*valid, "or module:factory, a training folder or an SB3 .zip"])
    playing = {entrant.source for contest in contests for entrant in contest.entrants}
    for name, source in map(split_name, agents):
        for contest in (each for each in contests if name in each.shown and name not in valid and is_path(source)):
            left = [file for file in runs_in(source) if str(file.resolve()) not in playing]
            contest.left_out |= {
                f"{file} of {name}": "it is a copy of another run, or fits none of the tasks" for file in left
            }
    own = {entrant.name: None for contest in contests for entrant in contest.entrants if entrant.kind == OWN}
    for name in (*wrap, *normalize):
        if not own:
            raise InputError("--wrap and --normalize are for your own agent: name one with --agent")
        if name and name not in own:
            raise unknown("agent in --wrap or --normalize:", name, own)
    return contests
