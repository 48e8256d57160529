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


class Activity:
    """A piece of work, as a context or a decorator. `doing` completes "battgym is ...", and these may be nested.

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

    def __enter__(self) -> "Activity":
        _display.add(self)
        return self

    def __exit__(self, *_: object) -> None:
        _display.remove(self)

    def __call__(self, function: _F) -> _F:
        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            with Activity(self.doing, self.unit):
                return function(*arguments, **keywords)

        return cast(_F, call)


class Progress:
    """For work deep inside a wait, which has a word to add to it."""

    def report(self, text: str) -> None:
        for activity in _display.activities[-1:]:
            activity.detail = text


class _Display:
    """Shows the activities under way from a thread of its own, which lives only as long as there are any."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.activities: list[Activity] = []
        self.ended: threading.Event | None = None
        self.live: Any = None  # rich's display, once there is something to say on a terminal
        self.written_s = self.ended_s = time.monotonic()

    def add(self, activity: Activity) -> None:
        with self.lock:
            self.activities.append(activity)
            # Of a pool of processes, only the parent speaks.
            if self.ended or os.environ.get(SWITCH) == "0" or parent_process() or sys.stderr is None:
                return
            self.streams, self.ended, self.began_s = (sys.stdout, sys.stderr), threading.Event(), time.monotonic()
            self.is_notebook, self.line = type(sys.stderr).__module__.startswith("ipykernel"), ""
            # To someone who watches, one wait right after another, or after the import, is a single long one.
            if not (self.is_notebook or _is_terminal(sys.stderr)) or self.began_s - self.ended_s > PATIENCE_S:
                self.written_s = self.began_s
            threading.Thread(target=self._tick, args=(self.ended,), daemon=True).start()

    def remove(self, activity: Activity) -> None:
        with self.lock, suppress(OSError, ValueError):  # a closed stream must not stop the work
            self.activities = [each for each in self.activities if each is not activity]
            if self.activities or not self.ended:
                return
            self.ended.set()
            live, self.live, self.ended, self.ended_s = self.live, None, None, time.monotonic()
            if live:
                live.stop()
                sys.stdout, sys.stderr = self.streams  # rich puts back what it found, which may have been a redirection
            elif self.line:
                print(f"\r{'':{len(self.line)}}\r", end="", file=self.streams[1], flush=True)

    def _tick(self, ended: threading.Event) -> None:
        while not ended.wait(_TICK_S):
            with self.lock, suppress(OSError, ValueError):
                if not ended.is_set():
                    self._show(time.monotonic())

    def _show(self, now_s: float) -> None:
        spent_s, silent_s, stream = now_s - self.began_s, now_s - self.written_s, self.streams[1]
        parts = [", ".join(filter(None, (each.doing, each.detail))) for each in self.activities[-2:]]
        text = "".join(each if each.isprintable() else " " for each in ": ".join(filter(None, parts))) or "working"
        line = f"battgym: {text} [{spent_s // 60:.0f}:{int(spent_s % 60):02}]"
        if _is_terminal(stream) and silent_s >= PATIENCE_S:
            self.live = self.live or _started_live(stream)
            shown = self.live.console.render_str(line)
            shown.truncate(self.live.console.width - 1, overflow="ellipsis")
            self.live.update(shown, refresh=True)
        elif self.is_notebook and silent_s >= PATIENCE_S:  # rich would need ipywidgets there
            self.line = line.ljust(len(self.line))
            print(f"\r{self.line}", end="", file=stream, flush=True)
        elif silent_s >= (EVERY_S if spent_s < _CHATTY_S else 60):
            print(line, file=stream, flush=True)
            self.written_s = now_s


def _started_live(stream: Any) -> Any:
    from rich.console import Console  # most waits are too short to be worth its import
    from rich.live import Live

    console = Console(file=stream, markup=False, emoji=False, highlight=False, force_jupyter=False)
    shares = {"redirect_stdout": _is_terminal(sys.stdout), "redirect_stderr": sys.stderr is stream}
    live = Live(console=console, auto_refresh=False, transient=True, **shares)  # type: ignore[arg-type]
    live.start()
    return live


def _is_terminal(stream: Any) -> bool:
    try:
        return stream.isatty()
    except (AttributeError, ValueError):
        return False


def _begin_anew() -> None:
    """A forked process has no thread of ours, and the lock may have been taken."""
    vars(_display).update(vars(_Display()))


_display = _Display()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_begin_anew)
