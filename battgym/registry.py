"""The environment ids, and where each one's task lives."""

import sys
from importlib import import_module, invalidate_caches
from importlib.util import find_spec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

import gymnasium as gym

from battgym.errors import InputError, unknown

TASKS = {
    "BattCharge-SDRE-v0": "battgym.tasks.charge_sdre:VoltageTracking",
    "BattCharge-LQT-v0": "battgym.tasks.charge_lqt:HealthCharging",
    "BattCharge-MPC-v0": "battgym.tasks.charge_mpc:FastCharging",
    "EVEnergy-Cycle-v0": "battgym.tasks.ev_cycle:CycleEnergy",
    "EVEnergy-Thermal-v0": "battgym.tasks.ev_thermal:ThermalEnergy",
    "EVEnergy-Follow-v0": "battgym.tasks.ev_follow:CarFollowing",
    "DCMotor-Speed-v0": "battgym.tasks.motor_speed:MotorSpeed",
    "BattSOC-Estimate-v0": "battgym.tasks.soc_estimate:SocEstimation",
    "BattCharge-Plating-v0": "battgym.tasks.charge_plating:Plating",
    "EVEnergy-Follow-v1": "battgym.tasks.ev_follow:HeldOutFollowing",
    "DCMotor-Shaft-v0": "battgym.tasks.motor_shaft:MotorShaft",
}
ENV_IDS = tuple(TASKS)
RETIRED_IDS = ("EVEnergy-Follow-v0",)  # they keep working, and a later version has their place on the leaderboard
RANKED_IDS = tuple(each for each in ENV_IDS if each not in RETIRED_IDS)
# These show only what real sensors show, and no agent is near the optimum. The others are the papers' problems.
OPEN_IDS = ("BattCharge-Plating-v0", "EVEnergy-Follow-v1", "DCMotor-Shaft-v0", "EVEnergy-Follow-v0")
HARDWARE_IDS = tuple(each for each in OPEN_IDS if each in RANKED_IDS)  # ranked a second time, with hardware=1
# Two of the tasks on a learned plant. They are for training, and no part of the benchmark.
SURROGATE_TASKS = {
    "BattCharge-SDRE-NARX-v0": "battgym.surrogates.plants:SurrogateVoltageTracking",
    "DCMotor-Speed-NARX-v0": "battgym.surrogates.plants:SurrogateMotorSpeed",
}
# A task on a slower and finer plant, from an extra. It is scored against the oracle of the task that it stands beside.
TRANSFER_TASKS = {"BattCharge-Plating-DFN-v0": "battgym.tasks.charge_plating_dfn:PlatingDfn"}
_SINGLE = "battgym.envs.single:TaskEnv"


def register_task(env_id: str, task: str) -> None:
    """Register `task`, given as "module:Class", for `gym.make` and `gym.make_vec`."""
    gym.register(
        env_id,
        entry_point=_SINGLE,
        vector_entry_point="battgym.envs.vector:TaskVectorEnv",
        kwargs={"task": task},
        # The engine checks order and actions itself; the wrappers would cost as much as the step.
        order_enforce=False,
        disable_env_checker=True,
    )


def register_all() -> None:
    for env_id, task in (TASKS | SURROGATE_TASKS | TRANSFER_TASKS).items():
        if env_id not in gym.registry:
            register_task(env_id, task)


def place_of(env_id: str) -> int:
    """A key that sorts the open tasks first."""
    return (*OPEN_IDS, env_id).index(env_id)


def checked_id(env_id: str) -> str:
    """The id, if it names a battgym task. As in `gym.make`, "module:id" first imports the module that registers it."""
    module, _, name = env_id.rpartition(":") if isinstance(env_id, str) else ("", "", "")
    if module:
        import_users_module(module)
    known = [each for each, spec in gym.registry.items() if spec.entry_point == _SINGLE]
    if name not in known:
        raise unknown("environment id", env_id, known)
    return name


def task_class(env_id: str) -> Any:
    task = gym.spec(checked_id(env_id)).kwargs["task"]
    return resolve_name(task) if isinstance(task, str) else task


def make_quietly(env_id: str, **keywords: Any) -> Any:
    """`gym.make`, without Gymnasium's warning at each call that an id has a later version. A score says so once."""
    return gym.make(gym.spec(checked_id(env_id)), **keywords)


def make_for_scoring(env_id: str, **keywords: Any) -> Any:
    """`gym.make`, with the episodes that are held out where a task has any."""
    return make_quietly(env_id, **task_class(env_id).scoring_keywords(keywords))


def require_users_module(name: str) -> None:
    """Refuse a module that cannot be found. This runs none of its code."""
    if "" not in sys.path:
        sys.path.insert(0, "")  # as `python -m` does; a console script would not look in the current folder
    invalidate_caches()
    parts = name.split(".")
    if not all(map(str.isidentifier, parts)) or (parts[0] not in sys.modules and find_spec(parts[0]) is None):
        raise InputError(f"cannot find the module {name!r}: for my_module.py in this folder, write my_module:NAME")


def import_users_module(name: str) -> ModuleType:
    require_users_module(name)
    return import_module(name)


def users_object(source: str) -> Any:
    module, _, name = source.partition(":")
    import_users_module(module)
    try:
        return resolve_name(source)
    except (AttributeError, ValueError) as error:
        raise InputError(f"{module} has no {name!r} ({type(error).__name__})") from error
