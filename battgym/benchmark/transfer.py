"""How the built-in agents fare on a task's finer plant. The results are stored, so showing them needs no extra."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from battgym.agents.seeds import TEST_SEEDS
from battgym.benchmark.entrants import Entrant
from battgym.benchmark.evaluation import oracle_return, safe, score_of
from battgym.benchmark.store import STORED
from battgym.envs.task import Task
from battgym.errors import SolverError
from battgym.files import read_json, write_json
from battgym.players._player import Player

SEEDS = TEST_SEEDS[:20]
NOTE = (
    "The Doyle-Fuller-Newman model (DFN) of {} is finer than the task's own fast model. Both columns of a pair are "
    "from the same episodes, which are dealt out among a learner's training runs, and the anode's potential is the "
    "lowest in any of them. The oracle replays currents that leave no margin on the fast model, so the slightest "
    "difference breaks a limit on the DFN. Its safe score there is therefore near zero, and penalties lower its score."
)
Record = dict[str, Any]  # the entrants' fingerprints, and either lists by episode or a `failure`


def transfer_file(task: Task) -> Path:
    return STORED / f"{task.transfer_id}.json"


def stored_transfers(task: Task) -> dict[str, Record]:
    """By agent, and only if they were played with this task's settings."""
    if not task.transfer_id or not transfer_file(task).exists():
        return {}
    content = read_json(transfer_file(task), "transfer", 1)
    return content["agents"] if content["task_digest"] == task.digest else {}


def store_transfers(task: Task, records: dict[str, Record]) -> None:
    write_json(transfer_file(task), "transfer", 1, {"task_digest": task.digest, "agents": records})


def is_of(record: Record | None, runs: Sequence[Entrant]) -> bool:
    """A retuned or retrained agent has another fingerprint."""
    return record is not None and record["fingerprints"] == [each.fingerprint for each in runs]


def transfer_figures(record: Record, episodes: int = len(SEEDS)) -> dict[str, float]:
    return {
        "dfn_safe_score": float(safe(record["scores"], record["violated"])[:episodes].mean()),
        "dfn_score": float(np.mean(record["scores"][:episodes])),
        "dfn_lowest_anode_mv": min(record["least_anode_mv"][:episodes]),
    }


def play_transfer(env_id: str, runs: Sequence[Entrant], seeds: Sequence[int] = SEEDS) -> Record:
    env: Any = gym.make(env_id)
    players = [Player(each.agent, env, lambda: gym.make(env_id)) for each in runs]
    record: Record = {"fingerprints": [each.fingerprint for each in runs]}
    played = []
    for k, seed in enumerate(seeds):
        try:
            episode = players[k % len(players)].play(seed)
        except SolverError as error:
            return record | {"failure": f"seed {seed}: {str(error).partition(' (')[0]}"}
        score = float(score_of(oracle_return(env, seed), episode.total_reward))
        least_mv = float(env.task.figures(episode.trace)["least_anode_mv"])
        played.append((round(score, 6), episode.violated, round(least_mv, 4)))
    return record | dict(zip(("scores", "violated", "least_anode_mv"), zip(*played, strict=True), strict=True))
