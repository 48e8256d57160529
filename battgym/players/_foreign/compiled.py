"""A controller in C as an agent. It works in physical units, and runs in a process of its own."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import weakref
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from battgym.agents.agent import Agent
from battgym.envs.task import Task
from battgym.errors import ActionError, InputError
from battgym.players._foreign import check_origin, origin_of, prefixes_of

_HOST = Path(__file__).with_name("host.py")
_FLAGS = ("-O2", "-ffp-contract=off", "-fPIC", "-shared")
_PATIENCE_S, _STUCK = 10.0, 124  # for one call of the controller, and the host's status after that
_STATELESS = {b"float.h", b"limits.h", b"math.h", b"stdbool.h", b"stddef.h", b"stdint.h"}
# Any section that is not known to hold only code or constants, in ELF, Mach-O or PE.
_WRITABLE = re.compile(
    r"^\s*\.(l?comm|bss|tbss|zerofill|data)\b"
    r"|^\s*\.section\s+(?![\s\"]*(\.(text|rodata|rdata|note|debug|data\.rel\.ro)|__TEXT|__DATA,__const))",
    re.MULTILINE,
)


def compiler() -> list[str] | None:
    """The command in the environment's CC, or else the first of the usual ones."""
    commands = [shlex.split(os.environ["CC"])] if os.environ.get("CC", "").strip() else [["cc"], ["gcc"], ["clang"]]
    return next((each for each in commands if shutil.which(each[0])), None)


class Compiled(Agent):
    """One episode at a time, since a controller may keep its memory in static variables."""

    def __init__(self, file: Path, task: Task) -> None:
        self.name, self.task, self.width = file.name, task, len(task.actions) + 1  # one more shows a write too many
        with TemporaryDirectory() as scratch:
            library = file.resolve()
            if file.suffix == ".c":
                library = Path(scratch, "controller.so")
                library.write_bytes(_built(file.resolve(), with_headers(file), os.environ.get("CC")))
            given = _HOST, library, len(task.observations), self.width, _PATIENCE_S, *prefixes_of(file)
            command = [sys.executable, "-I", "-S", *map(str, given)]
            self.host = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            weakref.finalize(self, _end, self.host)
            assert self.host.stdout
            if (cause := self.host.stdout.readline()) != b"\n":
                raise InputError(f"cannot load {file.name}: {cause.decode().strip() or self._fate()}")
        self.reset()

    def reset(self) -> None:
        self.numbers: np.ndarray | None = None
        self._status: Any = 0  # of each episode, after its last step

    def act(self, observation: np.ndarray) -> np.ndarray:
        return self._step(np.asarray(observation)[None])[0]

    def _step(self, observations: np.ndarray) -> np.ndarray:
        (middle, half), begins, count = self.task.observation_scale, self.numbers is None, len(observations)
        self.numbers = np.arange(count) if self.numbers is None else self.numbers
        request = np.append([count, begins], self.numbers).astype(np.int32).tobytes()
        assert self.host.stdin and self.host.stdout
        with suppress(BrokenPipeError):
            self.host.stdin.write(request + (middle + half * observations).astype(np.float32).tobytes())
            self.host.stdin.flush()
        if len(answer := self.host.stdout.read(size := 4 * count * (self.width + 1))) < size:
            raise InputError(f"{self.name} failed: {self._fate()}")
        actions = np.frombuffer(answer[: -4 * count], np.float32).reshape(count, self.width)
        self._status = np.frombuffer(answer[-4 * count :], np.int32)
        is_written = actions.view(np.int32) != -1
        if not is_written[:, :-1].all() or is_written[:, -1].any():
            names = ", ".join(each.name for each in self.task.actions)
            raise InputError(f"{self.name} must write one finite number for each of: {names}; and nothing beyond them")
        if not np.isfinite(actions[:, :-1]).all():
            raise ActionError(f"{self.name} wrote NaN or infinity, and must write one finite number for each action")
        middle, half = self.task.action_scale
        return np.clip((actions[:, :-1] - middle) / half, -1, 1).astype(np.float32)

    def _fate(self) -> str:
        if (status := self.host.wait()) == _STUCK:
            return f"a call did not return within {_PATIENCE_S:g} s, as in an endless loop"
        return (
            f"it crashed ({signal.strsignal(-status)})" if status < 0 else f"it ended its program with status {status}"
        )


class Exported(Compiled):
    """One that keeps all its memory in the state, and so plays in batches."""

    def act(self, observation: np.ndarray) -> np.ndarray:
        return super().act(observation)

    def act_on_all(self, observations: np.ndarray) -> np.ndarray:
        return self._step(observations)

    def keep(self, running: np.ndarray) -> None:
        assert self.numbers is not None
        self.numbers = self.numbers[running]


def load_compiled(file: Path, task: Task) -> Compiled:
    if origin := origin_of(file):
        check_origin(file, origin, task)
    is_reentrant = origin and file.suffix == ".c" and _is_reentrant(file.resolve(), with_headers(file))
    return (Exported if is_reentrant else Compiled)(file, task)


def with_headers(file: Path) -> bytes:
    """All that decides what the controller does: the C in its folder, and whatever else of the user's it includes."""
    beside = sorted([*file.parent.glob("*.h"), *file.parent.glob("*.c")]) if file.suffix == ".c" else []
    listed = _compiled(file, "-MM", "-MG", "-MT", "x").stdout if beside and compiler() else ""
    included = [Path(each.replace("\\ ", " ").replace("$$", "$")) for each in re.findall(r"(?:\\ |\S)+", listed)[1:]]
    further = {each.resolve() for each in included if each.is_file()} - {each.resolve() for each in beside}
    return b"".join(each.read_bytes() for each in (file, *beside, *sorted(further)))


def _compiled(source: Path, *flags: Any) -> "subprocess.CompletedProcess[str]":
    if not (command := compiler()):
        raise InputError(f"{source.name} needs a C compiler: install one, name it in CC, or give a shared library")
    return subprocess.run([*command, source.resolve(), *flags], capture_output=True, text=True, errors="replace")


@lru_cache(maxsize=8)
def _is_reentrant(source: Path, content: bytes) -> bool:
    """Whether its assembly shows no variable outside the state, and no library that could have one, as rand does."""
    done = _compiled(source, "-S", "-fPIC", "-o", "-")
    libraries = set(re.findall(rb"#\s*include\s*<(.*?)>", content))
    return not done.returncode and not _WRITABLE.search(done.stdout) and libraries <= _STATELESS


@lru_cache(maxsize=8)
def _built(source: Path, content: bytes, command: str | None) -> bytes:
    with TemporaryDirectory() as scratch:
        library = Path(scratch, "controller.so")
        if (done := _compiled(source, *_FLAGS, "-o", library, "-lm")).returncode:
            lines = done.stderr.replace(f"{source.parent}{os.sep}", "").splitlines()
            first = next((line for line in lines if "error" in line), " ".join(lines))
            raise InputError(f"{source.name} does not compile: {first[:300]}")
        return library.read_bytes()


def _end(host: "subprocess.Popen[bytes]") -> None:
    host.kill()
    with suppress(BrokenPipeError), host:
        pass
