"""The action as compiled code gets it. That is a tuple, since an equation may not allocate an array."""

from collections.abc import Callable
from typing import Any

from battgym.models.jit import equation

Entry = Callable[[int, Any, Any, Any], Any]


def action_places(count: int) -> tuple[int, ...]:
    """A single action stands twice, as released tasks have always got it."""
    return tuple(range(count)) if count > 1 else (0, 0)


def gathering(entry: Entry, places: tuple[int, ...]) -> Callable[[Any, Any, Any], tuple[Any, ...]]:
    """An equation that gives `entry(k, a, b, c)` for each k of `places`. Numba cannot fill a tuple in a loop."""
    last = places[-1]

    @equation
    def only(a: Any, b: Any, c: Any) -> tuple[Any, ...]:
        return (entry(last, a, b, c),)

    if len(places) == 1:
        return only
    others = gathering(entry, places[:-1])

    @equation
    def gather(a: Any, b: Any, c: Any) -> tuple[Any, ...]:
        return others(a, b, c) + (entry(last, a, b, c),)  # noqa: RUF005

    return gather
