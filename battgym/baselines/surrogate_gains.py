"""What the controllers on learned models share. Each takes the tuned gains of its counterpart on the physics."""

import inspect
from collections.abc import Sequence
from typing import Any

from battgym.baselines.task_baselines import tuned_gains
from battgym.errors import InputError, unknown
from battgym.moved import once_named


@once_named(twin="counterpart")
def counterpart_gains(task: Any, counterpart: str, valid: Sequence[str], given: dict[str, Any]) -> dict[str, Any]:
    for name in given:
        if name not in valid:
            raise unknown("setting", name, ["model", *valid])
    return {name: value for name, value in tuned_gains(task.env_id)[counterpart].items() if name in valid} | given


def keywords_of(kind: type) -> list[str]:
    return list(inspect.signature(kind).parameters)[1:]


def with_one_delay(model: Any) -> Any:
    if model.delays != 1:
        raise InputError(f"this agent steps its model from the present state alone: fit {model!r} with delays=1")
    return model
