"""The files that hold an agent, in one table."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from battgym import __version__
from battgym.agents.policy import load_policy
from battgym.envs.task import Task
from battgym.players import _foreign, _sb3
from battgym.players._factories import NewEnv
from battgym.players._foreign.compiled import load_compiled, with_headers
from battgym.players._foreign.graph import load_graph, weights_beside
from battgym.players.tuned import load_tuning


class Format(NamedTuple):
    load: Callable[[Path, Task, NewEnv], Any]
    about: Callable[[Path], dict[str, Any]]  # what it records of its making. This runs none of the agent's code
    surroundings: Callable[[Path], bytes] = lambda _: b""  # what decides how it plays, beside its own bytes
    is_exported: bool = False


def _tuned_about(file: Path) -> dict[str, Any]:
    return (tuning := load_tuning(file)).about | {"agent": tuning.agent}


_LIBRARY = Format(lambda file, task, _: load_compiled(file, task), _foreign.about, is_exported=True)
FORMATS = {
    ".npz": Format(lambda file, task, _: load_policy(file, task), lambda file: load_policy(file).about),
    ".json": Format(lambda file, *on: load_tuning(file).agent_for(*on), _tuned_about, lambda _: __version__.encode()),
    ".zip": Format(lambda file, *_: _sb3.load_model(file), _sb3.about, _sb3.surroundings),
    ".onnx": Format(lambda file, task, _: load_graph(file, task), _foreign.about, weights_beside, True),
    ".c": _LIBRARY._replace(surroundings=with_headers),
    **dict.fromkeys((".so", ".dylib"), _LIBRARY),
}
SUFFIXES = tuple(FORMATS)


def format_of(file: Path) -> Format:
    return FORMATS.get(file.suffix, FORMATS[".npz"])


def agent_in(file: Path, task: Task, spare_env: NewEnv) -> Any:
    return format_of(file).load(file, task, spare_env)


def about_file(file: Path) -> dict[str, Any]:
    return format_of(file).about(file)


def made_for(file: Path) -> str | None:
    """The task's id, if the file says."""
    return about_file(file).get("env_id")
