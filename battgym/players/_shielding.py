"""A shield behind another agent: in a batch of episodes, and in a vector environment for training."""

from copy import copy
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from battgym.agents._rig import Rig, RiggedBatch
from battgym.agents.batches import ActingInBatches
from battgym.agents.policy import POLICY_FILE, load_policy
from battgym.agents.shield import Shield
from battgym.baselines._shipped import shipped_policy
from battgym.baselines.catalog import agent_kinds
from battgym.envs.task import Task
from battgym.envs.training_wrappers import Aid, Step
from battgym.errors import InputError

SHIPPED_NAME = "shield"


def shield_for(given: Any, task: Task | None) -> Shield:
    """One with a memory of its own, from a shield, its file or folder, or the name of the shipped one."""
    if isinstance(given, str) and given == SHIPPED_NAME and task:
        if Path(given, POLICY_FILE).exists():
            raise InputError(
                f"{given} is both the shipped shield and a training folder: write ./{given} for the folder"
            )
        if given not in agent_kinds(task):
            raise InputError(f"no shield ships for {task.env_id}: train one, with battgym train --algo shield")
        found: Any = shipped_policy(given, task)
    elif isinstance(given, str | PathLike):
        found = load_policy(fspath(given), task)
    else:
        found = copy(given)
        if isinstance(found, Shield) and task:
            found.check_fits(task)
            found = found.scaled_for(task)
    if not isinstance(found, Shield):
        raise InputError(f"{given} is no shield: give what training with the algo shield made, or its folder")
    found.warm_up()
    return found


class ShieldedBatch(RiggedBatch):
    """For `play_batch`."""

    def __init__(self, agent: ActingInBatches, shield: Shield) -> None:
        super().__init__(agent, Rig(shield))
        self.shield = shield


class ShieldActions(Aid):
    """Passes each action through a trained shield. `info["shielded"]` says where it stepped in.

    A policy that has learned behind a shield relies on it, so score it as `battgym.shielded(policy, shield)`.
    """

    def __init__(self, envs: VectorEnv, shield: Any) -> None:
        super().__init__(envs)
        task = self.native.task
        if envs is not self.native:
            raise InputError(
                "ShieldActions needs the task's own observations and actions: put it inside other wrappers"
            )
        self.shield = shield_for(shield, task)
        self.shield.go_on_from(self.shield.shape.new_state(self.num_envs))

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict[str, Any]]:
        started = (options or {}).get("reset_mask", slice(None))
        self.observed, info = self.env.reset(seed=seed, options=options)
        self.shield.forget(started)
        return self.observed.copy(), info

    def step(self, actions: Any) -> Step:
        taken, stepped_in = self.shield.guard(self.observed, actions)
        self.observed, reward, terminated, truncated, info = self.env.step(taken)
        self.shield.forget(self.native.just_started)
        info |= {"shielded": stepped_in, "_shielded": np.ones(self.num_envs, bool)}
        return self.observed.copy(), reward, terminated, truncated, info
