"""The render modes: keep each episode so far, and show it."""

import time
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from battgym.envs.task import Task
from battgym.errors import unknown

METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array"], "render_fps": 30}
_REDRAW_S = 0.25  # drawing takes far longer than a step


def viewer_for(task: Task, render_mode: str | None, size: int) -> "Viewer | None":
    if render_mode not in (None, *METADATA["render_modes"]):
        raise unknown("render_mode", render_mode, METADATA["render_modes"])
    return Viewer(task, render_mode == "human", size) if render_mode else None


class Viewer:
    """Draws every episode of a batch as an array, or the first in a window."""

    films: Any = None  # one for each episode of the batch, from the first frame on

    def __init__(self, task: Task, in_window: bool, size: int) -> None:
        self.task, self.in_window = task, in_window
        self.histories: list[list[list[float]]] = [[] for _ in range(1 if in_window else size)]
        self.window: Any = None
        self.drawn_at_s = -np.inf

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "window": None, "films": None}

    def record(self, results: np.ndarray, chosen: np.ndarray | None = None) -> None:
        for i, history in enumerate(self.histories):
            if chosen is None or chosen[i]:
                if results[0, i] == 0:  # the time, so a new episode
                    history.clear()
                history.append(results[:, i].tolist())
        if self.in_window and (results[-1, 0] or time.monotonic() > self.drawn_at_s + _REDRAW_S):
            self.render()

    def render(self) -> tuple[np.ndarray, ...] | None:
        from battgym.envs.rendering.drawing import draw_episode
        from battgym.envs.rendering.film import Film

        if not self.histories[0]:
            raise ResetNeeded("call reset() before render()")
        traces = [self.task.as_info(np.transpose(each)) for each in self.histories]
        if not self.in_window:
            self.films = self.films or [Film(self.task) for _ in traces]
            return tuple(film.frame(trace) for film, trace in zip(self.films, traces, strict=True))
        if self.window is None:
            from matplotlib import pyplot

            self.window = pyplot.figure()
            if self.window.canvas.required_interactive_framework:
                self.window.show()
        draw_episode(self.task, traces[0], figure=self.window)
        self.window.canvas.draw_idle()
        self.window.canvas.flush_events()
        self.drawn_at_s = time.monotonic()
        return None

    def close(self) -> None:
        self.films = None
        if self.window is not None:
            from matplotlib import pyplot

            pyplot.close(self.window)
            self.window = None
