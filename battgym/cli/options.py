"""Options that several commands share."""

import ast
import inspect
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from battgym.errors import InputError, unknown
from battgym.registry import checked_id, task_class

EnvId = Annotated[str, typer.Argument(metavar="ID", help="An environment id; see `battgym list`.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Jobs = Annotated[int, typer.Option(help="Local processes to work in.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Send the jobs to this Dask scheduler.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A keyword or scenario name, as in cell=a123 or soc=0.1,0.2."),
]
ShieldFlag = Annotated[
    str | None,
    typer.Option(metavar="FOLDER", help='Play behind this trained shield, or behind "shield" where one ships.'),
]
Supervise = Annotated[
    bool, typer.Option("--supervise", help="Play behind the supervisor that export would add, for these settings.")
]
AGENT_HELP = (
    "A name from `battgym list` or module:factory, with any gains as in 'pid(kp=2)'; a folder of train, tune or RL "
    "Zoo; an SB3 .zip; or a .c, .so or .onnx file (these run code)."
)
WRAP_HELP = "module:function, which puts the wrappers of your agent's training around the environment."
NORMALIZE_HELP = "The statistics of your agent's training: a VecNormalize .pkl, an .npz of mean and var, or none."
_TEXT_KEYS = ("cell", "cycle", "log")  # a file may be named 2024


def keywords_by_task(env_ids: Sequence[str], pairs: Sequence[str] | None) -> dict[str, dict[str, Any]]:
    """For each task, the keywords of `gym.make` from those `--set` pairs that it knows."""
    given = options_from(pairs)
    by_task: dict[str, dict[str, Any]] = {}
    valid: dict[str, None] = {}
    for env_id in map(checked_id, env_ids):
        kind = task_class(env_id)
        task = kind() if given else None
        own, errors = (task.variables, task.hardware_errors()) if task is not None else ((), ())
        keyword_names = [*inspect.signature(kind).parameters, "randomize", *["hardware"] * bool(errors)]
        scenario_names = [variable.name for variable in (*own, *errors)]
        valid |= dict.fromkeys(keyword_names + scenario_names)
        scenario = {
            name: value for name, value in given.items() if name in scenario_names and name not in keyword_names
        }
        by_task[env_id] = {name: value for name, value in given.items() if name in keyword_names}
        by_task[env_id] |= {"scenario": scenario} if scenario else {}
    for name in given:
        if name not in valid:
            raise unknown("--set key", name, valid)
    return by_task


def statistics_from(text: str | None) -> Any:
    """The keyword `normalize`, from its flag."""
    if text is not None and text != "none" and not Path(text).is_file():
        raise InputError(f"--normalize: there is no file {text}")
    return False if text == "none" else text


@contextmanager
def blamed_on(agent: str, wrap: str | None) -> Iterator[None]:
    """An error in the user's own code becomes one line."""
    try:
        yield
    except Exception as error:
        where = "".join(f" ({each})" for each in getattr(error, "__notes__", ()))
        if isinstance(error, InputError):
            raise (InputError(f"{error}{where}") if where else error) from error.__cause__
        if ":" not in agent and not wrap and not where:
            raise
        raise InputError(f"agent {agent} failed: {type(error).__name__}: {error}{where}") from error


def options_from(pairs: Sequence[str] | None) -> dict[str, Any]:
    return dict(map(_parse, pairs or ()))


def _parse(pair: str) -> tuple[str, Any]:
    name, equals, text = (part.strip() for part in pair.partition("="))
    if not equals:
        raise InputError(f"--set takes KEY=VALUE, as in soc=0.2, not {pair!r}")
    try:
        return name, text if name in _TEXT_KEYS else ast.literal_eval(
            {"true": "True", "false": "False"}.get(text, text)
        )
    except (ValueError, SyntaxError):
        return name, text
