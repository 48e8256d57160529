"""A controller in C as an agent. It works in physical units, and runs in a process of its own."""

import os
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

import numpy as np

from battgym.baselines.agent import Agent
from battgym.benchmark.players.foreign import with_headers
from battgym.envs.task import Task
from battgym.errors import InputError

_HOST = Path(__file__).with_name("host.py")
_FLAGS = ("-O2", "-ffp-contract=off", "-fPIC", "-shared")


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
                library.write_bytes(_built(file.resolve(), with_headers(file)))
            command = [
                sys.executable,
                "-I",
                "-S",
                str(_HOST),
                str(library),
                str(len(task.observations)),
                str(self.width),
            ]
            self.host = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            weakref.finalize(self, _end, self.host)
            assert self.host.stdout
            if (cause := self.host.stdout.readline()) != b"\n":
                raise InputError(f"cannot load {file.name}: {cause.decode().strip() or self._fate()}")
        self.reset()

    def reset(self) -> None:
        self.numbers: np.ndarray | None = None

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
        if len(answer := self.host.stdout.read(4 * count * self.width)) < 4 * count * self.width:
            raise InputError(f"{self.name} failed: {self._fate()}")
        actions = np.frombuffer(answer, np.float32).reshape(count, self.width)
        if not np.isfinite(actions[:, :-1]).all() or not np.isnan(actions[:, -1]).all():
            names = ", ".join(each.name for each in self.task.actions)
            raise InputError(f"{self.name} must write one finite number for each of: {names}; and nothing beyond them")
        middle, half = self.task.action_scale
        return np.clip((actions[:, :-1] - middle) / half, -1, 1).astype(np.float32)

    def _fate(self) -> str:
        status = self.host.wait()
        return (
            f"it crashed ({signal.strsignal(-status)})" if status < 0 else f"it ended its program with status {status}"
        )


class Exported(Compiled):
    """Ours keep all their memory in the state, so they play in batches."""

    def act(self, observation: np.ndarray) -> np.ndarray:
        return super().act(observation)

    def act_on_all(self, observations: np.ndarray) -> np.ndarray:
        return self._step(observations)

    def keep(self, running: np.ndarray) -> None:
        assert self.numbers is not None
        self.numbers = self.numbers[running]


@lru_cache(maxsize=8)
def _built(source: Path, content: bytes) -> bytes:
    if not (command := compiler()):
        raise InputError(f"{source.name} needs a C compiler: install one, name it in CC, or give a shared library")
    with TemporaryDirectory() as scratch:
        library = Path(scratch, "controller.so")
        done = subprocess.run(
            [*command, *_FLAGS, source, "-o", library, "-lm"], capture_output=True, text=True, errors="replace"
        )
        if done.returncode:
            lines = done.stderr.replace(f"{source.parent}{os.sep}", "").splitlines()
            first = next((line for line in lines if "error" in line), " ".join(lines))
            raise InputError(f"{source.name} does not compile: {first[:300]}")
        return library.read_bytes()


def _end(host: "subprocess.Popen[bytes]") -> None:
    host.kill()
    with suppress(BrokenPipeError), host:
        pass
