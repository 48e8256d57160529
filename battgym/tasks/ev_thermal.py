"""EVEnergy-Thermal-v0: the cycle task with a hot pack and a cooler (the EV thesis, chapter 4)."""

from typing import Any

from battgym.envs.scenario import Variable
from battgym.envs.supervision import Reading
from battgym.envs.task import Panel, Signal, Trace
from battgym.tasks.ev_cycle import LIMITS, MAX_COOLING_W, MAX_TEMPERATURE_C, SENSORS, CycleEnergy


class ThermalEnergy(CycleEnergy):
    """Drive an electric car through a drive cycle on the least energy, while cooling its battery enough.

    envs/EVEnergy-Thermal-v0.md gives the model, the reward, the observation and the keywords.
    """

    env_id = "EVEnergy-Thermal-v0"
    baselines = "battgym.baselines.ev_cycle:THERMAL_BASELINES"
    thermal = True
    info = (*CycleEnergy.info, "temperature_c", "cooling_w")
    named_limits = LIMITS
    tolerances = CycleEnergy.tolerances._replace(sensors=SENSORS)
    supervision = CycleEnergy.supervision._replace(
        readings=(*CycleEnergy.supervision.readings, Reading("temperature_c", 1.0, -40.0, 150.0)),
        safe_action=(-4000.0, 1000.0),
    )

    def __init__(self, cycle: Any = "us06") -> None:
        super().__init__(cycle)
        self.variables = [
            *self.variables,
            Variable("temperature_c", (39.6, 39.9), 39.8, (10, 40), "the pack's temperature at the start"),
            Variable("ambient_c", (40, 45), 43, (-10, 55), "temperature of the air"),
        ]
        self.actions = [*self.actions, Signal("cooling_w", 0, MAX_COOLING_W, "electric power of the cooler")]
        self.observations = [
            *self.observations,
            Signal("temperature_c", 30, 50, "the pack's temperature"),
            Signal("over_limit_k", -0.4, 0, "the same less 40 °C, finely"),
            Signal("ambient_c", 30, 50, "temperature of the air"),
        ]

    def panels(self, trace: Trace) -> list[Panel]:
        return [
            *super().panels(trace),
            Panel("Temperature (°C)", {"pack": trace["temperature_c"]}, [MAX_TEMPERATURE_C]),
            Panel("Cooling (W)", {"cooling": trace["cooling_w"]}, [MAX_COOLING_W], held=True),
        ]

    def figures(self, trace: Trace) -> dict[str, float]:
        return {**super().figures(trace), "peak_c": trace["temperature_c"].max()}
