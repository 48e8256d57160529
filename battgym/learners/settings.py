"""Each algorithm's settings: defaults that suit any task, and over them those that were tuned for one."""

from collections.abc import Mapping
from numbers import Real
from os import PathLike, fspath
from typing import Any, NamedTuple

import numpy as np

from battgym.baselines.task_baselines import shipped_folder
from battgym.envs.task import Task
from battgym.errors import InputError, unknown
from battgym.files import read_json
from battgym.moved import once_named

SETTINGS_FILE = "learners.json"
_PERCEPTRON_SETTINGS = {"net_arch", "learning_rate", "clip", "memory"}
_SHORT = {"seconds": 150, "steps": 8_000_000}
TORCH_CLASSES = {"activation_fn": "torch.nn", "optimizer_class": "torch.optim"}  # settings, and where their classes are


class Algorithm(NamedTuple):
    learner: str  # module:Class
    defaults: dict[str, Any]
    needs_torch: bool = False


# Names are Stable-Baselines3's, but for those that docs/train.md explains. None is worked out from the task.
_SB3 = {
    "gamma": 0.98,
    "net_arch": [64, 64],
    "std_first": 0.2,
    "reward_knee": None,
    "reward_scale": None,
    "stagger_steps": None,
    "lost_cost": None,
    "idle_share": 0.5,
    "shaping": True,
    "guidance_weight": 1.0,
    "past_rates": [],
    "margin_weight": 1.0,
    "multiplier": 0.1,
    "most_multiplier": 3.0,
}
_OFF_POLICY = {"steps": 600_000, "num_envs": 64, "batch_size": 256, "buffer_size": 100_000, "learning_starts": 0}
ALGORITHMS = {
    "es": Algorithm(
        "battgym.learners.es:Evolution",
        {
            "steps": 50_000_000,
            "inputs": None,
            "units": 6,
            "memory_rates": [0.5, 0.05],
            "population": 32,
            "episodes": [2, 12],
            "first_spread": 1.0,
            "unit_spread": 0.2,
            "action_spread": 0.04,
            "action_change": None,
            "idle_share": 0.5,
            "margin_weight": 1.0,
            "violation_weight": 0.05,
            "cma": {},
        },
    ),
    "apg": Algorithm(
        "battgym.learners.apg:learner",
        {
            "steps": 50_000_000,
            "episodes": 8,
            "margin_weight": 0.3,
            "memory": 24,
            "width": 32,
            "soap_rate": 4e-3,
            "teacher": None,
            "net_arch": [32, 32],
            "learning_rate": 1e-2,
            "clip": 2.0,
        },
    ),
    "shield": Algorithm(
        "battgym.learners.shield:ShieldLearner",
        {
            "steps": 10_000_000,
            "violation_rate": 0.007,
            "guards": None,
            "lookahead": 0,
            "memory": 24,
            "width": 32,
            "num_envs": 496,
            "window": 64,
            "batch_envs": 16,
            "passes": 2,
            "soap_rate": 7e-3,
        },
    ),
    "ppo": Algorithm(
        "battgym.learners.sb3:Sb3Learner",
        _SB3
        | {"steps": 3_000_000, "num_envs": 256, "n_steps": 32, "batch_size": 1024, "n_epochs": 4}
        | {"learning_rate": 2e-3, "gae_lambda": 0.9, "std_last": 0.03},
        needs_torch=True,
    ),
    "sac": Algorithm(
        "battgym.learners.sb3:Sb3Learner",
        _SB3 | _OFF_POLICY | {"learning_rate": 2e-3, "tau": 0.02, "ent_coef": "auto_0.01", "target_entropy": -2.0},
        needs_torch=True,
    ),
    "td3": Algorithm(
        "battgym.learners.sb3:Sb3Learner",
        _SB3 | _OFF_POLICY | {"learning_rate": 1e-3, "tau": 0.02, "target_policy_noise": 0.01},
        needs_torch=True,
    ),
}
# What it means that a run's settings lack one of these, as those from release 0.1.0 do.
ABSENT_AIDS: dict[str, Any] = {
    "shaping": False,
    "guidance_weight": 1.0,
    "past_rates": [],
    "lost_cost": None,
    "idle_share": 0.5,
    "margin_weight": 0,
    "multiplier": 0,
    "most_multiplier": 3.0,
}


@once_named(env_id="task")
def tuned_settings(task: Task | str, algo: str) -> dict[str, Any]:
    """For a task or its id."""
    if not isinstance(algo, str) or algo not in ALGORITHMS:
        raise unknown("algo", algo, ALGORITHMS)
    tuned = _tuned_for(task if isinstance(task, str) else task.env_id)
    return {**ALGORITHMS[algo].defaults, **tuned.get(algo, {})}


def settings_for(task: Task, algo: str, asked: Mapping[str, Any]) -> dict[str, Any]:
    """Those that stand beneath the `asked` ones."""
    if algo == "apg" and asked.keys() & _PERCEPTRON_SETTINGS and not asked.get("memory"):
        return _perceptron_settings(task)
    # A short run of the shield gains more from the defaults' many small updates than from a long run's few large ones.
    is_short = algo == "shield" and any((asked.get(name) or np.inf) <= most for name, most in _SHORT.items())
    return dict(ALGORITHMS[algo].defaults) if is_short else tuned_settings(task, algo)


def _perceptron_settings(task: Task) -> dict[str, Any]:
    """Those of apg without a memory, which a caller chooses by naming any of `_PERCEPTRON_SETTINGS`."""
    own = {"steps": 50_000_000, "episodes": 16, "margin_weight": 1.0, "memory": 0}
    return {**ALGORITHMS["apg"].defaults, **own, **_tuned_for(task.env_id).get("apg-perceptron", {})}


def _tuned_for(env_id: str) -> dict[str, Any]:
    path = shipped_folder(env_id) / SETTINGS_FILE
    return read_json(path, "rl-settings", 1)["agents"] if path.exists() else {}


def check_kinds(asked: dict[str, Any], tuned: dict[str, Any]) -> None:
    """A list where a list belongs and a number where a number does. Those for each action may be either."""
    for name in asked.keys() & tuned.keys() - {"action_spread", "std_first", "std_last"}:
        for kind, word in (((list, tuple), "a list"), ((Real,), "a number")):
            if (
                isinstance(tuned[name], kind)
                and not isinstance(asked[name], (*kind, type(None)))
                and name != "ent_coef"
            ):
                raise InputError(f"the setting {name} is {word}, such as {tuned[name]}, not {asked[name]!r}")


def as_plain(settings: Any) -> dict[str, Any]:
    """As training.json holds them: numbers, text, lists and dicts. A class of torch's goes by its name."""
    if not isinstance(settings, Mapping):
        raise InputError(f"settings is a dict from names to values, not {settings!r}")
    return {name: _plain(name, value) for name, value in settings.items()}


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return as_plain(value)
    if isinstance(value, list | tuple | range):
        return [_plain(name, each) for each in value]
    if isinstance(value, type) and name in TORCH_CLASSES and value.__module__.startswith("torch."):
        return value.__name__
    if isinstance(value, PathLike):
        return fspath(value)
    if not isinstance(value, int | float | str | None) or (isinstance(value, float) and not np.isfinite(value)):
        raise InputError(
            f"the setting {name} must be a finite number, text, or a list or dict of those, so that the run can record "
            f"it, not {value!r}: for more, train with your own code on make_sb3_vec"
        )
    return value
