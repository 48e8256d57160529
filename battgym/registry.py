"""The environment ids, and where each one's task lives."""

import gymnasium as gym

from battgym.errors import unknown

TASKS = {
    "BattCharge-SDRE-v0": "battgym.envs.voltage_tracking:VoltageTracking",
    "BattCharge-LQT-v0": "battgym.envs.health_charging:HealthCharging",
    "BattCharge-MPC-v0": "battgym.envs.fast_charging:FastCharging",
    "EVEnergy-Cycle-v0": "battgym.envs.ev_energy:CycleEnergy",
    "EVEnergy-Thermal-v0": "battgym.envs.ev_energy:ThermalEnergy",
    "DCMotor-Speed-v0": "battgym.envs.motor_speed:MotorSpeed",
    "BattSOC-Estimate-v0": "battgym.envs.soc_estimation:SocEstimation",
}
ENV_IDS = tuple(TASKS)
# Two of the tasks on a learned plant. They are for training, and no part of the benchmark.
SURROGATE_TASKS = {
    "BattCharge-SDRE-NARX-v0": "battgym.surrogates.plants:SurrogateVoltageTracking",
    "DCMotor-Speed-NARX-v0": "battgym.surrogates.plants:SurrogateMotorSpeed",
}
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
    for env_id, task in (TASKS | SURROGATE_TASKS).items():
        if env_id not in gym.registry:
            register_task(env_id, task)


def checked_id(env_id: str) -> str:
    """`env_id`, if it names a battgym task: one of ours, or one that a user registered."""
    known = [name for name, spec in gym.registry.items() if spec.entry_point == _SINGLE]
    if not isinstance(env_id, str) or env_id.removeprefix("battgym:") not in known:
        raise unknown("environment id", env_id, known)
    return env_id.removeprefix("battgym:")
