"""Solve the test episodes, and write the oracle's actions into the package.

python baselines/solve_oracles.py [--env ID]... [--jobs N]
"""

import argparse

import numpy as np

from battgym.agents.seeds import TEST_SEEDS
from battgym.baselines.catalog import control_ids
from battgym.baselines.oracle import ship, solve
from battgym.benchmark.executors import run_jobs
from battgym.registry import make_for_scoring


def solve_seed(env_id: str, seed: int) -> np.ndarray:
    env = make_for_scoring(env_id)
    env.reset(seed=seed)
    return solve(env.unwrapped)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--env", action="append", choices=control_ids())
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    for env_id in arguments.env or control_ids():
        solved = run_jobs([(solve_seed, env_id, seed) for seed in TEST_SEEDS], arguments.jobs)
        ship(make_for_scoring(env_id).unwrapped, {TEST_SEEDS[index]: actions for index, actions in solved})
        print(env_id, "solved", flush=True)


if __name__ == "__main__":
    main()
