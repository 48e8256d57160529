"""Where an oracle's search starts: from the episodes of other agents, of which it tries several."""

from collections.abc import Callable, Iterable
from typing import Any

from battgym.agents.rehearsal import Rehearsal, rehearse
from battgym.baselines.catalog import build_agent
from battgym.envs.single import TaskEnv
from battgym.errors import NotConvergedError
from battgym.progress import LONG_STEPS


def from_starts(search: Callable[[Any], Rehearsal], starts: Iterable[Any]) -> list[Rehearsal]:
    """The search from each start that converges. If none does, the last one's error.

    On a long episode it stops at the first that converges.
    """
    found, errors = [], []
    for start in starts:
        try:
            found.append(search(start))
        except NotConvergedError as error:
            errors.append(error)
        if found and len(found[0].actions) > LONG_STEPS:
            break
    if errors and not found:
        raise errors[-1]
    return found


def rehearse_agent(env: TaskEnv, name: str) -> Rehearsal:
    agent = build_agent(name, env, {})
    return rehearse(env, lambda observation, _: agent.act(observation))
