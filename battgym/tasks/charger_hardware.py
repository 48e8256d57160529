"""The tolerances and sensors that the four charging tasks share. They are our choice."""

from battgym.envs.hardware import Sensor
from battgym.envs.supervision import Reading

CURRENT_GAIN = 0.02
THERMISTOR = Reading("temperature_c", resolution=1.0, open=-40.0, shorted=150.0, can_detach=True)


def voltmeter(*fields: str, cells: float = 1.0) -> Sensor:
    return Sensor("voltage_offset_v", 0.005, fields, "offset of the voltage sensor, per cell", cells)


def voltage_reading(cells: float = 1.0) -> Reading:
    """A short is one to the converter's supply."""
    return Reading("voltage_v", 0.005 * cells, 0.0, 5.0 * cells)


def thermometer(*fields: str) -> Sensor:
    return Sensor("temperature_offset_k", 1.0, fields, "offset of the temperature sensor")
