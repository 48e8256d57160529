"""mpc-ga-nn: Yan's predictive charger, with a network for the cell's temperature."""

from typing import Any

import numpy as np

from battgym.baselines.charge_mpc.agents import MpcGa, ga_fitness
from battgym.baselines.surrogate_gains import counterpart_gains, keywords_of, with_one_delay
from battgym.errors import InputError
from battgym.models.charger import Limits
from battgym.models.heated_cell import Plant, State, charge
from battgym.models.jit import kernel
from battgym.models.tables import Table
from battgym.surrogates.compiled import advance, network_table
from battgym.surrogates.networks import Narx
from battgym.surrogates.shipped import load_fitting
from battgym.tasks import charge_mpc

THERMAL_INPUTS = ("soc", "current_a", "observed_ambient_c")


@kernel
def _neural_fitness(
    currents_a: np.ndarray, plant: Plant, table: Table, start: State, wanted_soc: float, limits: Limits, network: Table
) -> np.ndarray:
    fitness, regressors, warmth_c = np.empty(len(currents_a)), np.empty(4), np.empty(1)
    for i in range(len(currents_a)):
        state, peak_c, feasible = start, start.temperature_c, True
        for current_a in currents_a[i]:
            step = charge(plant, table, state, current_a, charge_mpc.MAX_SOC)
            warmth_c[0] = state.temperature_c
            advance(network, regressors, warmth_c, (step.state.soc, current_a, plant.ambient_c))
            rise_k = (warmth_c[0] - state.temperature_c) * step.duration_s / charge_mpc.DT_S
            state = State(step.state.soc, state.temperature_c + rise_k, step.state.inner_v)
            peak_c = max(peak_c, state.temperature_c)
            feasible &= step.peak_v <= limits.voltage_v and state.temperature_c <= limits.temperature_c
        fitness[i] = ga_fitness(state.soc, wanted_soc, peak_c - start.temperature_c, feasible)
    return fitness


class MpcGaNn(MpcGa):
    """mpc-ga, whose search takes each step's temperature from the thermal network (Yan et al. 2011, section 2.3).

    SOC and voltage still come from the circuit, and so do the reference charge and the guard on the applied current.
    """

    def __init__(self, task: charge_mpc.FastCharging, model: Any = None, **gains: float) -> None:
        if model is None and not task.config.is_saft:
            raise InputError(
                "the shipped thermal network knows only the cell 'saft': use mpc-ga, or give model=, from "
                f"ThermalNetwork.fit(traces, {THERMAL_INPUTS})"
            )
        super().__init__(task, **counterpart_gains(task, "mpc-ga", keywords_of(MpcGa), gains))
        chosen = "saft/thermal-network" if model is None else model
        loaded = load_fitting(chosen, Narx, charge_mpc.DT_S, THERMAL_INPUTS, ["temperature_c"])
        self.network = network_table(with_one_delay(loaded), THERMAL_INPUTS)

    def fitness(self, currents_a: np.ndarray, wanted_soc: float) -> np.ndarray:
        table = self.task.table
        return _neural_fitness(currents_a, self.plant, table, self.state, wanted_soc, self.limits, self.network)
