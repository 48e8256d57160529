"""Says what is going on whenever a wait passes two seconds, on standard error. BATTGYM_PROGRESS=0 turns it off.

A terminal or a notebook gets one line, which is rewritten and in the end erased. A file or a pipe gets whole lines.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import wraps
from multiprocessing import parent_process
from typing import Any, TypeVar, cast

_F = TypeVar("_F", bound=Callable[..., Any])
_T = TypeVar("_T")

SWITCH = "BATTGYM_PROGRESS"
LONG_STEPS = 3600  # a shorter episode is over too soon to say how far it has come
PATIENCE_S = 2.0
EVERY_S = 3.5  # between the lines in a file or a pipe, and before the first
_TICK_S = 0.25
_CHATTY_S = 120.0  # after this long, a file gets a line only once a minute


class Wait:
    """A piece of work, as a context or a decorator. `doing` completes "battgym is ...", and waits may be nested.

    The line shows the two innermost. One that is doing "" only sees to it that no wait within it is silent.
    """

    def __init__(self, doing: str, unit: str = "") -> None:
        self.doing, self.unit, self.detail = doing, unit, ""

    def count(self, done: float, total: float) -> None:
        self.detail = f"{done:,.0f} of {total:,.0f} {self.unit}".rstrip() if done < total else "finishing"

    def beside(self, other: Callable[[int, int], None] | None) -> Callable[[int, int], None]:
        """`count`, which passes the numbers on to a caller's own `on_progress`."""

        def count_both(done: int, total: int) -> None:
            self.count(done, total)
            if other:
                other(done, total)

        return count_both

    def counting(self, items: Sequence[_T]) -> Iterator[_T]:
        for done, item in enumerate(items):
            self.count(done, len(items))
            yield item
        self.detail = ""

    def __enter__(self) -> "Wait":
        _display.add(self)
        return self

    def __exit__(self, *_: object) -> None:
        _display.remove(self)

    def __call__(self, function: _F) -> _F:
        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            with Wait(self.doing, self.unit):
                return function(*arguments, **keywords)

        return cast(_F, call)


class Progress:
    """For work deep inside a wait, which has a word to add to it."""

    def report(self, text: str) -> None:
        for wait in _display.waits[-1:]:
            wait.detail = text


class _Display:
    """Shows the waits under way from a thread of its own, which lives only as long as there are any."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.waits: list[Wait] = []
        self.ended: threading.Event | None = None
        self.width = 0  # of the line that is showing
        self.written_s = self.ended_s = time.monotonic()

    def add(self, wait: Wait) -> None:
        with self.lock:
            self.waits.append(wait)
            # Of a pool of processes, only the parent speaks.
            if self.ended or os.environ.get(SWITCH) == "0" or parent_process() or sys.stderr is None:
                return
            self.stream, self.ended, self.is_mid_line = sys.stderr, threading.Event(), False
            self.began_s = time.monotonic()
            self.rewrites = _is_terminal(self.stream) or type(self.stream).__module__.startswith("ipykernel")
            # To someone who watches, one wait right after another, or after the import, is a single long one.
            if not self.rewrites or self.began_s - self.ended_s > PATIENCE_S:
                self.written_s = self.began_s
            for name in ("stdout", "stderr") if self.rewrites else ():
                if getattr(sys, name) is not None:
                    setattr(sys, name, _Sharing(getattr(sys, name)))
            threading.Thread(target=self._tick, args=(self.ended,), daemon=True).start()

    def remove(self, wait: Wait) -> None:
        with self.lock:
            self.waits = [each for each in self.waits if each is not wait]
            if self.waits or not self.ended:
                return
            self.ended.set()
            self.ended, self.ended_s = None, time.monotonic()
            self.erase()
            for name in ("stdout", "stderr"):
                if isinstance(stream := getattr(sys, name), _Sharing):
                    setattr(sys, name, stream.stream)

    def erase(self) -> None:
        if self.width:
            self._write(f"\r{'':{self.width}}\r")
            self.width = 0

    def _tick(self, ended: threading.Event) -> None:
        while not ended.wait(_TICK_S):
            with self.lock:
                if not ended.is_set():
                    self._show(time.monotonic())

    def _show(self, now_s: float) -> None:
        spent_s, silent_s = now_s - self.began_s, now_s - self.written_s
        parts = [", ".join(filter(None, (each.doing, each.detail))) for each in self.waits[-2:]]
        clock = f" [{spent_s // 60:.0f}:{int(spent_s % 60):02}]"
        text = "".join(each if each.isprintable() else " " for each in ": ".join(filter(None, parts))) or "working"
        if not self.rewrites:
            if silent_s >= (EVERY_S if spent_s < _CHATTY_S else 60):
                self._write(f"battgym: {text}{clock}\n")
                self.written_s = now_s
        elif (self.width or silent_s >= PATIENCE_S) and not self.is_mid_line:
            room = _columns(self.stream) - 1 - len(clock)
            line = next((each for each in (f"battgym: {text}", text) if len(each) <= room), "..." + text[3 - room :])
            self._write(f"\r{line + clock:{self.width}}")
            self.width = max(self.width, len(line + clock))

    def _write(self, text: str) -> None:
        with suppress(OSError, ValueError):  # a closed stream must not stop the work
            self.stream.write(text)
            self.stream.flush()


class _Sharing:
    """A stream that shares its screen with the line, and so erases that before it writes."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        with _display.lock:
            if text and (_is_terminal(self.stream) or not _is_terminal(_display.stream)):
                _display.erase()
                _display.written_s, _display.is_mid_line = time.monotonic(), not text.endswith("\n")
        return self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


def _is_terminal(stream: Any) -> bool:
    try:
        return stream.isatty()
    except (AttributeError, ValueError):
        return False


def _columns(stream: Any) -> int:
    try:
        return max(os.get_terminal_size(stream.fileno()).columns or 80, 30)
    except (AttributeError, OSError, ValueError):
        return 120


def _begin_anew() -> None:
    """A forked process has no thread of ours, and the lock may have been taken."""
    vars(_display).update(vars(_Display()))


_display = _Display()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_begin_anew)
