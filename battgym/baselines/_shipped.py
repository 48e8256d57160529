"""The trained policies that ship with the package."""

from pathlib import Path

from battgym.agents.policy import Policy, load_policy
from battgym.baselines.task_baselines import shipped_folder, shipped_place
from battgym.envs.task import Task
from battgym.errors import unknown


def shipped_path(env_id: str, algo: str, training_seed: int) -> Path:
    return shipped_folder(env_id) / f"{algo}-{training_seed}.npz"


def shipped_seeds(env_id: str, algo: str) -> list[int]:
    return sorted(int(path.stem.partition("-")[2]) for path in shipped_folder(env_id).glob(f"{algo}-*.npz"))


def policies_place(task: Task, algo: str) -> str:
    """Where the task has hardware errors, the runs that were trained on those, if there are any."""
    return shipped_place(task) if shipped_seeds(shipped_place(task), algo) else task.env_id


def shipped_policy(algo: str, task: Task, training_seed: int | None = None) -> Policy:
    """One of the shipped runs; by default the best of them on the validation seeds."""
    policy = load_policy(best_shipped(algo, task, training_seed), task)
    policy._is_shipped = True
    return policy


def best_shipped(algo: str, task: Task, training_seed: int | None = None) -> Path:
    place = policies_place(task, algo)
    seeds = shipped_seeds(place, algo)
    if training_seed is not None and training_seed not in seeds:
        raise unknown("training_seed", training_seed, seeds)
    chosen = seeds if training_seed is None else [training_seed]
    paths = [shipped_path(place, algo, seed) for seed in chosen]
    return min(paths, key=lambda path: load_policy(path).about["validation_loss"])
