"""The DFN's equations, meshes and methods, each one named: the id is frozen, and PyBaMM's defaults are not."""

from typing import Any

from battgym.data.electrochemical.parameters import import_pybamm

OPTIONS = {
    "calculate discharge energy": "false",
    "cell geometry": "arbitrary",
    "contact resistance": "false",
    "convection": "none",
    "current collector": "uniform",
    "diffusivity": "single",
    "dimensionality": 0,
    "electrolyte conductivity": "full",
    "exchange-current density": "single",
    "heat of mixing": "false",
    "intercalation kinetics": "symmetric Butler-Volmer",
    "interface utilisation": "full",
    "lithium plating": "none",
    "loss of active material": "none",
    "open-circuit potential": "single",
    "operating mode": "current",
    "particle": "Fickian diffusion",
    "particle mechanics": "none",
    "particle phases": "1",
    "particle shape": "spherical",
    "particle size": "single",
    "SEI": "constant",
    "SEI film resistance": "distributed",
    "SEI porosity change": "false",
    "stress-induced diffusion": "false",
    "surface form": "false",
    "surface temperature": "ambient",
    "thermal": "lumped",
    "total interfacial current density as a state": "true",
    "transport efficiency": "Bruggeman",
    "use lumped thermal capacity": "true",
    "voltage as a state": "false",
    "x-average side reactions": "false",
}
TEMPERATURE = "Volume-averaged cell temperature [K]"
_PARTICLES = ("negative particle", "positive particle")
_EXTRAPOLATION = {"order": {"gradient": "quadratic", "value": "linear"}, "use bcs": False}


def keep_released_heats(model: Any, series_ohm: float = 0.0) -> None:
    """Let only the ohmic, reaction and reversible heats warm the cell, and a series resistance, as in the fast model.

    From 26.12 on, PyBaMM counts the film's resistance into the reaction's heat, and has no option against that.
    """
    pybamm, named, cell = import_pybamm(), model.variables, model.param
    heat_w = named["Ohmic heating [W]"] + named["Reversible heating [W]"]
    if series_ohm:
        heat_w += series_ohm * named["Current [A]"] ** 2
    for side, electrode in (("Negative", cell.n), ("Positive", cell.p)):
        current_a_per_m3 = named[f"{side} electrode volumetric interfacial current density [A.m-3]"]
        heat_w_per_m3 = pybamm.x_average(current_a_per_m3 * named[f"{side} electrode reaction overpotential [V]"])
        heat_w += pybamm.yz_average(heat_w_per_m3) * electrode.L * cell.A_cc
    (temperature,) = (each for each in model.rhs if each.name == TEMPERATURE)
    model.rhs[temperature] += (heat_w - named["Total heating [W]"]) / (cell.cell_heat_capacity * cell.V_cell)


def graded_meshes(model: Any) -> dict[str, Any]:
    """Finer towards the particles' surface. An even mesh is 7 mV off just after a jump in current."""
    pybamm = import_pybamm()
    graded = pybamm.MeshGenerator(pybamm.Exponential1DSubMesh, {"side": "right", "stretch": 3})
    even = dict.fromkeys(("negative electrode", "separator", "positive electrode"), pybamm.Uniform1DSubMesh)
    return {**model.default_submesh_types, **even, **dict.fromkeys(_PARTICLES, graded)}


def finite_volumes(model: Any) -> dict[str, Any]:
    methods = {}
    for domain in ("macroscale", *_PARTICLES):
        methods[domain] = import_pybamm().FiniteVolume({"extrapolation": _EXTRAPOLATION})
        methods[domain].options["harmonic flux coefficients"] = False  # an option from 26.12 on
    return {**model.default_spatial_methods, **methods}
