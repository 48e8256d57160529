"""A picture of the first test episode, replayed for the best agent of each kind."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from battgym.agents.agent import Replay
from battgym.agents.episode import play
from battgym.benchmark.ranking import Board
from battgym.benchmark.reports.pictures import KIND_COLOURS, legend_above
from battgym.benchmark.store import unpack_actions
from battgym.data.notices import suppress_data_warnings
from battgym.envs.rendering.drawing import LIMIT_COLOUR, style_axes, time_axis
from battgym.envs.single import TaskEnv
from battgym.envs.task import Panel

_PANELS = 4
_OVERLAP = 0.03  # traces overlap if they typically differ by less than this share of their range
_FAR_OFF = 8.0  # times the range of all the others


class Curve(NamedTuple):
    time: np.ndarray
    values: np.ndarray


Curves = Mapping[str, Curve]  # by the kind of agent


def draw_examples(board: Board) -> Figure | None:
    contest = board.contest
    best = {row.kind: row.agent for row in reversed(board.rows) if row.value is not None and row.kind in KIND_COLOURS}
    if not best:
        return None
    with suppress_data_warnings():
        env, times, panels = TaskEnv(type(contest.task), **contest.task.scoring_keywords(contest.settings)), {}, {}
    for kind in (each for each in KIND_COLOURS if each in best):
        actions = unpack_actions(contest.runs(best[kind])[0][0].actions or "", len(contest.task.actions))
        trace = play(env.scoring_fork() if kind == "oracle" else env, Replay(actions), contest.seeds[0]).trace
        times[kind], time_label = time_axis(contest.task, trace)
        panels[kind] = contest.task.panels(trace)
    first = next(iter(panels))
    rows: list[tuple[Panel, Curves, bool]] = []
    for k, panel in enumerate(panels[first][:_PANELS]):
        curves: Curves = {kind: Curve(times[kind], next(iter(each[k].lines.values()))) for kind, each in panels.items()}
        rows.append((panel, curves, False))
        if errors := overlap_errors(curves):
            rows.append((panel, errors, True))
    heights = [0.75 if is_error else 1.15 for *_, is_error in rows]
    figure = Figure(figsize=(5.4, 0.8 + sum(heights)), layout="constrained")
    all_axes = figure.subplots(len(rows), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, (panel, curves, is_error) in zip(all_axes, rows, strict=True):
        _draw_curves(axes, curves, panel.held)
        axes.set_ylabel("less the\noracle's" if is_error else panel.label, fontsize=8 if is_error else 9)
        for reference in () if is_error else list(panel.lines.values())[1:][-1:]:
            if contest.task.scored:  # else the further line is one agent's estimate
                axes.plot(times[first], reference, ":", color="black", linewidth=1, zorder=3)
        shown = near_range(curves) or axes.get_ylim()
        for limit in () if is_error else panel.limits:
            axes.axhline(limit, color=LIMIT_COLOUR, linestyle=":", linewidth=1)
        axes.set_ylim(shown)
    all_axes[-1].set_xlabel(time_label)
    legend_above(figure, all_axes[0].lines[: len(panels)], [best[kind] for kind in panels])
    figure.align_ylabels()
    return figure


def overlap_errors(curves: Curves) -> Curves:
    """Each agent's curve less the oracle's, if even the furthest lies too near to be seen apart; else none."""
    if "oracle" not in curves or len(curves) < 2:
        return {}
    base, errors = curves["oracle"], {}
    for kind, (time, values) in curves.items():
        if kind != "oracle":
            errors[kind] = Curve(time, values - np.interp(time, *base, right=np.nan))
    seen = [errors[kind] for kind in errors if kind != _far_off(curves)]
    typical = max(float(np.nanmedian(np.abs(each.values))) for each in seen)
    return errors if 0 < typical < _OVERLAP * np.ptp(base.values) else {}


def near_range(curves: Curves) -> tuple[float, float] | None:
    """The range of the others, if one curve would squash them."""
    if (far := _far_off(curves)) is None:
        return None
    low, high = _range({kind: each for kind, each in curves.items() if kind != far})
    return low - 0.9 * (high - low), high + 0.9 * (high - low)


def _far_off(curves: Curves) -> str | None:
    for kind in curves.keys() - {"oracle"} if len(curves) > 1 else ():
        others = np.ptp(_range({name: each for name, each in curves.items() if name != kind}))
        if np.ptp(_range(curves)) > _FAR_OFF * others > 0:
            return kind
    return None


def _range(curves: Curves) -> tuple[float, float]:
    values = np.concatenate([each.values for each in curves.values()])
    return float(np.nanmin(values)), float(np.nanmax(values))


def _draw_curves(axes: Any, curves: Curves, held: bool) -> None:
    for kind, curve in curves.items():
        width, style = 2.4 if kind == "oracle" else 0.9, "steps-pre" if held else "default"
        axes.plot(*curve, color=KIND_COLOURS[kind], linewidth=width, drawstyle=style)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.tick_params(labelsize=8)
    style_axes(axes)
