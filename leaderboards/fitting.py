"""The time of a fit, for speed.py: ours, ours on logs ten times as long, and PyBOP's if it is installed.

python leaderboards/fitting.py

The logs are those of examples/make_logs.py. Each fit has a process of its own, so that its memory can be read.
"""

import re
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from importlib.metadata import version
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import battgym
from battgym.benchmark.reports.formats import markdown_table
from battgym.benchmark.reports.sheets import Entry, Sheet, number, sheet_of
from battgym.data.cell_log import CellLog

sys.path[:0] = [str(Path(__file__).parents[1] / "examples")]
_LOGS, _MOST_TRIALS = 5, 40
# PyBOP fits a factor on each. Parameters of the geometry or the capacity would make it build the model at every trial.
_FACTORS = (
    *(f"{side} electrode exchange-current density [A.m-2]" for side in ("Negative", "Positive")),
    *(f"{side} particle diffusivity [m2.s-1]" for side in ("Negative", "Positive")),
    "Electrolyte conductivity [S.m-1]",
    "Electrolyte diffusivity [m2.s-1]",
)
Fit = Callable[[Sequence[CellLog]], tuple[str, list[np.ndarray]]]


def _ours(logs: Sequence[CellLog]) -> tuple[str, list[np.ndarray]]:
    cell = battgym.fit_cell(logs, like="lg-m50", members=64, seed=0)
    found = f"{cell.best_fit.size} parameters, and an ensemble of {len(cell.members)}"
    # Over many cycles the sampled current loses some charge, for which the fit finds an offset.
    pairs = zip(logs, cell.offsets_a, strict=True)
    logs = [replace(log, current_a=log.current_a + offset_a * (log.current_a != 0)) for log, offset_a in pairs]
    return found, [cell.simulate(log, fit.start_soc, fit.ambient_c) for log, fit in zip(logs, cell.fits, strict=True)]


def _pybop(logs: Sequence[CellLog]) -> tuple[str, list[np.ndarray]]:
    import pybop
    from make_logs import pybamm, scaled

    def problem_of(log: CellLog) -> Any:
        values, air_k = pybamm.ParameterValues("OKane2022"), 273.15 + log.temperature_c[0]
        values.update({"Ambient temperature [K]": air_k, "Initial temperature [K]": air_k})
        values["Total heat transfer coefficient [W.m-2.K-1]"] = 20
        values.set_initial_state(f"{log.voltage_v[0]:.2f} V")
        scaled(values, {name: pybamm.exp(pybamm.Parameter(f"log {k}")) for k, name in enumerate(_FACTORS)})
        values.update({f"log {k}": pybop.Parameter(initial_value=0.0, bounds=[-2, 2]) for k in range(len(_FACTORS))})
        model = pybamm.lithium_ion.SPMe({"thermal": "lumped", "heat of mixing": "false"})
        model.events = []  # else a trial that touches a cut-off counts as failed
        time_s = log.time_s + 1e-3 * np.arange(len(log.time_s))  # it takes no repeated times
        columns = {"Time [s]": time_s, "Current function [A]": -log.current_a, "Voltage [V]": log.voltage_v}
        dataset = pybop.Dataset(columns | {"Current [A]": -log.current_a})
        solver = pybamm.IDAKLUSolver(rtol=1e-4, atol=1e-4, on_failure="ignore")  # its default is slower
        simulator = pybop.pybamm.Simulator(model, values, protocol=dataset, solver=solver)
        return pybop.Problem(simulator, pybop.RootMeanSquaredError(dataset))

    problems = [problem_of(log) for log in logs]
    options = pybop.SciPyMinimizeOptions(method="L-BFGS-B", jac=True, tol=1e-5, solver_options={"maxfun": _MOST_TRIALS})
    best = pybop.SciPyMinimize(pybop.MetaProblem(*problems), options).run().best_inputs
    found = f"{len(_FACTORS)} parameters of the SPMe by L-BFGS-B in at most {_MOST_TRIALS} trials, and no ensemble"
    return found, [each.simulate(best)["Voltage [V]"].data for each in problems]


def _timed(fit: Fit, files: Sequence[Path]) -> tuple[str, int, float, float, float]:
    logs = [battgym.read_cell_log(each) for each in files]
    began_s = time.perf_counter()
    found, voltages_v = fit(logs)
    seconds = time.perf_counter() - began_s
    errors_v = np.concatenate([each - log.voltage_v for each, log in zip(voltages_v, logs, strict=True)])
    # Not getrusage, whose peak a process inherits from the one that started it.
    peak_mb = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
    return found, len(errors_v), seconds, peak_mb, float(1e3 * np.sqrt(np.mean(errors_v**2)))


def _write_logs(folder: Path, cycles: int) -> list[Path]:
    from make_logs import example_cell, write_logs

    return write_logs(example_cell(), folder / str(cycles), cycles=cycles)[-_LOGS:]


def race() -> Sheet:
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        short, long = (pool.submit(_write_logs, Path(folder), cycles).result() for cycles in (1, 10))
        pool.submit(_timed, _ours, short).result()  # compiles
        cases: dict[str, tuple[Fit, list[Path]]] = {"battgym": (_ours, short), "battgym, ten cycles": (_ours, long)}
        if find_spec("pybop"):
            cases[f"PyBOP {version('pybop')}"] = _pybop, short
        found, *figures = zip(*(pool.submit(_timed, *each).result() for each in cases.values()), strict=True)
    titles = {"Rows": ",d", "Time (s)": ".0f", "Memory (MB)": ".0f", "Error (mV RMS)": ".1f"}
    columns = {"Fit": [Entry(name) for name in cases], "What it finds": [Entry(each) for each in found]}
    for (title, form), values in zip(titles.items(), figures, strict=True):
        columns[title] = [number(each, form) for each in values]
    notes = ["The error is over all rows. The fits differ in model and result, so they are not like for like."]
    return sheet_of(
        "Fitting", f"{_LOGS} logs of one cycle each, from examples/make_logs.py; on all cores.", columns, notes
    )


if __name__ == "__main__":
    print(markdown_table(race()))
