"""The child processes in which episodes are played, as their parent sees them."""

import os
import pickle
import queue
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Lock, Thread
from typing import IO, Any

from battgym.errors import InputError
from battgym.progress import SWITCH

GONE = "gone"
_lock = Lock()
_children: list["Child"] = []
_dismissed: set[str] = set()


class Child:
    """A process that runs `referee.serve`. It leads a process group, so that whatever it starts ends with it."""

    def __init__(self, run: str, tenant: str) -> None:
        self.run, self.tenant, self.busy = run, tenant, True
        # One thread each, so that parallel episodes do not fight over cores.
        environment = {"OMP_NUM_THREADS": "1", **os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        environment[SWITCH] = "0"  # the parent shows the progress
        command = [sys.executable, "-P", "-c", "from battgym.benchmark.referee import serve; serve()"]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, start_new_session=True
        )
        self.messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        Thread(target=relay, args=(self.process.stdout, self.messages.put, self._gone), daemon=True).start()

    def _gone(self) -> None:
        self.messages.put(GONE)

    def tell(self, message: Any) -> None:
        assert self.process.stdin
        with suppress(OSError, ValueError):  # a dead child shows in its messages
            send(self.process.stdin, message)

    def close(self) -> None:
        with _lock:
            if self not in _children:
                return
            _children.remove(self)
        end_group(self.process.pid)
        self.process.wait()
        with suppress(OSError):
            self.process.stdin.close()  # type: ignore[union-attr]


@contextmanager
def borrowed(run: str, tenant: str) -> Iterator[Child]:
    """A child that has served only this run and tenant, so that it holds no module from before an edit."""
    with _lock:
        if run in _dismissed:  # a job that was on its way
            raise InputError("the run was stopped")
        idle = [child for child in _children if not child.busy]
        fitting = [child for child in idle if (child.run, child.tenant) == (run, tenant)]
        for child in fitting[:1] or idle[:1]:
            child.busy = True
        if not fitting:
            _children.append(Child(run, tenant))
        child = fitting[0] if fitting else _children[-1]
    if idle and not fitting:
        idle[0].close()
    try:
        yield child
    except BaseException:
        child.close()
        raise
    child.busy = False


def dismiss_children(run: str, grace_s: float = 0.0) -> None:
    """End this run's children, and start no more. With `grace_s`, they get SIGTERM and that long to save their work."""
    with _lock:
        _dismissed.add(run)
        children = [each for each in _children if each.run == run]
    for child in children if grace_s else ():
        child.process.terminate()
    for child in children:
        with suppress(subprocess.TimeoutExpired):
            child.process.wait(grace_s)
        child.close()


def end_group(leader: int) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True)
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)


def send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def relay(pipe: IO[bytes], deliver: Callable[[Any], None], at_end: Callable[[], None]) -> None:
    with pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            deliver(pickle.load(pipe))
    at_end()
