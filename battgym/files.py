"""Versioned files, written so that an interruption never leaves half of one."""

import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from battgym.errors import InputError, NewerFormatError

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has succeeded."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid4().hex}{path.suffix}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_json(path: PathLike, kind: str, version: int, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps({**header(kind, version), **content}, indent=1, allow_nan=False) + "\n")


def read_json(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """The content of a file from `write_json`, of format `version` or older."""
    try:
        content = json.loads(Path(path).read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise _unreadable(path, kind, error) from error
    return checked(content, path, kind, version)


def write_arrays(path: PathLike, kind: str, version: int, arrays: Mapping[str, Any], **meta: Any) -> None:
    """Write plain arrays, and `meta` as JSON, into one .npz file."""
    about = json.dumps({**header(kind, version), **meta})
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, meta=np.array(about), **arrays)


def read_arrays(path: PathLike, kind: str, version: int) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The arrays and the meta data of a file from `write_arrays`. Runs no code from the file."""
    try:
        with Path(path).open("rb") as file:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is not an .npz file")
            file.seek(0)
            arrays = dict(np.load(file, allow_pickle=False))
        meta = json.loads(str(arrays.pop("meta", "{}")))
    except Exception as error:  # a damaged archive fails in zlib, in NumPy's parser and elsewhere
        raise _unreadable(path, kind, error) from error
    return arrays, checked(meta, path, kind, version)


def header(kind: str, version: int) -> dict[str, Any]:
    return {"format": f"battgym-{kind}", "format_version": version}


def _unreadable(path: PathLike, kind: str, error: Exception) -> InputError:
    return InputError(f"cannot read {path} as a battgym {kind} file: {getattr(error, 'strerror', None) or error}")


def checked(content: Any, path: PathLike, kind: str, version: int) -> dict[str, Any]:
    if not isinstance(content, dict) or content.get("format") != f"battgym-{kind}":
        raise InputError(f"{path} is not a battgym {kind} file")
    found = content.get("format_version")
    if type(found) is not int or found < 1:
        raise InputError(f"{path} is damaged: its format version must be a whole number from 1 on, not {found!r}")
    if found > version:
        raise NewerFormatError(
            f"{path} has format version {found!r} and this battgym reads up to {version}: upgrade battgym"
        )
    return content
