"""A run's folder as RL Baselines3 Zoo writes it: models beside a subfolder that is named as the environment."""

from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

import gymnasium as gym

from battgym.agents.episode import Wrap
from battgym.errors import InputError, require_extra
from battgym.registry import import_users_module


class ZooRun(NamedTuple):
    folder: Path  # the subfolder
    config: dict[str, Any]
    env_keywords: dict[str, Any]

    @property
    def env_id(self) -> str:
        return self.folder.name.removeprefix("battgym:")

    @property
    def statistics(self) -> Path:
        return self.folder / "vecnormalize.pkl"

    @property
    def frames(self) -> int:
        return self.config.get("frame_stack") or 1

    def wrap(self, env: gym.Env) -> gym.Env:
        """Its `env_wrapper`s. Each is a class or its dotted name, alone or as the key to its keywords."""
        listed = self.config.get("env_wrapper") or []
        for entry in listed if isinstance(listed, list) else [listed]:
            named: dict[Any, Any] = entry if isinstance(entry, dict) else {entry: {}}
            ((kind, keywords),) = named.items()
            if isinstance(kind, str):
                import_users_module(kind.rpartition(".")[0])
                kind = resolve_name(kind)
            env = kind(env, **keywords)
        return env


def stacked(wrap: Wrap, frames: int) -> Wrap:
    """`wrap`, then what SB3's `VecFrameStack` does."""

    def stack(env: gym.Env) -> gym.Env:
        return gym.wrappers.FlattenObservation(gym.wrappers.FrameStackObservation(env, frames, padding_type="zero"))

    return wrap if frames == 1 else lambda env: stack(wrap(env))


def _subfolder(run: Path) -> Path | None:
    return next((each.parent for each in sorted(run.glob("*/config.yml")) if each.with_name("args.yml").exists()), None)


def final_model(run: Path) -> Path | None:
    folder = _subfolder(run)
    candidates = [run / f"{folder.name}.zip", run / "best_model.zip"] if folder else []
    return next((each for each in candidates if each.exists()), None)


def zoo_run(model: Path) -> ZooRun | None:
    folder = _subfolder(model.parent)
    if folder is None:
        return None
    require_extra("train", "yaml", "an RL Zoo folder")
    import yaml

    try:
        # They hold Python objects, so this runs code, as loading the model does.
        config, flags = (dict(yaml.unsafe_load((folder / name).read_bytes())) for name in ("config.yml", "args.yml"))
    except (yaml.YAMLError, TypeError, ValueError) as error:
        raise InputError(f"cannot read RL Zoo's settings in {folder}: {error}") from error
    return ZooRun(folder, config, {**(config.get("env_kwargs") or {}), **(flags.get("env_kwargs") or {})})
