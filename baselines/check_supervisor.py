"""Measure exported C with its supervisor: under faults, and what the supervisor costs on sound episodes.

python baselines/check_supervisor.py OUT [--cell FILE]... [--episodes N] [--only NAME]...

It plays the shipped shield and multistage on the LG M50, and the same after a minute of training or tuning on each
--cell, all with hardware=1. For the shaft and for following it plays apg and the plain controller. OUT keeps all.

An oracle for so many episodes would take hours, so each score is taken relative to the agent without its supervisor.
That overstates a fall by the ratio of 1 to the agent's score.
"""

import argparse
import warnings
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

import battgym
from battgym.agents.seeds import AUDIT_SEEDS, FURTHER_SEEDS
from battgym.benchmark.audit.subject import Subject
from battgym.envs._faults import parse_fault
from battgym.envs.batch import started
from battgym.errors import ScoreWarning
from battgym.players._outcomes import Outcomes
from battgym.tasks.charge_plating import MAX_STEPS

PLATING, ROW_EPISODES, CHUNK = "BattCharge-Plating-v0", 200, 2000
OTHERS = {"DCMotor-Shaft-v0": ("apg", "pi"), "EVEnergy-Follow-v1": ("apg", "acc")}
# Faults, or the options of the reset.
ROWS: list[Any] = [
    *("", "coarse", "voltage_v:leads=0.003", "voltage_v:open@300", "voltage_v:shorted@300", "voltage_v:stuck@300"),
    *("voltage_v:spike=-0.5@600", "temperature_c:shorted@300", "temperature_c:open@300", "temperature_c:stuck@100"),
    *("temperature_c:detached", "restart@600", {"target_soc": 0.9}, {"soc": 0.75, "target_soc": 0.9}),
    *({"ambient_c": -10}, "coarse voltage_v:stuck@300", "coarse temperature_c:stuck@100"),
]


def charger(name: str, cell: Path | None, folder: Path) -> Any:
    if cell and not folder.exists():
        (battgym.train if name == "shield" else battgym.tune)(
            PLATING, name, seconds=60, out=folder, cell=cell, hardware=1
        )
    return folder if cell else name


def summary(stops: np.ndarray, rooms: np.ndarray) -> str:
    anode_mv, voltage_mv, heat_k = np.fmax(-rooms.min(axis=0), 0) * [1e3, 1e3, 1]
    return (
        f"{stops.mean():6.1%} stop, {(rooms < 0).any(axis=1).mean():6.1%} break a limit, by at most "
        f"{anode_mv:.1f} mV at the anode, {voltage_mv:.1f} mV and {heat_k:.1f} K"
    )


def left_running(subject: Subject) -> str:
    """No scenario goes beyond 90%, so the hidden goal is moved out of reach."""
    task, agent, (batch, observed) = (
        subject.task,
        subject.player.agent,
        started(subject.task, FURTHER_SEEDS[:ROW_EPISODES]),
    )
    goal_ah, rooms = batch.episodes["goal_ah"].copy(), np.full((ROW_EPISODES, 3), np.inf)
    batch.episodes["goal_ah"] *= 100
    agent.reset()
    for _ in range(MAX_STEPS - 1):
        if np.all(agent._status > 0):
            break
        observed, results = batch.step(agent.act_on_all(observed).astype(float))
        rooms = np.minimum(rooms, np.transpose([*task.room(task.as_info(results)).values()][:3]))
    ends = 0.8 + (batch.episodes["charge_ah"] - goal_ah) * batch.episodes["soc_per_ah"]
    return f"{summary(agent._status > 0, rooms)}; the SOC ends at {ends.min():.3f} to {ends.max():.3f}"


def under_faults(subject: Subject) -> Iterator[str]:
    for row in ROWS:
        options, faults = ([row] * ROW_EPISODES, "") if isinstance(row, dict) else ((), row)
        played = subject.outcomes(FURTHER_SEEDS[:ROW_EPISODES], options, faults=[*map(parse_fault, faults.split())])
        yield f"{str(row or 'nothing'):36}{summary(played.status > 0, played.totals.rooms[:, :3])}"
    yield f"{'left running':36}{left_running(subject)}"


def on_sound_episodes(guarded: Subject, bare: Subject, episodes: int) -> Iterator[str]:
    chunks = [AUDIT_SEEDS[first : min(first + CHUNK, episodes)] for first in range(0, episodes, CHUNK)]
    for label, faults in (("exact sensors", []), ("coarse converters", [parse_fault("coarse")])):
        ours, theirs = (Outcomes.joined(each.outcomes(s, faults=faults) for s in chunks) for each in (guarded, bare))
        loss, usual = (-each.totals.returns - bare.task.config.penalty * each.totals.cost for each in (ours, theirs))
        falls = ~theirs.totals.violated * 1.0 - ~ours.totals.violated * usual / loss
        yield (
            f"{label:36}{(ours.status > 0).sum()} of {episodes} stop; the safe score falls by {falls.mean():.4f} "
            f"± {falls.std() / np.sqrt(episodes):.4f}; {ours.totals.violated.sum()} break a limit, against "
            f"{theirs.totals.violated.sum()}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("--cell", type=Path, action="append", default=[], help="a BPX file or an ensemble")
    parser.add_argument("--episodes", type=int, default=10_000, help="the sound ones")
    parser.add_argument("--only", action="append", help="a part of the names of the cases to play")
    given = parser.parse_args()
    warnings.simplefilter("ignore", ScoreWarning)
    cases = [(PLATING, name, cell) for cell in (None, *given.cell) for name in ("shield", "multistage")]
    cases += [(env_id, name, None) for env_id, names in OTHERS.items() for name in names]
    for env_id, name, cell in cases:
        folder = given.out / f"{cell.stem if cell else env_id}-{name}"
        if given.only and not any(each in folder.name for each in given.only):
            continue
        keywords, subjects = {"hardware": 1} | ({"cell": cell} if cell else {}), []
        for supervise in (True, False):
            firmware = folder.with_name(f"{folder.name}-{'supervised' if supervise else 'bare'}")
            battgym.export(charger(name, cell, folder), firmware, env_id, supervise=supervise, **keywords)
            subjects.append(Subject(firmware, env_id, keywords))
        print(folder.name, flush=True)
        for line in chain(
            under_faults(subjects[0]) if env_id == PLATING else (), on_sound_episodes(*subjects, given.episodes)
        ):
            print(f"  {line}", flush=True)


if __name__ == "__main__":
    main()
