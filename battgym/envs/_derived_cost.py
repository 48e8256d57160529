"""The cost of a task whose step leaves it to the named limits: the depth past each, in its unit."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from battgym.envs.limits import Limit, margin_cost
from battgym.fingerprint import _codes, _reached
from battgym.models.jit import equation


@cache
def mentions_cost(step: Callable[..., float]) -> bool:
    """Whether it, or anything that it calls, has that name as an attribute or a key."""
    codes = (code for each in _reached((step,)) for code in _codes(each.__code__))
    return any("cost" in (*code.co_names, *code.co_consts) for code in codes)


def with_cost(step: Callable[..., float], limits: Sequence[Limit]) -> Callable[..., float]:
    return _setting_cost(step, margin_cost([each._replace(margin=0.0) for each in limits]))


@cache
def _setting_cost(step: Callable[..., float], cost: Any) -> Callable[..., float]:
    @equation
    def step_with_cost(episode: Any, config: Any, table: Any, action: Any) -> float:
        loss = step(episode, config, table, action)
        episode.cost = cost(episode, config)
        return loss

    return step_with_cost
