"""An ensemble: many electrochemical cells that all explain a cell's logs, and differ where the logs cannot tell."""

import json
import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from battgym.data._ensemble.anode import AMBIENTS_C, AnodeSpread, anode_spread
from battgym.data._ensemble.bpx import bpx_of, fits_bpx
from battgym.data._ensemble.comparison import LogCheck, compared
from battgym.data._ensemble.file import text_in, text_of
from battgym.data._ensemble.parameters import Prior, Variant, by_name
from battgym.data._ensemble.replay import Replayer, Setting
from battgym.data._ensemble.steps import COARSE, air_c, steps_of
from battgym.data.cell_file import TEMPERATURE_RANGE_C, LogFit
from battgym.data.cell_log import CellLog
from battgym.data.coverage import Coverage
from battgym.data.notices import notify
from battgym.errors import InputError, number_in
from battgym.files import PathLike, write_text
from battgym.models.electrochemistry._members import tall_table
from battgym.models.electrochemistry.cells import Cells, describe
from battgym.models.electrochemistry.design import Design

MEASURED = "lg-m50-measured"
FITTED_RATE_C, FITTED_STEP_S = 3.0, 10.0  # an ensemble's `substeps` hold for these
_FINE_SUBSTEPS = 16  # its own hold only within a member's limits, which the best fit's currents pass


@dataclass(frozen=True, eq=False)
class CellEnsemble:
    """What `fit_cell(logs, like=...)` returns, and `cell=` of the plating task takes.

    Attributes:
        prior: The cell that the fit started from, at the fitted cell's capacity.
        best_fit: The departures from the prior that explain the logs best.
        members: A row of departures for each further cell that explains them.
        substeps: Into how many parts the task divides a step, for the best fit and then for each member.
        coverage: The temperatures and currents of the logs.
        fits: The best fit's error on each log.
        offsets_a: For each log, what the fit adds to its current. It is 0 unless that log's charge does not add up.
    """

    name: str
    prior: Design = field(repr=False)
    best_fit: np.ndarray = field(repr=False)
    members: np.ndarray = field(repr=False)
    substeps: tuple[int, ...] = field(repr=False)
    coverage: Coverage
    fits: tuple[LogFit, ...] = field(repr=False)
    offsets_a: tuple[float, ...] = field(repr=False)
    credit: str = field(default="", repr=False)

    @property
    def capacity_ah(self) -> float:
        """The nominal capacity, to which C-rates refer."""
        return self.prior.capacity_ah

    def design(self, member: int = 0) -> Design:
        """A member's cell. Members count from 1, and 0 is the best fit."""
        return self._variant(member).design._replace(name=self.name, credit=self.credit)

    def simulate(self, log: CellLog, soc: float | None = None, ambient_c: float | None = None) -> np.ndarray:
        """The best fit's terminal voltage under the current of `log`, from rest at `soc`, or else at `start_soc(log)`.

        The cell follows the log's temperature. Without one, it warms itself in air at `ambient_c`.
        """
        return self._best.replay(steps_of(log, self._prior), self._setting(log, soc, ambient_c)).voltage_v

    def start_soc(self, log: CellLog, ambient_c: float | None = None) -> float:
        """The SOC from which `simulate` comes closest to the voltage of `log`."""
        return self._setting(log, None, ambient_c).start_soc

    def check(
        self, log: CellLog, soc: float | None = None, ambient_c: float | None = None, offset_a: float = 0.0
    ) -> LogCheck:
        """Hold a log against the ensemble. The result has `voltage_rms_v`, `share_in_band` and `is_within_band`.

        The band reaches two standard deviations to either side of the best fit. It combines the members' spread with
        the error that the best fit leaves on its own logs. `offset_a` is added to the current wherever one flows.
        """
        cells = [self._best, *(Replayer(self._variant(1 + k)) for k in range(len(self.members)))]
        error_v = float(np.sqrt(np.mean([fit.voltage_rms_v**2 for fit in self.fits])))
        return compared(cells, log, self._prior, self._setting(log, soc, ambient_c, offset_a), error_v)

    def anode_spread(self) -> dict[str, AnodeSpread]:
        """How uncertain the anode's potential is in a "cold" and in a "warm" fast charge: see each `deviation_v`."""
        described = [describe(self.design(k), _FINE_SUBSTEPS) for k in range(1 + len(self.members))]
        cells = Cells.of(described[0][0], tall_table([(values.values(), table) for values, table in described]))
        return {name: anode_spread(cells, len(self.members), ambient_c) for name, ambient_c in AMBIENTS_C.items()}

    def save(self, path: PathLike) -> None:
        """Write the ensemble as plain JSON, for `cell=` and `load_cell`."""
        _write(path, text_of(self))

    def save_bpx(self, path: PathLike) -> None:
        """Write the best fit, as it charges, as a BPX file."""
        if not fits_bpx(self.prior):
            notify(
                f"BPX cannot hold the laws by which the reaction and the electrolyte of {self.prior.name!r} vary, so "
                f"{path} has plain ones, and differs from the best fit"
            )
        _write(path, json.dumps(bpx_of(self.design()), indent=1, allow_nan=False) + "\n")

    @cached_property
    def _prior(self) -> Prior:
        return Prior(self.prior)

    @cached_property
    def _best(self) -> Replayer:
        return Replayer(self._variant(0))

    def _variant(self, member: int) -> Variant:
        if member not in range(1 + len(self.members)):
            raise InputError(f"{self.name} has the members 1 to {len(self.members)} and the best fit 0, not {member!r}")
        return self._prior.varied(by_name(self.members[member - 1] if member else self.best_fit))

    def _setting(self, log: CellLog, soc: float | None, ambient_c: float | None, offset_a: float = 0.0) -> Setting:
        if not isinstance(log, CellLog):
            raise InputError(f"expected a log from read_cell_log, not {log!r:.80}")
        air = air_c(log, None if ambient_c is None else number_in("ambient_c", ambient_c, *TEMPERATURE_RANGE_C))
        setting = Setting(0.0, air, number_in("offset_a", offset_a, -self.capacity_ah, self.capacity_ah))
        if soc is None:
            return setting._replace(start_soc=self._best.start_soc(steps_of(log, self._prior, *COARSE), setting, True))
        return setting._replace(start_soc=number_in("soc", soc, -0.1, 1.1))


def ensemble_file(cell: object) -> tuple[str, str] | None:
    """The name and the text of the file that `cell` stands for. None if it is no ensemble."""
    if isinstance(cell, CellEnsemble):
        return cell.name, text_of(cell)
    if not isinstance(cell, str | os.PathLike):
        return None
    path = Path(__file__).with_name("cells") / f"{cell}.json" if cell == MEASURED else Path(os.path.expanduser(cell))  # noqa: PTH111
    text = text_in(path)
    return (MEASURED if cell == MEASURED else path.name, text) if text else None


def _write(path: PathLike, text: str) -> None:
    try:
        write_text(path, text)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
