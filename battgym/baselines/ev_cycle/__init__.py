"""The baselines of EVEnergy-Cycle-v0 and EVEnergy-Thermal-v0, which share their agents, oracle and training aids."""

from dataclasses import replace

import numpy as np

from battgym.baselines.ev_cycle.agents import HierarchicalMpc, Mpc, PidDriver
from battgym.baselines.task_baselines import Baselines, Readings
from battgym.envs.limits import margin_cost
from battgym.models import vehicle
from battgym.tasks.ev_cycle import LIMITS, MAX_COOLING_W


def _potential(seen: Readings) -> np.ndarray:
    """Wh that are not lost yet: kinetic energy comes back, and a metre driven early need not be driven later."""
    wh_per_m = 0.26 if "ambient_c" in seen else 0.12  # the thermal task's trip is faster
    return vehicle.kinetic_value_wh(seen["speed_mps"], vehicle.MASS_KG) + wh_per_m * seen["ahead_m"]


def _guidance(seen: Readings) -> np.ndarray:
    """A price on straying from the road's position that rises towards the end, which lies beyond the discount."""
    return np.abs(seen["ahead_m"]) * (0.008 + 4 / (seen["time_left_s"] + 5))


BASELINES = Baselines(
    classical={"pid": PidDriver, "mpc": Mpc, "hmpc": HierarchicalMpc},
    surrogate={"sindy-mpc": "battgym.baselines.ev_cycle.sindy_mpc:SindyMpc"},
    oracle="battgym.baselines.ev_cycle.oracle:plans",
    potential=_potential,
    guidance=_guidance,
    margin=margin_cost(LIMITS),
    fallbacks={"speed_mps": 0.0},
    about={
        "pid": "follows the road's speed; learns the mass",
        "mpc": "20 s MPC on the model; knows the planned cycle",
        "hmpc": "20 s MPC on the model, under a whole-trip plan",
        "sindy-mpc": "20 s MPC on identified equations",
    },
)
THERMAL_BASELINES = replace(BASELINES, fallbacks=dict.fromkeys(("speed_mps", "temperature_c"), (0.0, MAX_COOLING_W)))
