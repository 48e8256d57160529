"""Warnings about a user's data, raised at the user's own line."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_told = ContextVar("told", default=False)


def notify(message: str) -> None:
    if not _told.get():
        warn_user(message)


def warn_user(message: str) -> None:
    """At the first line on the stack that is not battgym's own."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and str(frame.f_globals.get("__name__")).startswith(("battgym.", "gymnasium.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


@contextmanager
def suppress_data_warnings() -> Iterator[None]:
    """For code that reads the same files again: `notify` says nothing."""
    token = _told.set(True)
    try:
        yield
    finally:
        _told.reset(token)
