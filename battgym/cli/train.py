"""`battgym train`: a learner with the task's tuned settings."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any
from uuid import uuid4

import gymnasium as gym
import typer

from battgym import __version__
from battgym.cli.options import EnvId, Jobs, Json, Scheduler, Settings, keywords_by_task
from battgym.cli.terminal import print_json, print_next_command
from battgym.errors import InputError
from battgym.progress import Activity
from battgym.registry import checked_id

_GRACE_S = 20.0  # for a stopped run on a cluster to save itself


def train_command(
    env_id: EnvId,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Give it again to resume an interrupted run.")],
    algo: Annotated[str, typer.Option(help="es, apg or shield; or, with the extra train, ppo, sac or td3.")] = "ppo",
    steps: Annotated[int | None, typer.Option(help="By default, as many as the shipped agents had.")] = None,
    seconds: Annotated[float | None, typer.Option(help="Wall time to train for, in place of --steps.")] = None,
    seed: Annotated[list[int] | None, typer.Option(help="0 by default. Repeat it for a subfolder per seed.")] = None,
    settings: Settings = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    as_json: Json = False,
    violation_rate: Annotated[
        float | None, typer.Option(help="For shield: the share of episodes that may break a limit, as in 0.001.")
    ] = None,
    guards: Annotated[
        str | None, typer.Option(metavar="AGENT", help="For shield: the policy whose actions it learns to guard.")
    ] = None,
) -> None:
    """Train an agent into a folder that `battgym leaderboard --agent FOLDER` takes."""
    from battgym.agents.policy import RECORD_FILE
    from battgym.benchmark.episode_worker import run_afresh
    from battgym.benchmark.executors import run_jobs
    from battgym.benchmark.reports import one_line
    from battgym.benchmark.worker_pool import dismiss_workers
    from battgym.players._conditions import conditions_in_words

    (keywords,) = keywords_by_task([env_id], settings).values()
    seeds = list(dict.fromkeys(seed or [0]))
    folders = [out / f"seed-{each}" if len(seeds) > 1 else out for each in seeds]
    if (out / RECORD_FILE).exists() if len(seeds) > 1 else any(out.glob(f"*/{RECORD_FILE}")):
        raise InputError(f"{out} cannot hold both a run and subfolders of runs: choose a new folder")
    gym.make(checked_id(env_id), **keywords)  # whatever its files have to say is said here, once
    here = scheduler is None and (jobs == 1 or len(seeds) == 1)
    records, name = {}, uuid4().hex
    with _sigterm_as_ctrl_c(), Activity("" if here else "training", "runs") as wait:
        how: dict[str, Any] = {} if here else {"threads": 1}
        asked = {"violation_rate": violation_rate, "guards": guards}
        how["settings"] = {name: value for name, value in asked.items() if value is not None}
        if how["settings"] and algo != "shield":
            raise InputError("--violation-rate and --guards are for --algo shield")
        run = partial(_train_quietly, env_id, algo, steps=steps, seconds=seconds, **how, **keywords)
        runs = [(partial(run, folder.resolve(), seed=each),) for each, folder in zip(seeds, folders, strict=True)]
        sent = [(run_afresh, *each, str(Path.cwd()), __version__, name) for each in runs] if scheduler else runs
        for index, record in run_jobs(sent, min(jobs, len(seeds)), scheduler, at_end=(dismiss_workers, name, _GRACE_S)):
            records[index] = record
            wait.count(len(records), len(runs))
    if as_json:
        print_json([{"folder": folders[index], **record} for index, record in sorted(records.items())])
        return
    print(one_line(f"Conditions: {conditions_in_words(keywords)}"))
    for index, record in sorted(records.items()):
        loss = record.get("validation_loss", min(loss for _, loss in record["curve"]))
        print(f"{folders[index]}: {record['steps']:,} steps in {record['wall_s']:.0f} s, validation loss {loss:.4g}")
    print_next_command("Rank", ["leaderboard", *["--env", env_id] * (":" in env_id)], out, settings)


def _train_quietly(*arguments: Any, **keywords: Any) -> dict[str, Any]:
    from battgym.data.notices import suppress_data_warnings
    from battgym.learners.training import train

    with suppress_data_warnings():
        return train(*arguments, **keywords)


@contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    """So that the workers are stopped too."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual)
