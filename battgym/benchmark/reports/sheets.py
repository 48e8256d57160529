"""Leaderboards as tables of text, before any format's markup."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from battgym.benchmark import transfer
from battgym.benchmark.aggregate import Overall, Summary, summaries
from battgym.benchmark.audit.findings import upper_bound
from battgym.benchmark.ranking import Board, Row, open_first
from battgym.benchmark.statistics import Interval
from battgym.envs.task import purpose_of
from battgym.players._conditions import conditions_in_words

PARAGRAPHS = (
    "A score is the oracle's return divided by the agent's, averaged over episodes: 1 is optimal, and 0.5 is twice the "
    "loss. The oracle knows each episode in advance. The safe score, which gives the rank, counts each episode in "
    "which a limit was broken as zero. A learner's figures are means over its training runs.",
    "The violation rate is the share of episodes in which a limit was broken. The test episodes are too few to show a "
    "rare violation, so the rate comes from an audit on fresh episodes wherever there is one. With 95% confidence, the "
    "true rate is below the bound beside it.",
    "Intervals are 95% confidence intervals over episodes and training runs. Two agents differ significantly if that "
    "interval of their paired difference leaves out zero. The summed score divides the oracle's total loss by the "
    "agent's, so that episodes with little at stake count for little. The open tasks, on which no agent is near the "
    "optimum, are ranked a second time with hardware errors: sensor offsets, and an actuator's gain error and delay.",
)
METHOD = " ".join(PARAGRAPHS)
ABOUT, INTERVAL, _BOUND, RUNS = "What it is and knows", "95% interval", "95% bound", "Each training run"
_WITH_ERRORS = "This is the same task with small errors in its sensors and its actuator, as real hardware has."
_ACROSS = "Each task weighs the same. The best classical agent is chosen for each task, and may use a learned model."
_ON_DFN = {
    "fast_safe_score": "Safe score, fast model",
    "dfn_safe_score": "Safe score, DFN",
    "dfn_score": "Score, DFN",
    "fast_lowest_anode_mv": "Lowest anode, fast model (mV)",
    "dfn_lowest_anode_mv": "Lowest anode, DFN (mV)",
}
_HEADINGS = {
    "safe_score": "Safe score",
    "score": "Score",
    "return": "Return",
    "rms_error_mv": "RMS error (mV)",
    "final_soc": "Final SOC",
    "miss_soc_points": "Miss (SOC points)",
    "late_gap_mv": "Late gap (mV)",
    "minutes": "Time (min)",
    "least_anode_mv": "Lowest anode (mV)",
    **_ON_DFN,
    "rise_k": "Rise (K)",
    "energy_wh_per_km": "Energy (Wh/km)",
    "saving_percent": "Saving over {yardstick} (%)",
    "least_time_gap_s": "Least time gap (s)",
    "peak_c": "Peak (°C)",
    "settling_s": "Settling (s)",
    "overshoot_percent": "Overshoot (%)",
    "mean_error_rad_s": "Mean error (rad/s)",
    "peak_shaft_nm": "Peak torque (N·m)",
    "heat_j": "Heat (J)",
    "shielded_percent": "Shielded (%)",
    "rmse_points": "RMSE (points)",
    "rmse_after_300_s_points": "After 300 s (points)",
}


class Entry(NamedTuple):
    text: str
    number: float | None = None  # what it sorts by


class Sheet(NamedTuple):
    title: str
    subtitle: str
    headings: list[str]
    rows: list[list[Entry]]
    notes: list[str]
    lead: str = ""  # a sentence on what the table is about
    details: tuple[str, ...] = ()  # the headings of the columns that a reader can do without at first

    def is_numeric(self, column: int) -> bool:
        return any(row[column].number is not None for row in self.rows)

    @property
    def slug(self) -> str:
        """The title, for a label or a file's name."""
        return re.sub(r"[^A-Za-z0-9]+", "-", self.title).strip("-")

    def only(self, headings: Sequence[str]) -> "Sheet":
        """These columns, without the rows that have nothing in them beside their name."""
        columns = [k for k, each in enumerate(self.headings) if each in headings]
        rows = [[row[k] for k in columns] for row in self.rows]
        kept = [row for row in rows if sum(bool(entry.text) for entry in row) > 1 or len(columns) == 1]
        return self._replace(headings=[self.headings[k] for k in columns], rows=kept, details=())

    def brief(self) -> "Sheet":
        return self.only([each for each in self.headings if each not in self.details])

    def rest(self) -> "Sheet | None":
        return self.only(["Agent", *self.details]) if set(self.details) & set(self.headings) else None

    def words_apart(self) -> tuple["Sheet", list[str]]:
        """Where the width is short: the table without its words on each agent, and those as sentences."""
        if self.headings[-1] != ABOUT:
            return self, []
        name = self.headings.index("Agent")
        words = [f"{row[name].text}: {row[-1].text}." for row in self.rows if row[-1].text]
        return self._replace(headings=self.headings[:-1], rows=[row[:-1] for row in self.rows]), words


def one_line(text: str) -> str:
    """Control characters become spaces."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)


def heading(name: str, yardstick: str = "") -> str:
    return _HEADINGS[name].format(yardstick=yardstick) if name in _HEADINGS else name


def number(value: float | None, style: str = ".3f") -> Entry:
    return Entry("") if value is None else Entry(format(value, style), value)


def percent(share: float) -> str:
    """To two digits, so that a rare violation does not read as none, nor a rare success as all."""
    digits = f"{100 * share:.2g}" if share < 0.99 else f"{100 * share:.5g}" if share < 1 else "100"
    return f"{float(digits):f}".rstrip("0").rstrip(".") + "%"


def telling_style(values: Sequence[float | None]) -> str:
    """The format with the fewest decimals, from three to five, in which values that differ also read differently."""
    ordered = sorted(value for value in values if value is not None)
    pairs = [(low, high) for low, high in pairwise(ordered) if f"{low:.5f}" != f"{high:.5f}"]
    return next(style for style in (".3f", ".4f", ".5f") if all(format(a, style) != format(b, style) for a, b in pairs))


def all_sheets(boards: Sequence[Board], details: bool = True) -> list[Sheet]:
    return [*(sheet for board in open_first(boards) for sheet in sheets_of(board, details)), *overall_sheets(boards)]


def sheets_of(board: Board, details: bool = True) -> list[Sheet]:
    return [board_sheet(board), *_transfer_sheets(board)] if details else [board_sheet(board).brief()]


def overall_sheets(boards: Sequence[Board]) -> list[Sheet]:
    return [overall_sheet(each) for each in summaries(boards) if each.agents]


def board_sheet(board: Board) -> Sheet:
    contest, rows = board.contest, board.rows
    named = dict.fromkeys(name for row in rows for name in row.figures)
    figures = [name for name in named if name != board.metric and name not in _ON_DFN]
    style = telling_style([row.ranked_value for row in rows if row.kind != "trivial"])
    ranked = [Entry("failed") if row.failure else number(row.ranked_value, style) for row in rows]
    rates = [_violations(row) if contest.task.scored and row.violated else (Entry(""),) * 2 for row in rows]
    deciding = {
        "#": [number(row.rank, "d") for row in rows],
        "Agent": [Entry(row.agent) for row in rows],
        heading(board.ranked_by): ranked,
        INTERVAL: [_interval(row.ranked_interval, style) for row in rows],
        "Violation rate": [rate for rate, _ in rates],
        _BOUND: [bound for _, bound in rates],
        RUNS: [_runs(row) for row in rows],
    }
    details = {
        **({heading("score"): [number(row.value, style) for row in rows]} if board.metric == "score" else {}),
        "Summed score": [number(row.summed_score, style) for row in rows],
        "Violations in the test": [_share(row.violation_rate if contest.task.scored else None) for row in rows],
        "Decision (ms)": [_decision_ms(row) for row in rows],
        **{
            _mean_heading(name, contest.task.yardstick): _figure_column([row.figures.get(name) for row in rows])
            for name in figures
        },
        "Failed solves": [number(row.failed_solves or None, "d") for row in rows],
    }
    notes = _neighbours(rows) + [f"{row.agent} failed at {row.failure}" for row in rows if row.failure]
    notes += [f"Warning for {agents}: {message}." for message, agents in board.warnings.items()]
    title = contest.task.env_id + " with hardware errors" * board.is_second
    columns = deciding | details | {ABOUT: [Entry(row.about) for row in rows]}
    sheet = sheet_of(
        title,
        f"{len(contest.seeds)} test episodes, {conditions_in_words(contest.settings)}",
        columns,
        notes + board.notes,
    )
    return sheet._replace(lead=_WITH_ERRORS if board.is_second else purpose_of(contest.task), details=tuple(details))


def _neighbours(rows: Sequence[Row]) -> list[str]:
    ranked = [row for row in rows if row.rank and row.kind != "trivial"]
    ties = [f"{row.agent} and {after.agent}" for row, after in pairwise(ranked) if after.agent in row.tied_with]
    return [f"Neighbours in rank with no significant difference: {'; '.join(ties)}."] if ties else []


def _transfer_sheets(board: Board) -> list[Sheet]:
    task, rows = board.contest.task, [row for row in board.rows if _ON_DFN.keys() <= row.figures.keys()]
    columns = {"Agent": [Entry(row.agent) for row in rows]} | {
        title: [number(row.figures[name], ".1f" if name.endswith("_mv") else ".3f") for row in rows]
        for name, title in _ON_DFN.items()
    }
    episodes = f"stored results of the first {min(len(board.contest.seeds), len(transfer.SEEDS))} test episodes"
    sheet = sheet_of(f"{task.env_id} on the DFN", episodes, columns, [transfer.NOTE.format(task.transfer_id)])
    return [sheet._replace(lead="The same agents charge a cell that is simulated by PyBaMM instead.")] if rows else []


def overall_sheet(summary: Summary | list[Overall]) -> Sheet:
    summary = summary if isinstance(summary, Summary) else Summary("across_tasks", "Across tasks", summary)
    agents = summary.agents
    style = telling_style([each.safe_mean for each in agents])
    columns = {
        "Agent": [Entry(each.agent) for each in agents],
        "Mean": [number(each.safe_mean, style) for each in agents],
        INTERVAL: [_interval(each.safe_mean_interval, style) for each in agents],
        "Interquartile mean": [number(each.safe_interquartile_mean, style) for each in agents],
        f"Its {INTERVAL}": [_interval(each.safe_interval, style) for each in agents],
        "Optimality gap": [number(each.safe_optimality_gap, style) for each in agents],
        "Mean plain score": [number(each.mean, style) for each in agents],
    }
    sheet = sheet_of(summary.title, f"safe scores on {agents[0].tasks} tasks", columns, [])
    return sheet._replace(lead=_ACROSS, details=tuple(columns)[3:])


def sheet_of(title: str, subtitle: str, columns: dict[str, list[Entry]], notes: list[str]) -> Sheet:
    """Columns with nothing in them are left out."""
    filled = {name: column for name, column in columns.items() if any(entry.text for entry in column)}
    return Sheet(title, subtitle, list(filled), [list(row) for row in zip(*filled.values(), strict=True)], notes)


def _share(rate: float | None) -> Entry:
    return number(rate, ".1%" if rate and rate < 0.01 else ".0%")  # a rare violation must not read as none


def _violations(row: Row) -> tuple[Entry, Entry]:
    """The audit's rate and its bound. Where the audit is shorter than the test, or missing, the test counts too."""
    tested, audited = len(row.violated[0]), row.audited_episodes or 0
    broken, episodes = (row.audited_rate or 0) * audited, audited
    if audited < tested:  # a learner's runs meet the same episodes, so those count once
        broken, episodes = broken + (row.violation_rate or 0) * tested, episodes + tested
    bound = upper_bound(math.ceil(round(broken, 6)), episodes)
    return Entry(f"{percent(broken / episodes)} of {episodes:,}", broken / episodes), Entry(percent(bound), bound)


def _runs(row: Row) -> Entry:
    """The best first."""
    values = sorted(row.run_values, reverse=row.safe_score is not None)
    return Entry(" ".join(f"{each:.3f}" for each in values), min(values)) if len(values) > 1 else Entry("")


def _mean_heading(name: str, yardstick: str) -> str:
    """A mean of each episode's extreme must not read as the extreme of them all."""
    text = heading(name, yardstick)
    return f"Mean {text[0].lower()}{text[1:]}" if text.startswith(("Lowest ", "Least ", "Peak ")) else text


def _interval(interval: Interval | None, style: str) -> Entry:
    return Entry("") if interval is None else Entry(f"{interval[0]:{style}} to {interval[1]:{style}}", interval[0])


def _decision_ms(row: Row) -> Entry:
    # The oracle replays stored actions, so its time says nothing.
    return number(None if row.decision_s is None or row.kind == "oracle" else 1e3 * row.decision_s)


def _figure_column(values: list[float | None]) -> list[Entry]:
    sizes = sorted(abs(value) for value in values if value is not None)
    typical = sizes[len(sizes) // 2]
    return [number(value, ".1f" if typical >= 100 else ".2f" if typical >= 1 else ".3f") for value in values]
