"""A cell as a BPX file (bpxstandard.com), which PyBaMM loads."""

from typing import Any

import numpy as np

from battgym.data._ensemble.file import rounded
from battgym.models.electrochemistry.ageing import FRESH, cathode_x
from battgym.models.electrochemistry.cells import Cells, describe
from battgym.models.electrochemistry.departures import (
    CONDUCTION,
    OF_ANODE,
    OF_CATHODE,
    SALT_DIFFUSION,
    SOLID_DIFFUSION,
    TEMPERATURES_C,
)
from battgym.models.electrochemistry.design import (
    FARADAY,
    GRID,
    KELVIN,
    MOST_SALT,
    REFERENCE_C,
    Design,
    Electrode,
    Layer,
    positive,
)

# The model knows only the heat capacity of the whole cell. These usual values turn it into a volume.
_DENSITY_KG_PER_M3, _HEAT_J_PER_KG_K = 2500.0, 1000.0


def fits_bpx(design: Design) -> bool:
    """BPX has one law for the reaction, one transference number, and only Arrhenius's law for the temperature."""
    return design.departures is None or design.departures.ndim == 2


def bpx_of(design: Design) -> dict[str, Any]:
    cell, liquid = Cells.of(*describe(design, 1)).cell, design.electrolyte
    anode_x, salt = np.array([cell.empty_x, cell.full_x]), liquid.salt_mol_per_m3 * MOST_SALT * GRID
    reference_k = KELVIN + REFERENCE_C
    return {
        "Header": {"BPX": "1.0.0", "Title": design.name, "Description": design.credit, "Model": "DFN"},
        "Parameterisation": {
            "Cell": {
                "Electrode area [m2]": design.area_m2,
                "External surface area [m2]": design.surface_m2,
                "Volume [m3]": design.heat_capacity_j_per_k / (_DENSITY_KG_PER_M3 * _HEAT_J_PER_KG_K),
                "Number of electrode pairs connected in parallel to make a cell": 1,
                "Lower voltage cut-off [V]": design.min_voltage_v,
                "Upper voltage cut-off [V]": design.max_voltage_v,
                "Nominal cell capacity [A.h]": design.capacity_ah,
                "Reference temperature [K]": reference_k,
                "Density [kg.m-3]": _DENSITY_KG_PER_M3,
                "Specific heat capacity [J.K-1.kg-1]": _HEAT_J_PER_KG_K,
            },
            "Electrolyte": {
                "Cation transference number": liquid.transference,
                "Conductivity [S.m-1]": _table(
                    salt, positive(liquid.conductivity_s_per_m) * _factor(design, CONDUCTION)
                ),
                "Conductivity activation energy [J.mol-1]": liquid.conduction_j_per_mol,
                "Diffusivity [m2.s-1]": _table(
                    salt, positive(liquid.diffusivity_m2_per_s) * _factor(design, SALT_DIFFUSION)
                ),
                "Diffusivity activation energy [J.mol-1]": liquid.diffusion_j_per_mol,
            },
            "Negative electrode": _electrode(design.anode, anode_x, _factor(design, OF_ANODE + SOLID_DIFFUSION)),
            "Positive electrode": _electrode(
                design.cathode, cathode_x(cell, FRESH, anode_x), _factor(design, OF_CATHODE + SOLID_DIFFUSION)
            ),
            "Separator": _layer(design.separator),
            "User-defined": {
                "Thermodynamic factor": liquid.thermodynamic_factor,
                "Contact resistance [Ohm]": design.series_ohm,
            },
        },
        "State": {
            "Initial conditions": {
                "Initial state-of-charge": 1.0,
                "Initial temperature [K]": reference_k,
                "Initial electrolyte concentration [mol.m-3]": liquid.salt_mol_per_m3,
            },
            "Thermal environment": {
                "Ambient temperature [K]": reference_k,
                "Heat transfer coefficient [W.m-2.K-1]": FRESH.cooling_w_per_m2_k,
            },
        },
    }


def _factor(design: Design, which: int) -> Any:
    """A property's departure from its plain law, at 25 °C."""
    if design.departures is None:
        return 1.0
    if design.departures.ndim == 2:
        return dict(zip((OF_ANODE, OF_CATHODE), design.departures, strict=True)).get(which - SOLID_DIFFUSION, 1.0)
    return np.array([np.interp(REFERENCE_C, TEMPERATURES_C, row) for row in design.departures[which]])


def _table(x: np.ndarray, y: Any, stride: int = 5) -> Any:
    return {"x": rounded(x[::stride]).tolist(), "y": rounded(y[::stride]).tolist()} if np.ptp(y) else np.ravel(y)[0]


def _layer(layer: Layer) -> dict[str, Any]:
    return {"Thickness [m]": layer.thickness_m, "Porosity": layer.porosity, "Transport efficiency": layer.transport}


def _electrode(side: Electrode, window: np.ndarray, diffusion: Any) -> dict[str, Any]:
    return {
        **_layer(side.layer),
        "Conductivity [S.m-1]": side.conductivity_s_per_m,
        "Minimum stoichiometry": float(window.min()),
        "Maximum stoichiometry": float(window.max()),
        "Maximum concentration [mol.m-3]": side.most_mol_per_m3,
        "Particle radius [m]": side.radius_m,
        "Surface area per unit volume [m-1]": 3 * side.active_share / side.radius_m,
        "Diffusivity [m2.s-1]": _table(GRID, side.diffusivity_m2_per_s * diffusion),
        "Diffusivity activation energy [J.mol-1]": side.diffusion_j_per_mol,
        "OCP [V]": _table(GRID, np.clip(side.potential_v, -1.0, 5.0), 1),
        "Entropic change coefficient [V.K-1]": _table(GRID, side.entropic_v_per_k),
        "Reaction rate constant [mol.m-2.s-1]": side.rate_a_per_m2 / FARADAY,
        "Reaction rate constant activation energy [J.mol-1]": side.rate_j_per_mol,
    }
