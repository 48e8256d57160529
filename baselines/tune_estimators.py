"""Tune the noise settings of ekf and ukf with battgym.tune, and write them into the package.

python baselines/tune_estimators.py [--steps N] [--dry-run]

The new settings replace the shipped ones only if their mean errors on the validation episodes are smaller.
"""

import argparse

import gymnasium as gym
import numpy as np

import battgym
from battgym.agents.seeds import VALIDATION_SEEDS
from battgym.baselines.soc_estimate.agents import NOISE_FILE
from battgym.files import read_json, write_json

ID = "BattSOC-Estimate-v0"


def error_points(name: str, noise: dict[str, float]) -> float:
    result = battgym.evaluate(battgym.make_agent(name, gym.make(ID), **noise), ID, seeds=VALIDATION_SEEDS[:12])
    return float(np.mean(list(result.figures.values())))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--steps", type=int, default=1_500_000)
    parser.add_argument("--dry-run", action="store_true")
    arguments = parser.parse_args()
    filters = read_json(NOISE_FILE, "estimator-noise", 1)["filters"]
    for name, shipped in filters.items():
        ranges = dict.fromkeys(shipped)
        new = battgym.tune(ID, name, steps=arguments.steps, start=shipped, ranges=ranges).tuning.gains
        new = {setting: new[setting] for setting in shipped}
        before, after = error_points(name, shipped), error_points(name, new)
        print(f"{name}: {before:.3f} -> {after:.3f} points at {new}", flush=True)
        filters[name] = new if after < before else shipped
    if not arguments.dry_run:
        write_json(NOISE_FILE, "estimator-noise", 1, {"filters": filters})


if __name__ == "__main__":
    main()
