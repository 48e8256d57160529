"""Write the logs that a cell tester would, of a simulated cell, to try `battgym fit-cell` without a tester.

python examples/make_logs.py FOLDER [--bpx FILE] [--reference-electrode]

Each of six tests is a discharge and a CC-CV charge, with rests, in a chamber at one temperature. They make a good plan
for a real cell too, at the currents that its datasheet allows. The cell is PyBaMM's DFN of an LG M50 whose anode and
electrolyte are slower than published. That barely shows in the voltage, but it plates much sooner.
"""

import argparse
import os
from pathlib import Path
from typing import Any

import numpy as np

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
import pybamm  # noqa: E402

TESTS = {  # the chamber in °C, and the C-rates of the discharge and of the charge
    "0c_gentle": (0, 0.5, 0.33),
    "10c_gentle": (10, 0.5, 0.33),
    "10c_brisk": (10, 1.0, 0.8),
    "25c_gentle": (25, 0.5, 0.33),
    "25c_2c_discharge": (25, 2.0, 0.33),
    "35c_brisk": (35, 1.0, 1.5),
}
SLOWER = {"Negative electrode exchange-current density [A.m-2]": 0.7, "Electrolyte conductivity [S.m-1]": 0.8}
OPTIONS = {"thermal": "lumped", "heat of mixing": "false", "contact resistance": "true"}
ANODE = "Negative electrode surface potential difference at separator interface [V]"
SERIES = "Contact resistance [Ohm]"
NOISE_V, NOISE_K, ANODE_NOISE_V = 0.0005, 0.1, 0.001


def scaled(values: pybamm.ParameterValues, factors: dict[str, float]) -> pybamm.ParameterValues:
    def times(old: Any, factor: float) -> Any:
        return (lambda *arguments: factor * old(*arguments)) if callable(old) else factor * old

    values.update({name: times(values[name], factor) for name, factor in factors.items()})
    return values


def example_cell() -> pybamm.ParameterValues:
    return scaled(pybamm.ParameterValues("OKane2022"), SLOWER)


def run_test(cell: pybamm.ParameterValues, cycles: int, chamber_c: float, discharge_c: float, charge_c: float) -> Any:
    values, top_v, air_k = cell.copy(), cell["Upper voltage cut-off [V]"], 273.15 + chamber_c
    values["Ambient temperature [K]"] = values["Initial temperature [K]"] = air_k
    values["Total heat transfer coefficient [W.m-2.K-1]"] = 20
    values.update({SERIES: values.get(SERIES, 0)})
    steps = (
        "Rest for 1 minute",
        f"Discharge at {discharge_c}C until {values['Lower voltage cut-off [V]'] + 0.5} V",
        "Rest for 30 minutes",
        f"Charge at {charge_c}C until {top_v} V",
        f"Hold at {top_v} V for 30 minutes or until C/10",
        "Rest for 30 minutes",
    )
    experiment = pybamm.Experiment([steps] * cycles, period="30 seconds")
    simulation = pybamm.Simulation(pybamm.lithium_ion.DFN(OPTIONS), parameter_values=values, experiment=experiment)
    return simulation.solve(initial_soc=f"{top_v - 0.1} V")


def write_logs(
    cell: pybamm.ParameterValues, folder: Path, has_reference: bool = False, seed: int = 0, cycles: int = 1
) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(seed)
    for name, test in TESTS.items():
        solution = run_test(cell, cycles, *test)
        columns = {
            "time_s": solution.t,
            "current_a": 0 - solution["Current [A]"].entries,  # PyBaMM counts a discharge as positive
            "voltage_v": rng.normal(solution["Voltage [V]"].entries, NOISE_V),
            "temperature_c": rng.normal(solution["Volume-averaged cell temperature [C]"].entries, NOISE_K),
            "anode_v": rng.normal(solution[ANODE].entries, ANODE_NOISE_V),
        }
        names = list(columns)[: 4 + has_reference]
        rows = np.column_stack([columns[each] for each in names])
        np.savetxt(folder / f"{name}.csv", rows, "%.4f", ",", header=",".join(names), comments="")
    return [folder / f"{name}.csv" for name in TESTS]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="the folder to write to")
    parser.add_argument("--bpx", type=Path, help="simulate this cell instead")
    parser.add_argument("--reference-electrode", action="store_true", help="add the column anode_v")
    arguments = parser.parse_args()
    cell = pybamm.ParameterValues.create_from_bpx(arguments.bpx) if arguments.bpx else example_cell()
    print(*write_logs(cell, arguments.folder, arguments.reference_electrode), sep="\n")


if __name__ == "__main__":
    main()
