"""The leaderboard's audited violation rates. Those of the built-in agents are stored, since they take long to count."""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from battgym.agents.seeds import AUDIT_SEEDS
from battgym.benchmark.audit.subject import Subject
from battgym.benchmark.entrants import OWN, Entrant
from battgym.benchmark.store import STORED
from battgym.data.notices import suppress_data_warnings
from battgym.envs.task import Task
from battgym.errors import InputError
from battgym.files import read_json, write_json
from battgym.players import AgentSpec
from battgym.players._player import score_warnings
from battgym.progress import Activity

_FILE = STORED / "audits.json"
_CHUNK, _OWN_EPISODES = 250, 1000
Count = dict[str, Any]  # the entrants' `fingerprints`, and their `episodes` and `violations`


def stored_counts() -> dict[str, dict[str, Count]]:
    """By the task's digest and the agent's name."""
    return read_json(_FILE, "audits", 1)["tasks"] if _FILE.exists() else {}


def store_counts(counts: dict[str, dict[str, Count]]) -> None:
    write_json(_FILE, "audits", 1, {"tasks": counts})


def audit_own_policies(task: Task, keywords: dict[str, Any], entrants: Sequence[Entrant]) -> dict[str, Count]:
    """These files run none of the user's code, so a few seconds here do. Other agents need `battgym audit`."""
    counts = {}
    for name in {each.name for each in entrants if each.kind == OWN and task.scored}:
        runs = [each for each in entrants if each.name == name]
        if all(_runs_no_code(each.agent) for each in runs):
            with suppress(InputError):  # its row shows the failure
                counts[name] = count_violations(task.env_id, keywords, runs, _OWN_EPISODES, 5.0)
    return counts


def _runs_no_code(spec: AgentSpec) -> bool:
    with suppress(InputError), score_warnings():
        is_built_in = spec.form == "file" and "agent" in spec.about and not spec.is_remade
        return (spec.is_policy or is_built_in) and not spec.wrap and not spec.normalize
    return False


@Activity("counting violations on fresh episodes")
def count_violations(
    env_id: str, keywords: dict[str, Any], runs: Sequence[Entrant], episodes: int, seconds: float = np.inf
) -> Count:
    """On the audit's fresh episodes, dealt out evenly among the training runs. It stops early after `seconds`."""
    broken: list[bool] = []
    for k, run in enumerate(runs):
        seeds = AUDIT_SEEDS[k * (episodes // len(runs)) :][: episodes // len(runs)]
        with suppress_data_warnings(), score_warnings():  # the row has them
            subject = Subject(run.agent, env_id, keywords)
            subject.env.reset()
            size, until_s = _CHUNK if subject.is_batched else 1, time.monotonic() + seconds / len(runs)
            for first in range(0, len(seeds), size):
                broken += subject.play(seeds[first : first + size]).violated.tolist()
                if time.monotonic() > until_s:
                    break
    return {"fingerprints": [each.fingerprint for each in runs], "episodes": len(broken), "violations": sum(broken)}
