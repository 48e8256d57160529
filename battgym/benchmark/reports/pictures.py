"""Pictures of a leaderboard's scores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from battgym.benchmark.aggregate import Overall
from battgym.benchmark.ranking import Board
from battgym.benchmark.reports.sheets import heading, one_line
from battgym.envs.rendering.drawing import COLOURS, style_axes

KIND_COLOURS = {"oracle": "0.35", **dict(zip(("classical", "rl", "surrogate", "own"), COLOURS, strict=False))}


def draw_intervals(board: Board) -> Figure | None:
    """Leaves out `random` and `idle`."""
    rows = [row for row in board.rows if row.value is not None and row.kind in KIND_COLOURS]
    if not rows:
        return None
    figure = Figure(figsize=(5.4, 1.3 + 0.3 * len(rows)), layout="constrained")
    axes = figure.subplots()
    labelled = set()
    for k, row in enumerate(rows):
        colour = KIND_COLOURS[row.kind]
        axes.plot(row.ranked_interval or [], [k, k] if row.interval else [], color=colour, linewidth=2)
        axes.plot(
            row.ranked_value or 0, k, "o", color=colour, markersize=5, label=None if row.kind in labelled else row.kind
        )
        if len(row.run_values) > 1:
            axes.plot(row.run_values, [k] * len(row.run_values), "|", color=colour, markersize=9, markeredgewidth=0.8)
        labelled.add(row.kind)
    axes.set_yticks(range(len(rows)), [short_label(row.agent) for row in rows], parse_math=False)
    shown = [each for row in rows for each in (row.ranked_value or 0, *(row.ranked_interval or ()), *row.run_values)]
    spread_near_best(axes, shown, [row.ranked_value or 0 for row in rows], float(board.metric == "score"))
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel=heading(board.ranked_by))
    figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize=8, handletextpad=0.1)
    style_axes(axes)
    return figure


def draw_profiles(agents: Sequence[Overall]) -> Figure:
    figure = Figure(figsize=(5.4, 3.4), layout="constrained")
    axes = figure.subplots()
    scores = [threshold for each in agents for threshold, _ in each.safe_profile]
    spread_near_best(axes, [*scores, 1.0], scores, 1.0)
    lowest, highest = axes.get_xlim()
    lines, agents = [], sorted(agents, key=lambda each: each.agent)  # so that each keeps its colour
    for k, each in enumerate(agents):
        thresholds, shares = zip((lowest, 1.0), *each.safe_profile, (highest, 0.0), strict=True)
        style = ("-", "--", "-.")[k // len(COLOURS) % 3]
        lines += axes.step(thresholds, shares, style, where="post", color=COLOURS[k % len(COLOURS)], linewidth=1.4)
    axes.set(xlabel="Safe score τ", ylabel="Share of runs above τ")
    legend_above(figure, lines, [each.agent for each in agents])
    style_axes(axes)
    return figure


def spread_near_best(axes: Any, shown: Sequence[float], values: Sequence[float], ideal: float) -> None:
    """Make the x axis logarithmic in the distance from `ideal`, so that a far-off agent does not squash the rest."""
    knee = min((abs(value - ideal) for value in values if abs(value - ideal) > 1e-4), default=1.0)

    def forward(x: Any) -> Any:
        return np.arcsinh((np.asarray(x) - ideal) / knee)

    def backward(y: Any) -> Any:
        return ideal + knee * np.sinh(y)

    low, high = forward(min(shown)), forward(max(shown))
    pad = 0.04 * (high - low) or 0.1
    ticks: list[float] = []
    for tick in _round_numbers(ideal, backward(low - pad), backward(high + pad)):
        if all(abs(forward(tick) - forward(each)) > 0.125 * (high - low + 2 * pad) for each in ticks):
            ticks.append(tick)
    axes.set_xscale("function", functions=(forward, backward))
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_xlim(backward(low - pad), backward(high + pad))


def _round_numbers(ideal: float, low: float, high: float) -> list[float]:
    """From `low` to `high`, the roundest first. Those at 1, 5 or 2 times a power of ten from `ideal` suit the axis."""
    gaps = [side * digit * 10.0**power for digit in (1, 5, 2) for power in range(9, -6, -1) for side in (-1, 1)]
    gaps += [side * tenths / 10 for tenths in (3, 4, 6, 7, 8) for side in (-1, 1)]
    evenly = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
    far = [round(each, 9) for each in (ideal, *(ideal + gap for gap in gaps)) if low <= each <= high]
    return far if len(far) >= 4 else [round(each, 9) for each in evenly if low <= each <= high]


def legend_above(figure: Figure, handles: Any, names: Sequence[str]) -> None:
    labels = [" " + short_label(name) for name in names]  # Matplotlib hides a name that starts with an underscore
    legend = figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False, fontsize=8)
    for text in legend.get_texts():
        text.set(parse_math=False)


def short_label(name: str) -> str:
    return one_line(name if len(name) <= 28 else "…" + name[-27:])
