"""What a fit may change about its prior cell. Each parameter is a departure from that cell, with a normal prior.

Saved ensembles hold these departures by name, so the meaning of a name must never change.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from battgym.models.electrochemistry.ageing import FRESH, cathode_x, rest_voltage
from battgym.models.electrochemistry.departures import OF_ANODE, OF_CATHODE, SOLID_DIFFUSION
from battgym.models.electrochemistry.design import GRID, Design, tabulate

Departures = Mapping[str, np.ndarray]
_SERIES_OHM_AH = 0.02  # for a prior that has no series resistance of its own
_LEAST_SLOPE = 0.2  # of the prior's potential. On a level stretch, a resting voltage would not tell the SOC
_SIDES = ("anode", "cathode")


class Variant(NamedTuple):
    """A cell as it charges, and what else a replay of its logs needs. Only `design` goes into a task."""

    design: Design
    cooling_w_per_m2_k: float = FRESH.cooling_w_per_m2_k  # in the test chamber
    anode_hysteresis_v: Any = np.zeros_like(GRID)  # by how much each potential differs after a discharge
    cathode_hysteresis_v: float = 0.0
    turning_soc: float = 0.02  # the charge over which the hysteresis changes sides
    discharge_rate: float = 1.0  # factors on the anode's exchange current and diffusivity, under discharge
    discharge_diffusion: float = 1.0


class Prior:
    """The cell that a fit departs from, and the lithiations between which its cathode works."""

    def __init__(self, design: Design) -> None:
        self.design = design
        values, table = tabulate(design)
        cell = SimpleNamespace(**values)
        anode_x = soc_window(cell, table, design)
        self.cathode_x = tuple(np.array(cathode_x(cell, FRESH, anode_x[::-1])).round(3).tolist())
        self.anode_x = anode_x
        self.rest_v = rest_voltage(cell, table, FRESH, anode_x[0] + GRID * np.ptp(anode_x))  # over the SOC
        self.held_ah = np.ptp(anode_x) * cell.anode_c_per_m2 * cell.area_m2 / 3600

    def varied(self, departures: Departures) -> Variant:
        variant = Variant(self.design)
        for each in PARAMETERS:
            variant = each.apply(variant, departures[each.name], self)
        for side in _SIDES:
            least_v = _LEAST_SLOPE * getattr(self.design, side).potential_v
            variant = _changed(variant, f"design.{side}.potential_v", partial(_falling, least_v))
        return variant


def soc_window(cell: Any, table: np.ndarray, design: Design) -> np.ndarray:
    """The anode's lithiation at the two cut-offs. `resting_x` finds the same, but takes as long as a replay."""
    rising_v = np.maximum.accumulate(rest_voltage(cell, table, FRESH, GRID))
    return np.interp([design.min_voltage_v, design.max_voltage_v], rising_v, GRID)


def resized(design: Design, capacity_ah: float) -> Design:
    """The same electrodes in a cell of another capacity and the same shape, with a series resistance."""
    size = capacity_ah / design.capacity_ah
    return design._replace(
        capacity_ah=capacity_ah,
        area_m2=design.area_m2 * size,
        heat_capacity_j_per_k=design.heat_capacity_j_per_k * size,
        surface_m2=design.surface_m2 * size ** (2 / 3),
        series_ohm=design.series_ohm / size or _SERIES_OHM_AH / capacity_ah,
    )


Apply = Callable[[Variant, np.ndarray, Prior], Variant]


class Parameter(NamedTuple):
    name: str
    deviation: Any  # the prior's standard deviation: one, one for each knot, or a function of the `Prior`
    apply: Apply
    size: int = 1

    def deviations(self, prior: Prior) -> np.ndarray:
        return np.broadcast_to(self.deviation(prior) if callable(self.deviation) else self.deviation, self.size)


def _changed(record: Any, path: str, change: Callable[[Any], Any]) -> Any:
    field, _, rest = path.partition(".")
    old = getattr(record, field)
    return record._replace(**{field: _changed(old, rest, change) if rest else change(old)})


def _falling(least_v: np.ndarray, potential_v: np.ndarray) -> np.ndarray:
    """At least as steeply as `least_v`. From the middle outwards, since a fitted curve may run wild at its ends."""
    middle, beyond_v = len(potential_v) // 2, potential_v - least_v
    emptier_v = np.maximum.accumulate(beyond_v[middle::-1])[:0:-1]
    return least_v + np.concatenate([emptier_v, np.minimum.accumulate(beyond_v[middle:])])


@lru_cache(maxsize=32)
def _spline(knots: int, low: float = 0.0, high: float = 1.0) -> np.ndarray:
    """From its values at evenly spaced knots to those on GRID. It is level beyond both ends."""
    from scipy.interpolate import CubicSpline  # slow to import, and every cell's loader imports this module

    return CubicSpline(np.linspace(low, high, knots), np.eye(knots), bc_type="natural")(np.clip(GRID, low, high))


def _times(path: str) -> Apply:
    return lambda variant, log, _: _changed(variant, path, lambda old: old * float(np.exp(log[0])))


def _plus(path: str) -> Apply:
    return lambda variant, more, _: _changed(variant, path, lambda old: old + float(more[0]))


def _anode_potential(variant: Variant, knots_v: np.ndarray, _: Prior) -> Variant:
    return _changed(variant, "design.anode.potential_v", lambda old: old + _spline(len(knots_v)) @ knots_v)


def _cathode_potential(variant: Variant, knots_v: np.ndarray, prior: Prior) -> Variant:
    more_v = _spline(len(knots_v), *prior.cathode_x) @ knots_v
    return _changed(variant, "design.cathode.potential_v", lambda old: old + more_v)


def _cathode_deviation_v(prior: Prior) -> float:
    """A cathode with a plateau, such as LFP, has nearly the same potential in every cell."""
    low, high = prior.cathode_x
    inner_v = np.interp(low + (high - low) * np.array([0.2, 0.8]), GRID, prior.design.cathode.potential_v)
    return float(np.clip(0.06 * abs(inner_v[0] - inner_v[1]), 0.005, 0.02))


def _diffusivity_shape(side: int) -> Apply:
    def apply(variant: Variant, knots: np.ndarray, _: Prior) -> Variant:
        old, factor = variant.design.departures, np.exp(_spline(len(knots)) @ knots)
        new = np.ones((2, len(GRID))) if old is None else old.copy()
        if new.ndim == 2:
            new[side] *= factor
        else:
            new[(OF_ANODE, OF_CATHODE)[side] + SOLID_DIFFUSION] *= factor[:, None]
        return _changed(variant, "design.departures", lambda _: new)

    return apply


def _hysteresis(variant: Variant, values: np.ndarray, _: Prior) -> Variant:
    """The prior lies midway between the two branches.

    The logs show only the sum of both electrodes' gaps. Neither gap can be negative, so each takes a share of it.
    """
    level_v, share, silicon_v = float(values[0]), float(0.5 + 0.5 * np.tanh(values[1] / 2)), values[2:]
    anode_v = share * level_v + np.interp(GRID, (0.0, 0.25, 1.0), (*silicon_v, 0.0))
    cathode_v = (1 - share) * level_v
    variant = variant._replace(anode_hysteresis_v=anode_v, cathode_hysteresis_v=cathode_v)
    variant = _changed(variant, "design.anode.potential_v", lambda old: old - anode_v / 2)
    return _changed(variant, "design.cathode.potential_v", lambda old: old + cathode_v / 2)


PARAMETERS = (
    Parameter("log_area", 0.05, _times("design.area_m2")),
    Parameter("log_lithium", 0.06, _times("design.lithium_c_per_m2")),
    Parameter("log_anode_capacity", 0.10, _times("design.anode.most_mol_per_m3")),
    Parameter("log_cathode_capacity", 0.06, _times("design.cathode.most_mol_per_m3")),
    Parameter("log_anode_exchange_current", 0.8, _times("design.anode.rate_a_per_m2")),
    Parameter("log_cathode_exchange_current", 0.8, _times("design.cathode.rate_a_per_m2")),
    Parameter("log_anode_diffusivity", 1.0, _times("design.anode.diffusivity_m2_per_s")),
    Parameter("log_cathode_diffusivity", 0.8, _times("design.cathode.diffusivity_m2_per_s")),
    Parameter("log_electrolyte_conductivity", 0.25, _times("design.electrolyte.conductivity_s_per_m")),
    Parameter("log_salt_diffusivity", 0.3, _times("design.electrolyte.diffusivity_m2_per_s")),
    Parameter("log_thermodynamic_factor", 0.4, _times("design.electrolyte.thermodynamic_factor")),
    Parameter("log_anode_transport", 0.35, _times("design.anode.layer.transport")),
    Parameter("log_cathode_transport", 0.35, _times("design.cathode.layer.transport")),
    Parameter("anode_reaction_j_per_mol", 15e3, _plus("design.anode.rate_j_per_mol")),
    Parameter("cathode_reaction_j_per_mol", 15e3, _plus("design.cathode.rate_j_per_mol")),
    Parameter("anode_diffusion_j_per_mol", 12e3, _plus("design.anode.diffusion_j_per_mol")),
    Parameter("cathode_diffusion_j_per_mol", 12e3, _plus("design.cathode.diffusion_j_per_mol")),
    Parameter("conduction_j_per_mol", 4e3, _plus("design.electrolyte.conduction_j_per_mol")),
    Parameter("salt_diffusion_j_per_mol", 5e3, _plus("design.electrolyte.diffusion_j_per_mol")),
    Parameter("log_heat_capacity", 0.25, _times("design.heat_capacity_j_per_k")),
    Parameter("log_series_resistance", 1.0, _times("design.series_ohm")),
    Parameter("anode_potential_v", 0.005, _anode_potential, 6),
    Parameter("cathode_potential_v", _cathode_deviation_v, _cathode_potential, 12),
    Parameter("log_anode_diffusivity_shape", 0.8, _diffusivity_shape(0), 5),
    Parameter("log_cathode_diffusivity_shape", 0.6, _diffusivity_shape(1), 5),
    # The rest keep the fit from blaming the anode for the chamber, or for what happens only in a discharge.
    Parameter("log_cooling", 0.6, _times("cooling_w_per_m2_k")),
    # A level gap in volts, the logit of the anode's share of it, and silicon's further gap at lithiations 0 and 0.25.
    Parameter("hysteresis", (0.012, 1.5, 0.04, 0.01), _hysteresis, 4),
    Parameter("log_hysteresis_charge", 0.7, _times("turning_soc")),
    Parameter("log_discharge_exchange_current", 0.3, _times("discharge_rate")),
    Parameter("log_discharge_diffusivity", 0.5, _times("discharge_diffusion")),
)
SIZE = sum(each.size for each in PARAMETERS)


def by_name(values: np.ndarray) -> dict[str, np.ndarray]:
    """Values along the last axis, in the order of `PARAMETERS`."""
    ends = np.cumsum([each.size for each in PARAMETERS]).tolist()
    return {each.name: values[..., end - each.size : end] for each, end in zip(PARAMETERS, ends, strict=True)}
