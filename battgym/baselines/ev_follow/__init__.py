"""The baselines of EVEnergy-Follow-v1: its agents, oracle and training aids."""

import numpy as np

from battgym.baselines.ev_follow.agents import Acc, Idm, Mpc
from battgym.baselines.task_baselines import Baselines, Readings
from battgym.envs.limits import margin_cost
from battgym.models import vehicle
from battgym.tasks.ev_follow import LIMITS, MAX_MPS2, MIN_MPS2


def _potential(seen: Readings) -> np.ndarray:
    """Wh that are not lost yet: kinetic energy comes back, and a metre of gap has still to be driven."""
    return vehicle.kinetic_value_wh(seen["speed_mps"], vehicle.MASS_KG) - 0.12 * seen["gap_m"]


BASELINES = Baselines(
    classical={"idm": Idm, "acc": Acc, "mpc": Mpc},
    surrogate={"narx-mpc": "battgym.baselines.ev_follow.lead_forecast:NarxMpc"},
    oracle="battgym.baselines.ev_follow.oracle:plans",
    potential=_potential,
    margin=margin_cost(LIMITS),
    fallbacks={"least_gap_m": MIN_MPS2, "most_gap_m": MAX_MPS2},
    about={
        "idm": "Treiber's human driver; knows no limits",
        "acc": "constant time gap, with a guard on the limits",
        "mpc": "20 s MPC on the model; simple forecast of the lead",
        "narx-mpc": "20 s MPC on the model; learned forecast of the lead",
        "apg": "a recurrent network that first imitates es, and is then trained on the model's derivatives",
    },
)
