"""The trained files that a path stands for."""

from glob import glob
from pathlib import Path

from battgym.agents.policy import POLICY_FILE, RECORD_FILE
from battgym.baselines.catalog import agent_kinds
from battgym.envs.task import Task
from battgym.errors import InputError, warn_of_score
from battgym.files import read_json
from battgym.players._foreign import SOURCE_FILE, origin_of
from battgym.players._zoo import final_model
from battgym.players.tuned import TUNED_FILE

_RESULTS = (POLICY_FILE, TUNED_FILE, SOURCE_FILE)


def names_built_in(spec: str, task: Task | str) -> bool:
    known = spec in agent_kinds(task)
    if known and any(any(Path(spec).glob(f"**/{name}")) for name in _RESULTS):
        raise InputError(f"{spec} is both a built-in agent and a training folder: write ./{spec} for the folder")
    return known


def runs_in(spec: str) -> list[Path]:
    """One file for each training run in a file, a folder, a folder of such folders, or a pattern with * or ?."""
    paths = [Path(spec)] if Path(spec).exists() else [Path(each) for each in sorted(glob(spec))]  # noqa: PTH207
    if not paths:
        raise InputError(f"there is no file or folder {spec}")
    files = []
    for path in paths:
        found = _run_in(path) or [file for each in sorted(path.glob("*/")) if each.is_dir() for file in _run_in(each)]
        if not found:
            raise InputError(
                f"{path} holds no {POLICY_FILE} and no .zip: give a folder of `battgym train`, `tune` or `export`, or "
                "of RL Zoo"
            )
        for empty in (each for each in path.glob("*/") if not _run_in(path) and _is_empty_run(each)):
            warn_of_score(f"the run in {empty} has no model yet, and is left out")
        files += found
    return files


def only_run_in(source: str) -> Path:
    file, *others = runs_in(source)
    if others:
        raise InputError(f"{source} holds several runs: give one, such as {file}, or use battgym leaderboard")
    warn_if_unfinished(file)
    return file


def _is_empty_run(path: Path) -> bool:
    return path.is_dir() and not _run_in(path) and any([*path.glob(RECORD_FILE), *path.glob("*/args.yml")])


def warn_if_unfinished(file: Path) -> None:
    record = file.with_name(RECORD_FILE)
    if record.exists() and not read_json(record, "training", 1)["finished"]:
        warn_of_score(f"the run in {file.parent.name} is unfinished: repeat its training command to go on")


def _run_in(path: Path) -> list[Path]:
    if path.is_file():
        return [path]
    if found := [path / name for name in _RESULTS if (path / name).exists()]:
        return found[:1]
    if exports := [each for each in sorted(path.glob("*.c")) if origin_of(each)]:
        if len(exports) > 1:
            raise InputError(f"{path} holds several exports: give one, such as {exports[0]}")
        return exports
    if model := final_model(path):
        return [model]
    models = sorted(path.glob("*.zip"))
    if len(models) > 1:  # they may as well be checkpoints of one run
        raise InputError(f"{path} holds several models: give one, or NAME={path / '*.zip'} if each is a training seed")
    return models
