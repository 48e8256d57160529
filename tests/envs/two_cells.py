"""A user's task with three actions, an array in its info and no cost of its own. See docs/add-a-task.md."""

import math

import numpy as np

import battgym
from battgym.baselines.shooting import Shooting
from battgym.envs.hardware import Sensor, Tolerances
from battgym.envs.limits import Limit
from battgym.envs.scenario import Variable
from battgym.envs.task import TERMINATED, Panel, Rules, Signal, Task, constants
from battgym.models.jit import equation
from battgym.registry import register_task


@equation
def start(episode, config, table):
    episode.left_c = episode.right_c = episode.cells_c[0] = episode.cells_c[1] = episode.ambient_c


@equation
def move(episode, config, table, left_w, right_w, fan):
    episode.left_w, episode.right_w, episode.fan = left_w, right_w, fan
    cooling = 0.02 + 0.1 * fan
    episode.left_c = episode.left_c + 0.1 * left_w - cooling * (episode.left_c - episode.ambient_c)
    episode.right_c = episode.right_c + 0.05 * right_w - cooling * (episode.right_c - episode.ambient_c)


@equation
def judge(episode, config):
    """It pays to heat as much as the limits allow."""
    return 100 - episode.left_w - episode.right_w + 2 * episode.fan**2


@equation
def step(episode, config, table, action):
    episode.time_s += 10.0
    move(episode, config, table, action[0], action[1], action[2])
    episode.cells_c[0], episode.cells_c[1] = episode.left_c, episode.right_c
    if episode.steps == 40:
        episode.status = TERMINATED
    return judge(episode, config)


@equation
def observe(episode, config, table, out):
    out[0], out[1], out[2], out[3] = episode.cells_c[0], episode.cells_c[1], episode.ambient_c, episode.fan


class TwoCells(Task):
    """Heat two cells as much as their limits allow, with a fan for both."""

    env_id = "TwoCells-v0"
    baselines = battgym.Baselines(
        oracle=Shooting(move, judge, states={"left_c": 10.0, "right_c": 10.0}, given=("ambient_c",)),
        fallbacks=dict.fromkeys(("left_c", "right_c"), (0.0, 0.0, 1.0)),
        wanted=(math.inf, math.inf, 1.0),
    )
    rules = Rules(start, step, observe)
    info = ("left_c", "right_c", "cells_c:2", "left_w", "right_w", "fan")
    hidden = ()
    variables = (Variable("ambient_c", (10, 25), 20, (0, 30), "temperature of the air"),)
    actions = (Signal("left_w", 0, 40, "heater"), Signal("right_w", 0, 50, "heater"), Signal("fan", 0, 1, "its share"))
    observations = (*(Signal(name, 0, 50, "") for name in ("left_c", "right_c", "ambient_c")), Signal("fan", 0, 1, ""))
    config = constants(penalty=100)
    named_limits = [
        Limit("left_c", lambda info, config: 35.0 - info.left_c, 2.0, 0.3),
        Limit("right_c", lambda info, config: 40.0 - info.right_c, margin=0.3),
    ]
    tolerances = Tolerances({"left_w": 0.05, "fan": 0.1}, {"right_w": 0.5}, [Sensor("offset_k", 0.2, ("cells_c",), "")])

    def panels(self, trace):
        return [Panel("°C", {"left": trace["cells_c"][:, 0], "right": trace["cells_c"][:, 1]}, [35, 40])]

    def figures(self, trace):
        return {"peak_c": np.max(trace["cells_c"])}


register_task(TwoCells.env_id, TwoCells)
