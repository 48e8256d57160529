"""A training run and its folder: checkpoints, the best policy so far, and the learning curve."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from errno import ENOLCK, ENOSYS, ENOTSUP, EOPNOTSUPP
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from tempfile import TemporaryDirectory
from typing import Any

import gymnasium as gym
from filelock import FileLock, Timeout

from battgym import __version__
from battgym._cores import count_cores
from battgym.agents.agent import task_of
from battgym.agents.policy import MODEL_FILE, POLICY_FILE, RECORD_FILE, Policy, load_policy
from battgym.agents.seeds import MAX_TRAINING_SEED
from battgym.baselines.task_baselines import baselines_of, margin_of
from battgym.data.notices import suppress_data_warnings, warn_user
from battgym.envs.task import Task
from battgym.errors import InputError, integer_in, number_in, require_extra, unknown
from battgym.files import PathLike, read_json
from battgym.fingerprint import fingerprint
from battgym.learners.learner import Learner
from battgym.learners.run import OnProgress, Run
from battgym.learners.settings import (
    ALGORITHMS,
    as_plain,
    check_kinds,
    settings_for,
    tuned_settings,
)
from battgym.players.tuned import TUNED_FILE
from battgym.progress import Activity
from battgym.registry import checked_id

ALGOS = tuple(ALGORITHMS)
CURVE_FILE = "curve.png"
_LOCK_FILE = ".lock"
_NOT_IN_OLDER_RUNS = ("max_episode_steps", "aids", "code")


def train_policy(
    env_id: str,
    algo: str = "es",
    *,
    seconds: float | None = None,
    steps: int | None = None,
    out: PathLike | None = None,
    **more: Any,
) -> Policy:
    """Train `algo` for `seconds` or for `steps`, and return the policy that did best on the validation episodes.

    Args:
        seconds: Wall time to spend, after compiling. With neither, a run is as long as the shipped agents' were.
        steps: Steps of the environment. A run of es, apg or shield that is given in steps repeats exactly.
        out: A folder to keep the run in, and to resume it from.
        more: `seed`, `threads`, `settings` to override the tuned ones, and keywords for `gym.make`.
    """
    keywords = {name: more[name] for name in more.keys() - {"seed", "threads", "settings", "on_progress"}}
    task = task_of(gym.make(checked_id(env_id), **keywords))
    with TemporaryDirectory() as scratch, suppress_data_warnings():
        folder = scratch if out is None else out
        train(env_id, algo, folder, seconds=seconds, steps=steps, draw=out is not None, **more)
        return load_policy(folder, task)


def train(
    env_id: str,
    algo: str,
    out: PathLike,
    *,
    steps: int | None = None,
    seconds: float | None = None,
    seed: int = 0,
    settings: dict[str, Any] | None = None,
    threads: int | None = None,
    on_progress: OnProgress | None = None,
    draw: bool = True,
    **keywords: Any,
) -> dict[str, Any]:
    """Train into the folder `out`, or go on with the run that was interrupted there, and return its record."""
    env_id = checked_id(env_id)
    task = task_of(gym.make(env_id, **keywords))
    tuned, asked = (
        tuned_settings(task, algo),
        {**as_plain({} if settings is None else settings), **budget_of(steps, seconds)},
    )
    if ALGORITHMS[algo].needs_torch:
        *others, last = (name for name, each in ALGORITHMS.items() if not each.needs_torch)
        instead = f"choose --algo {', '.join(others)} or {last}, which need no extra"
        require_extra("train", "stable_baselines3", f"training {algo}", instead)
    else:  # Stable-Baselines3 takes many more than we list
        for name in asked.keys() - {*tuned, "seconds"}:
            raise unknown(f"setting of {algo}:", name, tuned)
    check_kinds(asked, tuned)
    tuned = settings_for(task, algo, asked)
    seed = integer_in("seed", seed, 0, MAX_TRAINING_SEED)
    threads = _usable_cores() if threads is None else integer_in("threads", threads, 1, 256)
    run = {"env_id": env_id, "algo": algo, "seed": seed, "task_digest": task.digest, "aids": _aids_digest(task)}
    run |= as_plain({"max_episode_steps": keywords.get("max_episode_steps")})

    def new_learner(recorded: dict[str, Any]) -> Learner:
        try:
            learner = resolve_name(ALGORITHMS[algo].learner)(env_id, algo, recorded, keywords, seed, threads)
            learner.start()
        except (TypeError, ValueError, AssertionError, LookupError, ArithmeticError) as error:
            if isinstance(error, InputError) or not settings:
                raise
            cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
            raise InputError(f"{algo} cannot start with the settings {', '.join(settings)} ({cause})") from error
        return learner

    return run_in(Path(out), task, run, as_plain(tuned), asked, new_learner, on_progress, draw)


def run_in(
    folder: Path,
    task: Task,
    run: dict[str, Any],
    tuned: dict[str, Any],
    asked: dict[str, Any],
    new_learner: Callable[[dict[str, Any]], Learner],
    on_progress: OnProgress | None,
    draw: bool,
) -> dict[str, Any]:
    """Begin or resume the run that `run` and the `asked` settings describe, and return its record."""
    open_record = partial(_open_record, folder, task, run, tuned, asked)
    if (record := open_record())["finished"]:
        return record
    doing = f"training {run['algo']}" if run["algo"] in ALGORITHMS else f"tuning {run['algo']}"
    with suppress_data_warnings(), Activity(doing, "s" if record["settings"].get("seconds") else "steps") as wait:
        learner = new_learner(record["settings"])
        with _alone_in(folder):
            if not (record := open_record())["finished"]:  # another run may have come and gone meanwhile
                _complete(Run(folder, record, learner, wait.beside(on_progress)), draw)
    with suppress(OSError):  # nothing writes here any more
        (folder / _LOCK_FILE).unlink()
    return record


def _complete(run: Run, draw: bool) -> None:
    run.learn()
    if draw:
        with Activity("drawing the learning curve"):
            from battgym.learners.curve import draw_curve  # Matplotlib is slow to import

            draw_curve(run.record, run.folder / CURVE_FILE, run.learner.baselines(run.record["wall_s"]))
    run.finish()


def budget_of(steps: int | None, seconds: float | None) -> dict[str, Any]:
    if steps is not None and seconds is not None:
        raise InputError("give steps or seconds, not both")
    if seconds is not None:
        return {"steps": None, "seconds": number_in("seconds", seconds, 0.01, 1e7)}
    return {} if steps is None else {"steps": integer_in("steps", steps, 1)}


def _aids_digest(task: Task) -> str | None:
    """Ours change only with the version."""
    aids = baselines_of(task)
    given = [each for each in (margin_of(task), aids.potential, aids.guidance) if each]
    return fingerprint(*given) if given and not task.is_built_in else None


def _usable_cores() -> int:
    return min(count_cores(), 8)  # a generation has no work for more


def record_in(folder: Path) -> dict[str, Any]:
    return read_json(folder / RECORD_FILE, "training", 1) if (folder / RECORD_FILE).exists() else {}


def _open_record(
    folder: Path, task: Task, run: dict[str, Any], tuned: dict[str, Any], asked: dict[str, Any]
) -> dict[str, Any]:
    record = record_in(folder)
    if record.get("steps"):  # a run that got nowhere has nothing to lose
        # Another version's run keeps the settings that were the tuned ones then.
        is_current = record.get("battgym") == __version__ and tuned.keys() <= record.get("settings", {}).keys()
        usual = tuned if is_current else record.get("settings", {})
        run = {**run, "settings": {**usual, **asked}}
        if task.had_digest(record.get("task_digest")):
            record["task_digest"] = run["task_digest"]
        elif not task.is_built_in and record.get("battgym") != __version__:
            warn_user(
                f"the run in {folder} is of another release, which cannot show whether the task has changed since"
            )
            record["task_digest"] = run["task_digest"]
        different = [
            name for name in run if record.get(name, run[name] if name in _NOT_IN_OLDER_RUNS else None) != run[name]
        ]
        if different:
            raise InputError(
                f"{folder} holds a run with another {', '.join(different)}: repeat it as it was, or choose a new folder"
            )
        return record
    ours: tuple[str, ...] = (MODEL_FILE, POLICY_FILE, TUNED_FILE, CURVE_FILE, "curve.pdf", "replay.npz", "replay.pkl")
    ours += tuple(f"checkpoint.{ending}" for ending in ("zip", "pkl", "npz"))
    if not record and any((folder / name).exists() for name in ours):
        raise InputError(f"{folder} holds files that training would overwrite: choose a new folder")
    begun = {"battgym": __version__, "finished": False, "steps": 0, "wall_s": 0.0, "cpu_s": 0.0, "curve": []}
    return {**run, "settings": {**tuned, **asked}, **begun}


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """The system frees the lock when a process dies. It waits a moment, for a run that is just saving to stop."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK_FILE)
    try:
        lock.acquire(timeout=3)
    except Timeout:
        raise InputError(
            f"another run is training into {folder}: wait for it or stop it, or choose a new folder"
        ) from None
    except (OSError, NotImplementedError) as error:
        if getattr(error, "errno", None) not in (None, ENOLCK, ENOSYS, ENOTSUP, EOPNOTSUPP):
            raise
        warn_user(f"{folder} is on a drive without file locks, so see to it that no other run trains into it")
    try:
        yield
    finally:
        lock.release()
