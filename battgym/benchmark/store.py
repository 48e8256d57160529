"""Stored results: one line of JSON per finished episode."""

import base64
import gzip
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np

from battgym.files import checked, header, replacing

STORED = Path(__file__).with_name("stored")  # the built-in agents' results under the full protocol
PARETO_FILE, SURROGATES_FILE = STORED / "pareto.json", STORED / "surrogates.json"
_KIND, _VERSION = "episode", 1

Key = tuple[str, str, int]


class Outcome(NamedTuple):
    """One entrant's result on one episode."""

    battgym: str
    env_id: str
    settings: dict[str, Any]
    task_digest: str
    agent: str
    agent_fingerprint: str
    seed: int
    total_reward: float
    violated: bool
    decision_s: float
    failed_solves: int
    figures: dict[str, float]
    actions: str | None  # of the first test episode only, for pictures; see `pack_actions`

    @property
    def key(self) -> Key:
        """Results with another task, other settings or a changed agent never match."""
        return self.task_digest, self.agent_fingerprint, self.seed


def pack_actions(actions: np.ndarray) -> str:
    return base64.b64encode(np.clip(actions, -1, 1).astype("<f4").tobytes()).decode()


def unpack_actions(packed: str, size: int) -> np.ndarray:
    return np.frombuffer(base64.b64decode(packed), "<f4").reshape(-1, size)


class Store:
    """The results in `folder`, or in memory alone. Each run appends to a file of its own, so runs may overlap."""

    def __init__(self, folder: Path | None) -> None:
        self.outcomes: dict[Key, Outcome] = {}
        self.file = None if folder is None else folder / "episodes" / f"{uuid4().hex[:12]}.jsonl"
        if self.file:
            self.file.parent.mkdir(parents=True, exist_ok=True)
            for path in sorted(self.file.parent.glob("*.jsonl")):
                self.outcomes.update(_parse(path.read_bytes(), path))

    def add(self, outcome: Outcome) -> None:
        self.outcomes[outcome.key] = outcome
        if self.file:
            with self.file.open("a", encoding="utf-8") as file:
                file.write(_line(outcome))


def stored_baselines(env_id: str) -> dict[Key, Outcome]:
    path = STORED / f"{env_id}.jsonl.gz"
    return _parse(gzip.decompress(path.read_bytes()), path) if path.exists() else {}


def ship_baselines(env_id: str, outcomes: Iterable[Outcome]) -> None:
    lines = "".join(_line(each) for each in sorted(outcomes, key=lambda each: (each.agent, each.key)))
    with replacing(STORED / f"{env_id}.jsonl.gz") as scratch:
        scratch.write_bytes(gzip.compress(lines.encode(), mtime=0))


def _line(outcome: Outcome) -> str:
    return json.dumps({**header(_KIND, _VERSION), **outcome._asdict()}, default=str) + "\n"


def _parse(content: bytes, path: Path) -> dict[Key, Outcome]:
    outcomes = {}
    for line in content.splitlines():
        try:
            fields = json.loads(line)
        except ValueError:  # cut short by a kill; that episode runs again
            continue
        checked(fields, path, _KIND, _VERSION)
        if fields.keys() >= set(Outcome._fields):
            outcome = Outcome(*(fields[name] for name in Outcome._fields))
            outcomes[outcome.key] = outcome
    return outcomes
