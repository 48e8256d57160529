"""Controllers that are no Python: C source, a shared library, or an ONNX graph."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from battgym.envs.task import Task
from battgym.errors import InputError, warn_of_score

USUAL_PREFIX = "controller"
SOURCE_FILE, GRAPH_FILE = f"{USUAL_PREFIX}.c", f"{USUAL_PREFIX}.onnx"
SUFFIXES = (".c", ".so", ".dylib", ".onnx")
_MARK, _CONDITIONS, _PREFIX = "battgym-origin", "battgym-conditions", "battgym-prefix"


class Origin(NamedTuple):
    """What an export leaves in its files, as plain text that survives compiling."""

    env_id: str
    plant_digest: str

    def __str__(self) -> str:
        return f"{_MARK} {self.env_id} {self.plant_digest}."


def origin_of(file: Path) -> Origin | None:
    """This runs none of its code."""
    found = re.search(rf"{_MARK} (\S+) ([0-9a-f]+)\.".encode(), file.read_bytes())
    return Origin(found[1].decode(errors="replace"), found[2].decode()) if found else None


def check_origin(file: Path, origin: Origin, task: Task) -> None:
    if origin.env_id != task.env_id:
        raise InputError(f"{file} was exported for {origin.env_id}, not for {task.env_id}")
    if not task.scored_against().had_digest(origin.plant_digest):
        warn_of_score("the controller was exported for another cell or setting of the task, and may break its limits")


def conditions_mark(keywords: Mapping[str, Any]) -> str:
    """Those that it was exported for, in letters that a C string can hold."""
    return f"{_CONDITIONS} {quote(json.dumps(keywords, separators=(',', ':')), ':,[]{}')};"


def prefix_mark(prefix: str) -> str:
    return f"{_PREFIX} {prefix};"


def prefixes_of(file: Path) -> list[str]:
    """Those that its functions may have: the one that an export has recorded, or else the usual one or its own name."""
    if found := re.search(rf"{_PREFIX} (\w+);".encode(), file.read_bytes()):
        return [found[1].decode()]
    return [USUAL_PREFIX, file.stem, file.stem.removeprefix("lib")]


def about(file: Path) -> dict[str, Any]:
    origin, found = origin_of(file), re.search(rf"{_CONDITIONS} (\S+?);".encode(), file.read_bytes())
    known: dict[str, Any] = {"env_id": origin.env_id} if origin else {}
    with suppress(ValueError, TypeError):  # people edit these files
        known |= {"keywords": dict(json.loads(unquote(found[1])))} if found else {}
    return known
