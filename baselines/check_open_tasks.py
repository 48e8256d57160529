"""Score agents on thousands of further episodes of an open task, on which nothing was chosen.

python baselines/check_open_tasks.py ID AGENT... [--hardware] [--episodes N] [--shield]

To save time, a quicker solver stands in for the oracle. On the plating task it rides the limits, which is a little
slower than the oracle where heat binds; on the shaft task it is iterative LQR. The following task has none, so there
the first agent stands in. A learner's figures are means over its training runs, each of which plays every episode.
Each agent is also compared with the first, on the same episodes. To compare at equal violation rates, change a
classical agent's gain, as in enkf-mpc:deviations=3.1.
--shield puts each agent behind the shipped shield; "full" then stands for the largest action.
"""

import argparse
import re
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

import battgym
from battgym.agents.batches import EpisodeTotals, play_batch
from battgym.agents.episode import play
from battgym.agents.policy import load_policy
from battgym.agents.seeds import FURTHER_SEEDS
from battgym.baselines._shipped import policies_place, shipped_seeds
from battgym.baselines.charge_plating.oracle import ride
from battgym.baselines.motor_shaft.ilqr_reference import least_losses
from battgym.envs.batch import started
from battgym.models.electrochemistry.ageing import aged
from battgym.models.electrochemistry.cells import stacked
from battgym.players._shielding import ShieldedBatch, shield_for
from battgym.registry import HARDWARE_IDS, make_for_scoring


def riding_minutes(task: Any, seeds: Sequence[int]) -> np.ndarray:
    task, ones = task.without_errors(), np.ones(len(seeds))
    rows = started(task, seeds)[0].episodes.copy().view(np.recarray)
    return ride(task, rows.state, stacked(aged(rows)), rows.goal_ah, ones, ones)[1] / 60


YARDSTICKS = {"BattCharge-Plating-v0": riding_minutes, "DCMotor-Shaft-v0": least_losses}


def runs_of(name: str, task: Any) -> list[Any]:
    rng = np.random.default_rng(0)
    plain = {"full": lambda rows: np.ones((len(rows), 1)), "random": lambda rows: rng.uniform(-1, 1, (len(rows), 1))}
    if name in plain:
        return [SimpleNamespace(act_on_all=plain[name], reset=lambda: None, keep=lambda _: None)]
    if changed := re.fullmatch(r"([\w-]+):(\w+)=(.+)", name):
        return [battgym.make_agent(changed[1], task, **{changed[2]: float(changed[3])})]
    if name not in battgym.list_agents(task.env_id):
        return [load_policy(name, task)]
    seeds = shipped_seeds(policies_place(task, name), name)
    return [battgym.make_agent(name, task, training_seed=each) for each in seeds] or [battgym.make_agent(name, task)]


def played_by(agent: Any, env: Any, seeds: Sequence[int]) -> EpisodeTotals:
    if hasattr(agent, "act_on_all"):
        return play_batch(env.unwrapped.task, agent, seeds)
    return EpisodeTotals.of([play(env, agent, seed) for seed in seeds], env.unwrapped.task)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("env", choices=HARDWARE_IDS)
    parser.add_argument("agents", nargs="+", help="Names, or training folders.")
    parser.add_argument("--hardware", action="store_true")
    parser.add_argument("--shield", action="store_true")
    parser.add_argument("--episodes", type=int, default=len(FURTHER_SEEDS))
    arguments = parser.parse_args()
    task = (env := make_for_scoring(arguments.env, hardware=int(arguments.hardware))).unwrapped.task
    seeds, first = FURTHER_SEEDS[: arguments.episodes], None
    least = YARDSTICKS[arguments.env](task, seeds) if arguments.env in YARDSTICKS else None
    for name in arguments.agents:
        runs = [ShieldedBatch(e, shield_for("shield", task)) if arguments.shield else e for e in runs_of(name, task)]
        played = [played_by(each, env, seeds) for each in runs]
        least = -played[0].returns if least is None else least
        broken = np.array([each.cost > 0 for each in played])
        scores = np.array([least / -each.returns for each in played]) * ~broken
        first = scores.mean(axis=0) if first is None else first
        lead = scores.mean(axis=0) - first
        print(
            f"{name}: safe score {scores.mean():.4f}, {broken.mean():.2%} violating, {lead.mean():+.4f} ± "
            f"{1.96 * lead.std() / len(lead) ** 0.5:.4f} on the first; by run {scores.mean(axis=1).round(3)} and "
            f"{broken.sum(axis=1)} of {len(seeds)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
