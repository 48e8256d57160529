"""A cell as data, and that data as the constants and the table which the equations read."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from battgym.models.jit import Real, equation

Constants: TypeAlias = Any  # a record of what `tabulate` gives, with `empty_x`, `full_x` and `substeps`
Place: TypeAlias = tuple[Any, float]  # a row of the table, and the share of the way to the next

FARADAY, GAS, KELVIN, REFERENCE_C = 96485.33212, 8.314462618, 273.15, 25.0
GRID = np.linspace(0, 1, 1001)  # an electrode's lithiation x, and the axis of every other curve
_LAST = len(GRID) - 1.0
MOST_SALT = 5.0  # times the salt at rest: the electrolyte's curves run from none to this
COLDEST_C, HOTTEST_C = -50.0, 150.0

# The table's columns. An electrode has five, from its first on.
POTENTIAL, SLOPE, ENTROPIC, RATE_FACTOR, DIFFUSION_FACTOR = range(5)
ANODE_COLUMNS, CATHODE_COLUMNS = 1, 6
RESISTIVITY, RESISTIVITY_FACTOR, SALT_DIFFUSIVITY, SALT_DIFFUSION_FACTOR, LOG_SALT = range(11, 16)
SALT_DIFFUSIVITY_UNIT = 1e-10  # m²/s
PLAIN_COLUMNS = 16  # only a cell with `departures` has more


class Layer(NamedTuple):
    thickness_m: float
    porosity: float
    transport: float  # the share of the free electrolyte's conductivity and diffusivity that is left in the pores


class Electrode(NamedTuple):
    """Values are at 25 °C, and each `_j_per_mol` is the activation energy of the one before it."""

    layer: Layer
    active_share: float
    radius_m: float
    most_mol_per_m3: float
    conductivity_s_per_m: float  # of the porous solid as a whole
    diffusivity_m2_per_s: float
    diffusion_j_per_mol: float
    rate_a_per_m2: float  # k in the exchange current k √(c x (1 − x)), where the salt c is 1 at rest
    rate_j_per_mol: float
    potential_v: np.ndarray  # over GRID
    entropic_v_per_k: np.ndarray


class Electrolyte(NamedTuple):
    """The curves are at 25 °C, over `MOST_SALT * GRID`."""

    salt_mol_per_m3: float
    transference: float
    thermodynamic_factor: float
    conductivity_s_per_m: np.ndarray
    conduction_j_per_mol: float
    diffusivity_m2_per_s: np.ndarray
    diffusion_j_per_mol: float


class Design(NamedTuple):
    """A fresh cell. If the plain laws of its parts do not describe it, `departures` says by how much."""

    name: str
    credit: str
    anode: Electrode
    separator: Layer
    cathode: Electrode
    electrolyte: Electrolyte
    area_m2: float
    lithium_c_per_m2: float  # in both electrodes together
    capacity_ah: float  # nominal
    min_voltage_v: float
    max_voltage_v: float
    heat_capacity_j_per_k: float
    surface_m2: float
    departures: np.ndarray | None = None  # by property, GRID and temperature: see departures.py
    series_ohm: float = 0.0  # of the tabs and collectors. Its heat stays in the cell


@equation
def locate(value: float, span: float) -> Place:
    """On an axis from zero to `span`, and held within it. Unlike `lookup`, one place serves several columns."""
    scaled = min(_LAST - 1e-9, max(0.0, value * (_LAST / span)))  # in this order, a NaN stays inside the table
    return np.uint64(int(scaled)), scaled - np.floor(scaled)


@equation
def locate_temperature(temperature_c: float) -> Place:
    return locate(temperature_c - COLDEST_C, HOTTEST_C - COLDEST_C)


@equation
def locate_salt(salt: float) -> Place:
    return locate(salt, MOST_SALT)


@equation
def read(table: np.ndarray, place: Place, column: int) -> float:
    row, share = place
    below = table[row, np.uint64(column)]
    return below + share * (table[row + np.uint64(1), np.uint64(column)] - below)


@equation
def thermal_voltage(temperature_c: float) -> float:
    """2RT/F."""
    return (2 * GAS / FARADAY) * (temperature_c + KELVIN)


def arrhenius(energy_j_per_mol: float, temperature_c: Real) -> Real:
    return np.exp(energy_j_per_mol / GAS * (1 / (KELVIN + REFERENCE_C) - 1 / (KELVIN + temperature_c)))


def tabulate(design: Design) -> tuple[dict[str, float], np.ndarray]:
    """Areas in the constants' units are of the cell's cross-section."""
    liquid = design.electrolyte
    values = {
        name: getattr(design, name)
        for name in ("area_m2", "lithium_c_per_m2", "capacity_ah", "max_voltage_v", "heat_capacity_j_per_k")
    }
    values |= {
        "surface_m2": design.surface_m2,
        "salt_m3_per_c": (1 - liquid.transference) / (FARADAY * liquid.salt_mol_per_m3),
        "diffusion_share": (1 - liquid.transference) * liquid.thermodynamic_factor,
    }
    if design.series_ohm:
        values["series_ohm"] = design.series_ohm
    layers = {"anode": design.anode.layer, "separator": design.separator, "cathode": design.cathode.layer}
    for name, layer in layers.items():
        values[f"{name}_pores_m"] = layer.thickness_m * layer.porosity
        values[f"{name}_path_m"] = layer.thickness_m / layer.transport
    columns = [GRID]
    for name, side in (("anode", design.anode), ("cathode", design.cathode)):
        solid_m = side.active_share * side.layer.thickness_m
        values |= {
            f"{name}_c_per_m2": FARADAY * side.most_mol_per_m3 * solid_m,
            f"{name}_surface": 3 * solid_m / side.radius_m,
            f"{name}_ohm_m2": side.layer.thickness_m / side.conductivity_s_per_m,
            f"{name}_diffusion_per_s": side.diffusivity_m2_per_s / side.radius_m**2,
            f"{name}_rate_a_per_m2": side.rate_a_per_m2,
        }
        # Fitted curves can explode beyond their data. Rounding keeps the slope's last bits the same on every machine.
        potential_v = np.round(np.clip(side.potential_v, -1.0, 5.0), 7)
        columns += [potential_v, np.gradient(potential_v, GRID[1]), side.entropic_v_per_k]
        columns += [_factor(side.rate_j_per_mol), _factor(side.diffusion_j_per_mol)]
    columns += [1 / positive(liquid.conductivity_s_per_m), _factor(-liquid.conduction_j_per_mol)]
    columns += [positive(liquid.diffusivity_m2_per_s / SALT_DIFFUSIVITY_UNIT), _factor(liquid.diffusion_j_per_mol)]
    columns += [
        np.log(MOST_SALT * np.maximum(GRID, GRID[1])),
        *(() if design.departures is None else design.departures),
    ]
    return values, np.column_stack(columns)


def _factor(energy_j_per_mol: float) -> np.ndarray:
    return arrhenius(energy_j_per_mol, COLDEST_C + (HOTTEST_C - COLDEST_C) * GRID)


def positive(curve: np.ndarray) -> np.ndarray:
    """A polynomial may cross zero far from its data."""
    return np.maximum(curve, 1e-3 * np.interp(1 / MOST_SALT, GRID, curve))
