"""Train the shipped learners, five seeds each, and copy their policies into the package.

python baselines/train_policies.py [--env ID]... [--algo NAME]... [--seed N]... [--hardware] [--jobs N]
    [--scheduler ADDRESS]

--hardware trains es, apg and shield on the open tasks with `hardware=1`.
Runs are kept under runs/, so the script resumes where it stopped. Delete a run's folder to train it anew.
"""

import argparse
from functools import partial
from itertools import product
from pathlib import Path

import gymnasium as gym

from battgym.agents.policy import load_policy
from battgym.baselines._shipped import shipped_path
from battgym.baselines.catalog import RL_AGENTS, control_ids
from battgym.baselines.task_baselines import shipped_place
from battgym.benchmark.executors import run_jobs
from battgym.learners.training import train
from battgym.registry import HARDWARE_IDS

ONLY_ON = {
    "apg": ("DCMotor-Speed-v0", "DCMotor-Shaft-v0", "EVEnergy-Thermal-v0", "EVEnergy-Follow-v1"),
    "shield": ("BattCharge-Plating-v0",),
}
ON_HARDWARE = ("es", "apg", "shield")
SHORTER_ON_HARDWARE = {("BattCharge-Plating-v0", "shield"): 40_000_000, ("DCMotor-Shaft-v0", "apg"): 800_000_000}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--env", action="append", choices=control_ids())
    parser.add_argument("--algo", action="append", choices=RL_AGENTS)
    parser.add_argument("--seed", action="append", type=int, choices=range(5))
    parser.add_argument("--hardware", action="store_true")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--scheduler")
    arguments = parser.parse_args()
    hardware = int(arguments.hardware)
    env_ids = HARDWARE_IDS if hardware else control_ids()
    wanted = product(
        arguments.seed or range(5), arguments.env or env_ids, arguments.algo or (ON_HARDWARE if hardware else RL_AGENTS)
    )
    runs = [(seed, env_id, algo) for seed, env_id, algo in wanted if env_id in ONLY_ON.get(algo, [env_id])]
    places = {env_id: shipped_place(gym.make(env_id, hardware=hardware).unwrapped.task) for _, env_id, _ in runs}
    folders = [Path("runs", places[env_id], f"{algo}-{seed}").resolve() for seed, env_id, algo in runs]
    run = partial(train, threads=1, draw=False, hardware=hardware)
    jobs = [
        (
            partial(run, seed=seed, steps=SHORTER_ON_HARDWARE.get((env_id, algo)) if hardware else None),
            env_id,
            algo,
            folder,
        )
        for (seed, env_id, algo), folder in zip(runs, folders, strict=True)
    ]
    for index, record in run_jobs(jobs, arguments.jobs, arguments.scheduler):
        seed, env_id, algo = runs[index]
        policy = load_policy(folders[index])
        policy.save(shipped_path(places[env_id], algo, seed))
        print(
            f"{env_id} {algo} {seed}: loss {policy.about['validation_loss']:.4g}, violations "
            f"{record['validation_violation_rate']:.1%}, in {record['cpu_s']:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
