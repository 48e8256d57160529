"""PyBaMM's Doyle-Fuller-Newman model of a cell, aged as a `Plant` says, one step at a time."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from battgym.data.electrochemical.conversion import design_of
from battgym.data.electrochemical.dfn_setup import (
    OPTIONS,
    TEMPERATURE,
    finite_volumes,
    graded_meshes,
    keep_released_heats,
)
from battgym.data.electrochemical.parameters import HEAT_CAPACITY, Source, import_pybamm, parameter_values
from battgym.errors import InputError, SolverError, warn_of_score
from battgym.models.electrochemistry.ageing import FRESH, Plant
from battgym.models.electrochemistry.design import KELVIN, Design, Electrode, tabulate
from battgym.models.electrochemistry.lg_m50 import LG_M50
from battgym.progress import Activity

_ANODE = "Plating overpotential at the separator [V]"
_OUTPUTS = ("Voltage [V]", _ANODE, "Volume-averaged cell temperature [C]")
_FILM_M = 1e-8  # any thickness would do: the resistivity is set to match
# At the anode, these are within 0.3 mV of a mesh that is a third finer, at a hundredth of the tolerance.
_POINTS, _TOLERANCE = {"x_n": 24, "x_s": 4, "x_p": 12, "r_n": 16, "r_p": 16}, 1e-4
# The solver starts anew at each change of current. These halve the cost of that.
_RESTART = {"dt_init": 0.5, "suppress_algebraic_error": True}
_STALLED = {"num_steps_no_progress": 2000, "t_no_progress": 0.01}  # at a full surface, it would crawl on for ever


class Outputs(NamedTuple):
    state: np.ndarray
    voltage_v: float
    anode_v: float
    temperature_c: float


class Dfn:
    """Holds no state of an episode, so one serves them all."""

    def __init__(self, source: Source) -> None:
        self.pybamm = pybamm = import_pybamm("the DFN")
        model = pybamm.lithium_ion.DFN(dict(OPTIONS))
        values = parameter_values(source)
        design = design_of(source.name, values)
        self.series_ohm = design.series_ohm
        keep_released_heats(model, design.series_ohm)
        named = model.variables
        beneath_film = named["Negative electrode surface potential difference [V]"]
        beneath_film += named["Negative electrode SEI film overpotential [V]"]
        named[_ANODE] = pybamm.boundary_value(beneath_film, "right")
        model.events = []  # a broken limit is penalised, and ends nothing
        self.solver = pybamm.IDAKLUSolver(
            rtol=_TOLERANCE,
            atol=_TOLERANCE,
            output_variables=list(_OUTPUTS),
            on_extrapolation="ignore",
            options={**_RESTART, **_STALLED, "max_num_steps": 5000, "silence_sundials_errors": True},
        )
        if source == Source(LG_M50.name) and not _alike(design, LG_M50):
            warn_of_score(
                f"PyBaMM {pybamm.__version__} has other values for the LG M50 than those that this id was released "
                "with, so the DFN gives other numbers: install the version in battgym's constraints.txt"
            )
        simulation = pybamm.Simulation(
            model,
            parameter_values=_with_inputs(pybamm, values, design),
            submesh_types=graded_meshes(model),
            spatial_methods=finite_volumes(model),
            var_pts=_POINTS,
            solver=self.solver,
        )
        simulation.build()
        self.model = simulation.built_model
        self._places, self._scales = _find_states(self.model, design, values["Reference temperature [K]"])
        self._first = self._initial(_inputs(FRESH, 0.0))
        self.size = len(self._places)

    def at_rest(self, plant: Plant, anode_x: float, cathode_x: float) -> np.ndarray:
        return self._initial(_inputs(plant, 0.0, anode_x, cathode_x))[self._places] / self._scales

    def _initial(self, inputs: dict[str, float]) -> np.ndarray:
        return np.ravel(self.model.concatenated_initial_conditions.evaluate(0, inputs=inputs))

    def step(self, state: np.ndarray, plant: Plant, current_a: float, dt_s: float) -> Outputs:
        pybamm, inputs = self.pybamm, _inputs(plant, current_a)
        theirs = self._first.copy()
        theirs[self._places] = state * self._scales
        before = pybamm.Solution(np.zeros(1), theirs[:, None], self.model, inputs)
        try:
            after = self.solver.step(before, self.model, dt_s, inputs=inputs, save=False, t_interp=np.array([0, dt_s]))
        except pybamm.SolverError as error:
            raise SolverError(" ".join(str(error).split())) from error
        outputs = [float(np.ravel(after[name].entries)[-1]) for name in _OUTPUTS]
        if not np.isfinite(outputs).all():
            raise SolverError("its outputs are not finite")
        outputs[0] += self.series_ohm * current_a
        return Outputs(np.ravel(after.last_state.all_ys[-1])[self._places] / self._scales, *outputs)


@lru_cache(maxsize=4)
@Activity("building PyBaMM's DFN")
def shared_dfn(source: Source) -> Dfn:
    return Dfn(source)


def _alike(one: Design, other: Design) -> bool:
    (values, table), (other_values, other_table) = tabulate(one), tabulate(other)
    same_values = all(np.isclose(values[name], other_values.get(name, 0), rtol=1e-5, atol=0) for name in values)
    return same_values and np.allclose(table[2:-2], other_table[2:-2], rtol=1e-5, atol=2e-4)


def _find_states(model: Any, design: Design, reference_k: float) -> tuple[np.ndarray, np.ndarray]:
    """Where PyBaMM keeps each entry of our state, and the factor to its scale. Users' pickles hold ours."""
    # By name, with the value that stands as 1. Those without are counters, or first guesses for the solver.
    layout = {
        "Discharge capacity [A.h]": None,
        "Throughput capacity [A.h]": None,
        "Negative particle concentration [mol.m-3]": design.anode.most_mol_per_m3,
        "Positive particle concentration [mol.m-3]": design.cathode.most_mol_per_m3,
        "Porosity times concentration [mol.m-3]": design.electrolyte.salt_mol_per_m3,
        TEMPERATURE: reference_k,
        "Total negative electrode interfacial current density variable [A.m-2]": None,
        "Total positive electrode interfacial current density variable [A.m-2]": None,
        "Negative electrode potential [V]": None,
        "Positive electrode potential [V]": None,
        "Electrolyte potential [V]": None,
    }
    found = {variable.name: (variable, parts[0]) for variable, parts in model.y_slices.items()}
    places: list[int] = []
    scales: list[float] = []
    for name, unit in layout.items():
        variable, part = found.get(name, (None, None))
        if variable is None or (unit and variable.reference.evaluate() != 0):
            raise InputError(f"this PyBaMM keeps {name!r} otherwise: install the version in battgym's constraints.txt")
        places += range(part.start, part.stop)
        scales += [unit / variable.scale.evaluate() if unit else 1.0] * (part.stop - part.start)
    return np.array(places), np.array(scales, float)


def _inputs(plant: Plant, current_a: float, anode_x: float = 0.5, cathode_x: float = 0.5) -> dict[str, float]:
    return {**plant._asdict(), "current_a": current_a, "anode_x": anode_x, "cathode_x": cathode_x}


def _with_inputs(pybamm: Any, values: Any, design: Design) -> Any:
    given = pybamm.InputParameter

    def scaled(name: str, factor: str) -> Callable[..., Any]:
        fresh = values[name]
        return lambda *arguments: given(factor) * (fresh(*arguments) if callable(fresh) else fresh)

    def porous(side: str, electrode: Electrode) -> Any:
        """The fresh electrode's conductivity, since lost material still conducts."""
        solid = values[f"{side} electrode conductivity [S.m-1]"]
        share = electrode.active_share ** values[f"{side} electrode Bruggeman coefficient (electrode)"]
        return (lambda *arguments: share * solid(*arguments)) if callable(solid) else electrode.conductivity_s_per_m

    changes = {
        "Current function [A]": -given("current_a"),
        "Ambient temperature [K]": given("ambient_c") + KELVIN,
        "Initial temperature [K]": given("ambient_c") + KELVIN,
        "Total heat transfer coefficient [W.m-2.K-1]": given("cooling_w_per_m2_k"),
        HEAT_CAPACITY: design.heat_capacity_j_per_k / values["Cell volume [m3]"],
        "SEI resistivity [Ohm.m]": given("film_ohm_m2") / _FILM_M,
        "Initial SEI thickness [m]": _FILM_M,
        # A film that does not grow makes no use of these, but PyBaMM asks for them.
        "SEI partial molar volume [m3.mol-1]": 1e-4,
        "Ratio of lithium moles to SEI moles": 1.0,
    }
    for name in ("Electrolyte conductivity [S.m-1]", "Electrolyte diffusivity [m2.s-1]"):
        changes[name] = scaled(name, "electrolyte")
    for side, ours, electrode in (("Negative", "anode", design.anode), ("Positive", "cathode", design.cathode)):
        reaction = f"{side} electrode exchange-current density [A.m-2]"
        diffusion = f"{side} particle diffusivity [m2.s-1]"
        conduction = f"{side} electrode conductivity [S.m-1]"
        changes |= {
            reaction: scaled(reaction, f"{ours}_rate"),
            diffusion: scaled(diffusion, f"{ours}_diffusion"),
            f"{side} electrode active material volume fraction": electrode.active_share * given(f"{ours}_material"),
            conduction: porous(side, electrode),
            f"{side} electrode Bruggeman coefficient (electrode)": 0.0,
            f"Initial concentration in {side.lower()} electrode [mol.m-3]": electrode.most_mol_per_m3
            * given(f"{ours}_x"),
        }
    values.update(changes)
    return values
