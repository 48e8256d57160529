"""Closed-loop episodes of any task in compiled code: many policies by many episodes, on threads.

Each thread keeps `LANES` episodes under way and takes the next job when one ends. No lane's arithmetic depends on its
neighbours, so the results are the same on any number of threads.
"""

from _thread import start_new_thread
from collections.abc import Callable, Sequence
from functools import cache
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np
from numba.core.errors import NumbaError

from battgym.envs.atomics import atomic_add
from battgym.envs.limits import no_margin
from battgym.envs.loop import config_dtype, episode_dtype, pack_settings, whole_loop_for
from battgym.envs.network import LANES, Network, step_lanes
from battgym.envs.noise import scramble
from battgym.envs.task import RUNNING, TRUNCATED, Record, Task
from battgym.envs.task_check import uncompilable
from battgym.envs.views import as_records
from battgym.errors import InputError, integer_in
from battgym.models.jit import equation, kernel

MAX_STEPS = 200_000  # a kernel cannot be interrupted, so an episode that never ends must be cut


class Totals(NamedTuple):
    """Sums over each episode, by policy and seed."""

    returns: np.ndarray
    cost: np.ndarray
    margin_cost: np.ndarray
    steps: np.ndarray


def rollouts(
    task: Task,
    network: Network,
    weights: np.ndarray,
    seeds: Sequence[int],
    threads: int = 1,
    margin: Callable[[Record, Record], float] | None = None,
    max_episode_steps: int | None = None,
) -> Totals:
    """Play each row of `weights` on the episode of each seed. `margin` is an equation, summed over the steps."""
    weights = np.array(weights, np.float32, order="C", ndmin=2)
    fits = all(0 <= k < len(task.observations) for k in network.inputs) and network.actions == len(task.actions)
    if not fits or len(network.rates) > network.units or weights.shape[1:] != (network.size,):
        raise InputError(f"{network} with weights of shape {weights.shape} does not fit {task.env_id}")
    if not np.isfinite(weights).all():
        raise InputError("a weight is NaN or infinite")
    most_steps = max(MAX_STEPS, task.most_steps)
    limit = most_steps if max_episode_steps is None else integer_in("max_episode_steps", max_episode_steps, 1)
    dtype = episode_dtype(task)
    play = _compile(whole_loop_for(task), margin or no_margin, dtype, config_dtype(task), task.result_rows - 2)
    totals = np.zeros((len(weights), len(seeds), len(Totals._fields)))
    arguments = (
        *(pack_settings(task, task.ranges, limit), np.ascontiguousarray(task.table, np.float64), weights),
        *(np.array(network.inputs, np.int64), np.array(network.rates, np.float32), network.units, network.actions),
        *(scramble(np.array(seeds, np.uint64)), np.zeros(1, np.int64), totals.reshape(-1, totals.shape[2])),
    )
    threads = min(integer_in("threads", threads, 1, 256), -(-totals[..., 0].size // LANES))
    try:
        _on_threads(lambda: play(*arguments, *_lanes(task, network, dtype)), threads)
    except NumbaError as error:
        raise uncompilable(task, error) from error
    found = Totals(*np.moveaxis(totals, 2, 0))
    if max_episode_steps is None and (found.steps == most_steps).any():
        raise InputError(f"an episode of {task.env_id} had not ended after {most_steps} steps: give max_episode_steps")
    if not np.isfinite(totals).all():
        raise InputError(f"{task.env_id} gave a reward that is NaN or infinite: its equations must take any action")
    return found


def _lanes(task: Task, network: Network, dtype: np.dtype) -> tuple[np.ndarray, ...]:
    """One thread's arrays, in the order of `play`. To make them there would take seconds longer to compile."""
    return (
        np.zeros((LANES, dtype.itemsize // 8)),
        np.zeros((LANES, network.actions)),
        np.zeros((LANES, len(task.observations)), np.float32),
        np.zeros((task.result_rows, LANES)),
        np.zeros((network.size, LANES), np.float32),
        np.zeros((network.sources + network.units + network.actions, LANES), np.float32),
        np.zeros((3, LANES)),
        np.full(LANES, -1),
        np.zeros(LANES, bool),
    )


def _on_threads(work: Callable[[], None], threads: int) -> None:
    ends: SimpleQueue[Exception | None] = SimpleQueue()

    def help_out() -> None:
        try:
            work()
            ends.put(None)
        except Exception as error:
            ends.put(error)

    for _ in range(threads - 1):
        start_new_thread(help_out, ())
    work()
    for _ in range(threads - 1):
        if error := ends.get():
            raise error


@cache
def _compile(
    advance: Callable[..., None], margin: Any, dtype: np.dtype, config_type: np.dtype, n_info: int
) -> Callable[..., None]:
    width = dtype.itemsize // 8

    def play(
        settings: Any,
        table: Any,
        policies: Any,
        inputs: Any,
        rates: Any,
        units: int,
        n_actions: int,
        streams: Any,
        next_job: Any,
        totals: Any,
        rows: Any,
        actions: Any,
        observed: Any,
        results: Any,
        weights: Any,
        signals: Any,
        sums: Any,
        jobs: Any,
        fresh: Any,
    ) -> None:
        sources, busy = 1 + len(inputs) + len(rates), LANES
        episodes, config = as_records(rows, dtype, len(rows)), as_records(settings, config_type, 1)[0]
        while True:
            lane = 0
            while lane < busy:
                if jobs[lane] >= 0 and episodes[lane].status == RUNNING:
                    lane += 1
                    continue
                if jobs[lane] >= 0:
                    for k in range(3):
                        totals[jobs[lane], k] = sums[k, lane]
                    totals[jobs[lane], 3] = episodes[lane].steps
                job = atomic_add(next_job, 0, 1)
                if job < len(totals):
                    # The loop restarts an ended row, and that is this lane's next step.
                    episodes[lane].stream, episodes[lane].status = streams[job % len(streams)], TRUNCATED
                    jobs[lane], fresh[lane], policy = job, True, policies[job // len(streams)]
                    for k in range(len(policy)):
                        weights[k, lane] = policy[k]
                    lane += 1
                else:  # the last busy lane takes this one's place
                    busy -= 1
                    jobs[lane] = jobs[busy]
                    for k in range(width):
                        rows[lane, k] = rows[busy, k]
                    for k in range(n_actions):
                        actions[lane, k] = actions[busy, k]
                    _move_column(weights, busy, lane)
                    _move_column(signals, busy, lane)
                    _move_column(sums, busy, lane)
            if not busy:
                return
            advance(rows, settings, table, actions, observed, results, True, 0, busy)
            for lane in range(busy):
                if fresh[lane]:
                    fresh[lane], signals[0, lane] = False, 1.0
                    for k in range(sources - len(rates), sources):
                        signals[k, lane] = 0.0
                    sums[0, lane] = sums[1, lane] = sums[2, lane] = 0.0
                else:
                    sums[0, lane] += results[n_info, lane]
                    sums[1, lane] += episodes[lane].cost
                    sums[2, lane] += margin(episodes[lane], config)
            for k in range(len(inputs)):
                place = np.uint64(inputs[k])
                for lane in range(LANES):
                    signals[1 + k, lane] = observed[lane, place]
            step_lanes(weights, signals, rates, sources, units, n_actions)
            for k in range(n_actions):
                for lane in range(LANES):
                    actions[lane, k] = signals[sources + units + k, lane]

    return kernel(play, allocates=False)


@equation
def _move_column(array: Any, source: int, target: int) -> None:
    for k in range(len(array)):
        array[k, target] = array[k, source]
