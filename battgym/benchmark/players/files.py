"""The agent in a file, and the task that the file was made for."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from battgym.baselines.policy import load_policy
from battgym.baselines.tuned import load_tuning
from battgym.benchmark.players import foreign, sb3
from battgym.benchmark.players.foreign.compiled import Compiled, Exported
from battgym.benchmark.players.foreign.graph import ExportedGraph, Graph
from battgym.benchmark.players.runs import runs_in, warn_if_unfinished
from battgym.envs.task import Task
from battgym.errors import InputError

SUFFIXES = (".zip", ".npz", ".json", *foreign.SUFFIXES)


def only_run_in(source: str) -> Path:
    file, *others = runs_in(source)
    if others:
        raise InputError(f"{source} holds several runs: give one, such as {file}, or use battgym leaderboard")
    warn_if_unfinished(file)
    return file


def agent_in(file: Path, task: Task, spare_env: Callable[[], Any]) -> Any:
    if file.suffix in foreign.SUFFIXES:
        if origin := foreign.origin_of(file):
            foreign.check_origin(file, origin, task)
        kinds = (Graph, ExportedGraph) if file.suffix == ".onnx" else (Compiled, Exported)
        return kinds[origin is not None](file, task)
    if file.suffix == ".json":
        return load_tuning(file).agent_for(task, spare_env)
    return sb3.load_model(file) if file.suffix == ".zip" else load_policy(file, task)


def made_for(file: Path) -> str | None:
    """The task's id, if the file says. This runs none of its code."""
    if file.suffix in foreign.SUFFIXES:
        return origin.env_id if (origin := foreign.origin_of(file)) else None
    return sb3.trained_on(file) if file.suffix == ".zip" else about_file(file)["env_id"]


def about_file(file: Path) -> dict[str, Any]:
    """Of a policy or of tuned gains."""
    return (load_tuning if file.suffix == ".json" else load_policy)(file).about
