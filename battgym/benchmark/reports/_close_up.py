"""A violation is often a millivolt in a picture of volts. This one shows it at its own scale."""

import numpy as np
from matplotlib.figure import Figure

from battgym.envs.rendering.drawing import COLOURS, LIMIT_COLOUR, WIDTH_IN, style_axes, time_axis
from battgym.envs.task import Task, Trace

_AROUND = 15  # steps to either side


def close_up(task: Task, trace: Trace, limit: str | None, whole: Figure | None) -> Figure | None:
    """Of the least room to `limit`, or to the nearest. It marks its stretch of time in the picture of the `whole`."""
    steps = {name: values[1:] for name, values in trace.items()}
    count = len(steps["time_s"])
    if not count:
        return None
    units = {each.name: each.unit for each in task.named_limits} or {"cost": 1.0}
    rooms = task.room(steps, np.arange(count) == count - 1) or {"cost": -steps["cost"]}
    limit = limit if limit in rooms else min(rooms, key=lambda name: np.min(rooms[name]) / units[name])
    room, (time, time_label) = np.broadcast_to(rooms[str(limit)], count), time_axis(task, steps)
    worst = int(room.argmin())
    kept = np.flatnonzero(room >= 0)
    first, last = kept[kept <= worst].max(initial=0), kept[kept >= worst].min(initial=count - 1)
    shown = slice(max(first - _AROUND, 0), last + _AROUND + 1)
    figure = Figure((WIDTH_IN, 2.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(time[shown], room[shown], ".-", color=COLOURS[0], lw=1.2, ms=4)
    axes.fill_between(time[shown], room[shown], 0, room[shown] < 0, True, color=LIMIT_COLOUR, alpha=0.3, lw=0)
    axes.axhline(0, color=LIMIT_COLOUR, linestyle=":", linewidth=1.1)
    size = abs(room[worst]) or units[str(limit)]
    axes.set_ylim(min(-0.5 * size, 1.5 * room[worst]), max(min(room[shown].max() * 1.1, 6 * size), 0.5 * size))
    axes.set_xlabel(time_label)
    axes.set_ylabel(f"Room to {limit}", parse_math=False)
    words = f"{-room[worst]:.2g} past the limit" if room[worst] < 0 else f"{room[worst]:.2g} short of the limit"
    axes.set_title(f"Close-up: {limit} gets {words}", parse_math=False, fontsize=11)
    axes.ticklabel_format(useOffset=False)
    style_axes(axes)
    for each in whole.axes if whole else ():
        each.axvspan(time[shown][0], time[shown][-1], color=COLOURS[1], alpha=0.15, lw=0)
    return figure
