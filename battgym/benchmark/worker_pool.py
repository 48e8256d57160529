"""The worker processes in which episodes are played, as their parent sees them."""

import os
import pickle
import queue
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Event, Lock, Thread
from typing import IO, Any, NamedTuple

import cloudpickle

from battgym.errors import InputError
from battgym.moved import once_had, once_named
from battgym.progress import SWITCH

GONE = "gone"
GREETING = b"battgym worker ready\n"  # whatever comes before it was printed while Python started
_START_S = 120.0
_lock = Lock()
_workers: list["Worker"] = []
_dismissed: set[str] = set()


class Failure(NamedTuple):
    cause: str
    refused: bool = False  # the agent says that it is not made for these settings


@once_had(tenant="agent_name")
class Worker:
    """A process that runs `episode_worker.serve`. It leads a process group, so that whatever it starts ends with it."""

    @once_named(tenant="agent_name")
    def __init__(self, run: str, agent_name: str) -> None:
        self.run, self.agent_name, self.busy = run, agent_name, True
        # One thread each, so that parallel episodes do not fight over cores.
        environment = {"OMP_NUM_THREADS": "1", **os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        environment[SWITCH] = "0"  # the parent shows the progress
        command = [sys.executable, "-P", "-c", "from battgym.benchmark.episode_worker import serve; serve()"]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, start_new_session=True
        )
        self.messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.has_started = Event()
        Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self.process.stdout
        for line in self.process.stdout:
            print(line.removesuffix(GREETING).decode(errors="replace"), end="", file=sys.stderr)
            if line.endswith(GREETING):
                break
        self.has_started.set()
        relay(self.process.stdout, self.messages.put, lambda: self.messages.put(GONE))

    def tell(self, message: Any) -> None:
        """What keeps it from arriving comes back among the `messages`."""
        assert self.process.stdin
        if not self.has_started.wait(_START_S):
            self.messages.put(Failure(f"its worker did not start within {_START_S:g} s"))
            return
        try:
            send(self.process.stdin, message)
        except InputError as error:
            self.messages.put(Failure(str(error)))
        except (OSError, ValueError):  # its pipe is closed
            end_group(self.process.pid)

    def close(self) -> None:
        with _lock:
            if self not in _workers:
                return
            _workers.remove(self)
        end_group(self.process.pid)
        self.process.wait()
        with suppress(OSError):
            self.process.stdin.close()  # type: ignore[union-attr]


@once_named(tenant="agent_name")
@contextmanager
def borrowed(run: str, agent_name: str) -> Iterator[Worker]:
    """A worker that has served only this run and agent, so that it holds no module from before an edit."""
    with _lock:
        if run in _dismissed:  # a job that was on its way
            raise InputError("the run was stopped")
        idle = [worker for worker in _workers if not worker.busy]
        fitting = [worker for worker in idle if (worker.run, worker.agent_name) == (run, agent_name)]
        for worker in fitting[:1] or idle[:1]:
            worker.busy = True
        if not fitting:
            _workers.append(Worker(run, agent_name))
        worker = fitting[0] if fitting else _workers[-1]
    if idle and not fitting:
        idle[0].close()
    try:
        yield worker
    except BaseException:
        worker.close()
        raise
    worker.busy = False


def dismiss_workers(run: str, grace_s: float = 0.0) -> None:
    """End this run's workers, and start no more. With `grace_s`, they get SIGTERM and that long to save their work."""
    with _lock:
        _dismissed.add(run)
        workers = [each for each in _workers if each.run == run]
    for worker in workers if grace_s else ():
        worker.process.terminate()
    for worker in workers:
        with suppress(subprocess.TimeoutExpired):
            worker.process.wait(grace_s)
        worker.close()


def end_group(leader: int) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True)
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)


def send(pipe: IO[bytes], message: Any) -> None:
    """With its length in front, so that one which cannot be read does not spoil the next."""
    try:
        packed = cloudpickle.dumps(message)  # which also takes what is defined in __main__
    except Exception as error:
        raise InputError(f"a keyword or result cannot be sent between processes ({error})") from error
    pipe.write(len(packed).to_bytes(8, "big") + packed)
    pipe.flush()


def relay(pipe: IO[bytes], deliver: Callable[[Any], None], at_end: Callable[[], None]) -> None:
    with pipe, suppress(OSError):
        while (size := int.from_bytes(pipe.read(8), "big")) and len(packed := pipe.read(size)) == size:
            try:
                deliver(pickle.loads(packed))
            except (Exception, SystemExit) as error:
                deliver(Failure(f"a keyword or result cannot be read in another process ({error!r})"))
    at_end()
