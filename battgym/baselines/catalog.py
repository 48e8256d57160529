"""The agents of each task, by name."""

import inspect
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import gymnasium as gym

from battgym.baselines.agent import Agent, Idle, Random, task_of
from battgym.baselines.oracles import SOLVERS, Oracle
from battgym.baselines.rl.policy import shipped_policy, shipped_seeds
from battgym.errors import InputError, unknown
from battgym.files import read_json
from battgym.registry import checked_id

GAINS_FILE = Path(__file__).with_name("gains.json")
RL_AGENTS = ("ppo", "sac")

_EV = {"pid": "ev_energy:PidDriver", "mpc": "ev_energy:Mpc", "hmpc": "ev_energy:HierarchicalMpc"}
CLASSICAL = {
    "BattCharge-SDRE-v0": {
        "sdre": "voltage_tracking:Sdre",
        "pid": "voltage_tracking:VoltagePid",
        "cccv": "voltage_tracking:CcCv",
    },
    "BattCharge-LQT-v0": {
        "lqcwfts": "health_charging:FixedTerminalState",
        "lqt": "health_charging:Tracker",
        "ss-lqt": "health_charging:SteadyTracker",
        "cc": "health_charging:ConstantCurrent",
    },
    "BattCharge-MPC-v0": {"cccv": "fast_charging:CcCv", "mpc-ga": "fast_charging:MpcGa"},
    "EVEnergy-Cycle-v0": _EV,
    "EVEnergy-Thermal-v0": _EV,
    "DCMotor-Speed-v0": {
        "p": "motor_speed:UnityFeedback",
        "pid": "motor_speed:SpeedPid",
        "feedback-linearization": "motor_speed:FeedbackLinearization",
    },
    "BattSOC-Estimate-v0": {
        "coulomb": "soc_estimation:CoulombCounter",
        "ekf": "soc_estimation:Ekf",
        "ukf": "soc_estimation:Ukf",
    },
}
# Agents that work on a learned model of the plant.
SURROGATE = {
    "BattCharge-MPC-v0": {"mpc-ga-nn": "surrogate_agents:MpcGaNn"},
    "EVEnergy-Cycle-v0": {"sindy-mpc": "surrogate_agents:SindyMpc"},
    "EVEnergy-Thermal-v0": {"sindy-mpc": "surrogate_agents:SindyMpc"},
    "DCMotor-Speed-v0": {"narma-l2": "surrogate_agents:NarmaL2Controller"},
    "BattSOC-Estimate-v0": {"narx": "surrogate_estimator:NarxEstimator"},
}


def agent_kinds(env_id: str) -> dict[str, str]:
    """Each agent of a task, and whether it is classical, surrogate, rl, trivial or the oracle."""
    return {
        **dict.fromkeys(CLASSICAL.get(env_id, ()), "classical"),
        **dict.fromkeys(SURROGATE.get(env_id, ()), "surrogate"),
        **{algo: "rl" for algo in RL_AGENTS if shipped_seeds(env_id, algo)},
        "random": "trivial",
        "idle": "trivial",
        **({"oracle": "oracle"} if env_id in SOLVERS else {}),
    }


def list_agents(env_id: str) -> list[str]:
    """The names that `make_agent` takes for this task."""
    return list(agent_kinds(checked_id(env_id)))


def make_agent(name: str, env: gym.Env | Any, **settings: Any) -> Agent:
    """The agent `name` for the task of `env`. `settings` replace its tuned gains.

    Only the oracle keeps `env` and looks into it. Every other agent gets the task's public description alone.
    """
    task = task_of(env)
    kinds = agent_kinds(task.env_id)
    if not isinstance(name, str) or name not in kinds:
        raise unknown(f"agent for {task.env_id}:", name, kinds)
    build: Any
    given: tuple[Any, ...]
    if name == "oracle":
        build, given = Oracle, (env,)
    elif kinds[name] == "rl":
        build, given = shipped_policy, (name, task)
    elif kinds[name] == "trivial":
        build, given = {"random": Random, "idle": Idle}[name], (task,)
    else:
        where = {**CLASSICAL.get(task.env_id, {}), **SURROGATE.get(task.env_id, {})}[name]
        build, given = resolve_name(f"battgym.baselines.{where}"), (task,)
    gains = tuned_gains().get(task.env_id, {}).get(name, {})
    parameters = list(inspect.signature(build).parameters.values())[len(given) :]
    valid = dict.fromkeys([*(each.name for each in parameters if each.kind is not each.VAR_KEYWORD), *gains])
    for setting in settings if gains or all(each.kind is not each.VAR_KEYWORD for each in parameters) else ():
        if setting not in valid:
            raise unknown(f"setting of {name}:", setting, valid) if valid else InputError(f"{name} takes no settings")
    agent = build(*given, **{**gains, **settings})
    agent.warm_up()
    return agent


@cache
def tuned_gains() -> dict[str, dict[str, dict[str, float]]]:
    return read_json(GAINS_FILE, "gains", 1)["tasks"]
