"""PyBaMM's parameters as a `Design`. Each function is probed for how far it departs from the plain laws."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from battgym.data.electrochemical.bpx_file import SERIES_RESISTANCE
from battgym.data.electrochemical.parameters import HEAT_CAPACITY, Source, import_pybamm, parameter_values
from battgym.data.electrochemical.probe import REFERENCE_K, Probe
from battgym.errors import InputError, number_in
from battgym.models.electrochemistry.departures import TEMPERATURES_C
from battgym.models.electrochemistry.design import (
    FARADAY,
    GRID,
    KELVIN,
    MOST_SALT,
    Design,
    Electrode,
    Electrolyte,
    Layer,
    arrhenius,
    positive,
)
from battgym.models.electrochemistry.lg_m50 import LG_M50

_X, _SALT, _KELVIN = (
    each.ravel() for each in np.meshgrid(np.linspace(0.1, 0.9, 5), [0.5, 1, 1.5], KELVIN + np.array([0, 10, 25, 45]))
)
_ONLY = {"Number of cells connected in series to make a battery": 1}
_DIFFUSION, _REACTION = "{} particle diffusivity [m2.s-1]", "{} electrode exchange-current density [A.m-2]"
_CONDUCTION, _SALT_DIFFUSION = "Electrolyte conductivity [S.m-1]", "Electrolyte diffusivity [m2.s-1]"
_TRANSFERENCE, _FACTOR = "Cation transference number", "Thermodynamic factor"
MOST_V_PER_K = 0.005  # a fitted entropic change can explode outside the range that the cell uses
_INSIDE = np.clip(GRID, 1e-4, 1 - 1e-4)


def design_of(name: str, values: Any, used: set[str] | None = None) -> Design:
    """The name of each parameter that it reads is added to `used`."""
    try:
        with np.errstate(all="ignore"):
            probe = Probe(values, set() if used is None else used)
            design = _design(name, probe)
            return design if probe.is_plain else design._replace(departures=_departures(probe, design))
    except KeyError as error:
        raise InputError(
            f"cell {name!r} lacks {', '.join(map(repr, _missing(values, error)))}, which the model needs: put that "
            "into a pybamm.ParameterValues with its update(), and give those as the cell"
        ) from error
    except (InputError, ArithmeticError, TypeError) as error:
        raise InputError(f"the model cannot follow cell {name!r}: {error}") from error


def _missing(values: Any, error: KeyError) -> list[str]:
    """All that the model reads of a complete set and this one lacks, and what one of its own functions asked for."""
    needed: set[str] = set()
    _design("", Probe(parameter_values(Source(LG_M50.name)), needed))
    layers = {each.name for each in _layers_heat_capacity().pre_order()}
    if found := re.search(r"'([^']+)'", str(error.args[0])):
        needed |= {found[1]} - layers
    with suppress(KeyError):
        values.evaluate(_layers_heat_capacity())
        needed.remove(HEAT_CAPACITY)
    return sorted(needed - set(values.keys()) - {*_ONLY, SERIES_RESISTANCE}) or [str(error)]


def _design(name: str, probe: Probe) -> Design:
    values = probe.values
    for sign, what in (("Secondary: ", "a blended electrode"), ("lithiation OCP", "hysteresis")):
        if any(sign in key for key in values.keys()):  # noqa: SIM118 (it is no dict)
            raise InputError(f"it has {what}")
    for key, only in _ONLY.items():
        probe.used.add(key)
        if values.get(key, only) != only:
            raise InputError(f"{key!r} must be {only}")
    salt = probe.number("Initial concentration in electrolyte [mol.m-3]")
    anode, cathode = _electrode(probe, "Negative", salt), _electrode(probe, "Positive", salt)
    lithium = sum(
        FARADAY * each.active_share * each.layer.thickness_m * probe.number(f"Initial concentration in {side}", 0)
        for each, side in ((anode, "negative electrode [mol.m-3]"), (cathode, "positive electrode [mol.m-3]"))
    )
    pairs = probe.number("Number of electrodes connected in parallel to make a cell")
    area_m2 = probe.number("Electrode width [m]") * probe.number("Electrode height [m]") * pairs
    low_v = probe.number("Lower voltage cut-off [V]", 0, 5)
    return Design(
        name=name,
        credit=", ".join(values.get("citations") or ()),
        anode=anode,
        separator=_layer(probe, "Separator"),
        cathode=cathode,
        electrolyte=_electrolyte(probe, salt),
        area_m2=area_m2,
        lithium_c_per_m2=lithium,
        capacity_ah=probe.number("Nominal cell capacity [A.h]"),
        min_voltage_v=low_v,
        max_voltage_v=probe.number("Upper voltage cut-off [V]", low_v + 0.1, 5),
        heat_capacity_j_per_k=_heat_capacity(probe) * probe.number("Cell volume [m3]"),
        surface_m2=probe.number("Cell cooling surface area [m2]"),
        series_ohm=probe.number(SERIES_RESISTANCE, 0, 1e3) if SERIES_RESISTANCE in values.keys() else 0.0,  # noqa: SIM118
    )


def _layer(probe: Probe, part: str) -> Layer:
    porosity = probe.number(f"{part} porosity", 1e-3, 1)
    transport = porosity ** probe.number(f"{part} Bruggeman coefficient (electrolyte)", 0, 20)
    return Layer(probe.number(f"{part} thickness [m]", 1e-7, 1e-2), porosity, transport)


def _electrode(probe: Probe, side: str, salt: float) -> Electrode:
    part = f"{side} electrode"
    most = probe.number(f"Maximum concentration in {side.lower()} electrode [mol.m-3]")
    active = probe.number(f"{part} active material volume fraction", 1e-3, 1)

    diffusion = _DIFFUSION.format(side)
    diffusion_energy = probe.energy(diffusion, 0.5)
    diffusivity = probe.curve(diffusion, _X, _KELVIN) / arrhenius(diffusion_energy, _KELVIN - KELVIN)

    reaction = _REACTION.format(side)
    rate_energy = probe.energy(reaction, salt, most / 2, most)
    form = np.sqrt(_SALT * _X * (1 - _X)) * arrhenius(rate_energy, _KELVIN - KELVIN)
    rate = probe.curve(reaction, salt * _SALT, most * _X, most, _KELVIN) / form

    entropic = np.clip(probe.curve(f"{part} OCP entropic change [V.K-1]", _INSIDE), -MOST_V_PER_K, MOST_V_PER_K)
    warmer_k = REFERENCE_K - probe.number("Reference temperature [K]", 200, 400)
    solid = active ** probe.number(f"{part} Bruggeman coefficient (electrode)", 0, 20)
    return Electrode(
        layer=_layer(probe, part),
        active_share=active,
        radius_m=probe.number(f"{side} particle radius [m]", 1e-9, 1e-3),
        most_mol_per_m3=most,
        conductivity_s_per_m=solid * probe.typical(f"{part} conductivity [S.m-1]"),
        diffusivity_m2_per_s=probe.level(diffusion, diffusivity),
        diffusion_j_per_mol=diffusion_energy,
        rate_a_per_m2=probe.level(reaction, rate),
        rate_j_per_mol=rate_energy,
        potential_v=probe.curve(f"{part} OCP [V]", _INSIDE) + warmer_k * entropic,
        entropic_v_per_k=entropic,
    )


def _electrolyte(probe: Probe, salt: float) -> Electrolyte:
    def curve_and_energy(name: str) -> tuple[np.ndarray, float]:
        energy = probe.energy(name, salt)
        form = probe.curve(name, salt * _SALT, REFERENCE_K) * arrhenius(energy, _KELVIN - KELVIN)
        probe.level(name, probe.curve(name, salt * _SALT, _KELVIN) / form)
        curve = probe.curve(name, salt * MOST_SALT * _INSIDE, REFERENCE_K)
        if not np.isfinite(curve).all():
            raise InputError(f"{name!r} must be finite up to {MOST_SALT:g} times the salt at rest")
        return curve, energy

    transference, factor = (probe.curve(name, salt * _SALT, _KELVIN) for name in (_TRANSFERENCE, _FACTOR))
    probe.is_plain &= bool(np.abs(transference - np.median(transference)).max() <= 0.05 * np.median(transference))
    return Electrolyte(
        salt,
        number_in(repr(_TRANSFERENCE), float(np.median(transference)), 0, 1),
        probe.level(_FACTOR, factor),
        *curve_and_energy(_CONDUCTION),
        *curve_and_energy(_SALT_DIFFUSION),
    )


def _departures(probe: Probe, design: Design) -> np.ndarray:
    """Each property over its plain law, in the order of departures.py."""
    liquid, x, kelvin = design.electrolyte, _INSIDE[:, None], KELVIN + TEMPERATURES_C
    at_rest, salt, found = liquid.salt_mol_per_m3, MOST_SALT * x, []
    for name, side in (("Negative", design.anode), ("Positive", design.cathode)):
        most, reaction = side.most_mol_per_m3, _REACTION.format(name)
        diffusivity = side.diffusivity_m2_per_s * arrhenius(side.diffusion_j_per_mol, TEMPERATURES_C)
        rate = side.rate_a_per_m2 * np.sqrt(x * (1 - x)) * arrhenius(side.rate_j_per_mol, TEMPERATURES_C)
        by_salt = [probe.raw(reaction, at_rest * each, most / 2, most, kelvin) for each in (salt, 1)]
        found += [
            probe.raw(_DIFFUSION.format(name), x, kelvin) / diffusivity,
            probe.raw(reaction, at_rest, most * x, most, kelvin) / rate,
            by_salt[0] / by_salt[1] / np.sqrt(salt),
        ]
    for name, curve, energy in (
        (_CONDUCTION, liquid.conductivity_s_per_m, liquid.conduction_j_per_mol),
        (_SALT_DIFFUSION, liquid.diffusivity_m2_per_s, liquid.diffusion_j_per_mol),
    ):
        found += [
            probe.raw(name, at_rest * salt, kelvin) / np.outer(positive(curve), arrhenius(energy, TEMPERATURES_C))
        ]
    anions = (1 - probe.raw(_TRANSFERENCE, at_rest * salt, kelvin)) / (1 - liquid.transference)
    found += [anions, anions * probe.raw(_FACTOR, at_rest * salt, kelvin) / liquid.thermodynamic_factor]
    # Fitted laws can fail far from their data. Rounding keeps the last bits the same on every machine.
    return np.round(np.clip(np.nan_to_num(found, nan=1.0), 1e-4, 1e4), 6)


def _layers_heat_capacity() -> Any:
    pybamm = import_pybamm()
    return pybamm.LithiumIonParameters().rho_c_p_eff(pybamm.Scalar(REFERENCE_K))


def _heat_capacity(probe: Probe) -> float:
    """Per volume: the cell's own, or else the mean of its layers'."""
    if HEAT_CAPACITY in probe.values.keys():  # noqa: SIM118
        return probe.number(HEAT_CAPACITY)
    layers = _layers_heat_capacity()
    probe.used.update(each.name for each in layers.pre_order())
    return number_in("its heat capacity in J/(K m³)", float(probe.values.evaluate(layers)), 1e3, 1e9)
