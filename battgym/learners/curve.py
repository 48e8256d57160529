"""The picture of a run's learning curve, beside a baseline's loss on the same episodes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from battgym.envs.rendering.drawing import COLOURS, save_figure_pair, style_axes


def draw_curve(record: dict[str, Any], path: Path, baselines: Mapping[str, float] | None = None) -> None:
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    (steps, losses), kept = zip(*record["curve"], strict=True), record["validation_loss"]
    axes.plot(steps, losses, "o-", color=COLOURS[0], markersize=3)
    if kept in losses:
        axes.plot(steps[losses.index(kept)], kept, "*", color=COLOURS[1], ms=12, label="kept")
    else:
        axes.axhline(kept, color=COLOURS[1], label="kept, from before the restart")
    shown = [*losses, kept]
    for name, loss in (baselines or {}).items():
        if loss > 10 * max(shown) > 0:  # its line would flatten the curve
            axes.plot([], [], " ", label=f"baseline: {name}, off the scale at {loss:,.0f}")
        else:
            axes.axhline(loss, color="0.35", linestyle="--", linewidth=1.1, label=f"baseline: {name}")
            shown.append(loss)
    _scale(axes, shown)
    axes.xaxis.set_major_formatter(EngFormatter())
    axes.set(xlabel="Environment steps", ylabel="Validation loss ÷ share of safe episodes", xlim=(0, None))
    axes.set_title(f"{record['algo']} on {record['env_id']}, seed {record['seed']}", parse_math=False)
    axes.legend(frameon=False)
    style_axes(axes)
    save_figure_pair(figure, path)


def _scale(axes: Any, losses: list[float]) -> None:
    """Logarithmic only where the losses span a wide range, since a narrow one holds no round ticks."""
    if min(losses) <= 0 or max(losses) < 8 * min(losses):
        axes.ticklabel_format(axis="y", useOffset=False)
        return
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if max(losses) < 1000 * min(losses) else (1,)))
    axes.yaxis.set_major_formatter("{x:,.7g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
