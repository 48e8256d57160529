"""Tune the agents of gain_search.toml with battgym.tune, and write their gains into the package.

python baselines/tune_gains.py [--env ID]... [--agent NAME]... [--hardware] [--afresh] [--dry-run] [--jobs N]

A search starts from the shipped gains or, with --afresh, from the file's. So that a baseline is never weakened, its
result replaces the shipped gains only if it does better than they do on validation episodes.
--hardware tunes the open tasks' agents for `hardware=1`.
"""

import argparse
import tomllib
from pathlib import Path
from typing import Any

import gymnasium as gym

import battgym
from battgym.agents.batches import EpisodeTotals, play_batch, plays_in_batches
from battgym.agents.episode import play
from battgym.agents.seeds import VALIDATION_SEEDS
from battgym.baselines.task_baselines import gains_for, shipped_place, store_gains
from battgym.benchmark.executors import run_jobs
from battgym.learners.learner import safe_loss
from battgym.registry import HARDWARE_IDS

SPACE = tomllib.loads(Path(__file__).with_name("gain_search.toml").read_text())
SPACE["EVEnergy-Follow-v0"] = SPACE["EVEnergy-Follow-v1"]
MOST_RATE = 0.01


def merit(env: gym.Env, name: str, gains: dict[str, Any]) -> tuple[float, float]:
    """The violation rate as far as it is too high, and then the safe loss. Less is better."""
    agent, task, first = battgym.make_agent(name, env, **gains), env.unwrapped.task, VALIDATION_SEEDS[0]
    if plays_in_batches(agent):
        played = play_batch(task, agent, range(first, first + 2000))
    else:
        played = EpisodeTotals.of([play(env, agent, seed) for seed in VALIDATION_SEEDS], task)
    return max(float((played.cost > 0).mean()), MOST_RATE), safe_loss(-played.returns, played.cost > 0)


def tune(env_id: str, name: str, hardware: int, afresh: bool) -> tuple[dict[str, Any], Any, Any]:
    """The new gains, their merit, and that of the shipped ones."""
    search, env = SPACE[env_id][name], gym.make(env_id, hardware=hardware)
    start = search.get("start") or {gain: float(first) for gain, (_, first, _) in search["gains"].items()}
    ranges = {gain: [-3.0, 3.0] if gain.endswith("_power") else None for gain in start} | search.get("signed", {})
    ranges |= {gain: [low, high] for gain, (low, _, high) in search.get("gains", {}).items()}
    shipped = gains_for(env.unwrapped.task, name)
    start = start if afresh or not shipped else shipped
    gains = battgym.tune(
        env_id, name, steps=search["steps"], start=start, ranges=ranges, hardware=hardware
    ).tuning.gains
    return gains, merit(env, name, gains), shipped and merit(env, name, shipped)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--env", action="append", choices=list(SPACE))
    parser.add_argument("--agent", action="append")
    for flag in ("--hardware", "--afresh", "--dry-run"):
        parser.add_argument(flag, action="store_true")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    jobs = [
        (tune, env_id, name, int(arguments.hardware), arguments.afresh)
        for env_id in arguments.env or SPACE
        for name in SPACE[env_id]
        if name in (arguments.agent or [name]) and (env_id in HARDWARE_IDS or not arguments.hardware)
    ]
    for index, (gains, new, shipped) in run_jobs(jobs, arguments.jobs):
        _, env_id, name, hardware, _ = jobs[index]
        print(f"{env_id} {name}: violation rate and loss {new}, against the shipped {shipped}, at {gains}", flush=True)
        if not arguments.dry_run and (not shipped or new < shipped):
            store_gains(shipped_place(gym.make(env_id, hardware=hardware).unwrapped.task), name, gains)


if __name__ == "__main__":
    main()
