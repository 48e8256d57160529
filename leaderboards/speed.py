"""Steps per second of every environment, beside Gymnasium's and, where installed, the peers', all in one run.

python leaderboards/speed.py [--out FILE] [--rounds N]

The peers come with `pip install ".[peers]"`. Run it on an idle machine.
"""

import argparse
import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from itertools import cycle
from pathlib import Path
from typing import Any

os.environ["OMP_NUM_THREADS"] = "1"

import fitting  # noqa: E402
import gymnasium as gym  # noqa: E402
import learning  # noqa: E402
import numpy as np  # noqa: E402
import peers  # noqa: E402
from matplotlib.backends.backend_agg import FigureCanvasAgg  # noqa: E402

import battgym  # noqa: E402
from battgym.agents.episode import play  # noqa: E402
from battgym.baselines.catalog import control_ids  # noqa: E402
from battgym.benchmark.reports import markdown_table  # noqa: E402
from battgym.benchmark.reports.sheets import Entry, number, sheet_of  # noqa: E402
from battgym.envs.rendering.drawing import draw_episode  # noqa: E402
from battgym.envs.rollouts import rollouts  # noqa: E402

BATCH, FIRST = 4096, battgym.ENV_IDS[0]
Stepper = Callable[[], object]


def single(env: gym.Env) -> Stepper:
    env.reset(seed=0)
    actions = samples(env.action_space)

    def step() -> None:
        _, _, terminated, truncated, _ = env.step(next(actions))
        if terminated or truncated:
            env.reset()

    return step


def vector(env_id: str, **keywords: Any) -> Stepper:
    envs = gym.make_vec(env_id, BATCH, **keywords)
    envs.reset(seed=0)
    actions = samples(envs.action_space)
    return lambda: envs.step(next(actions))


def closed_loop(env_id: str, threads: int = 1) -> tuple[Stepper, float]:
    """Rollouts of the shipped es policy and of small changes to it, as in a search; and the steps of one call."""
    env = gym.make(env_id)
    policy = battgym.make_agent("es", env)
    weights = policy.weights + np.random.default_rng(0).normal(0, 1e-3, (32, policy.network.size))
    episodes = round(500_000 / rollouts(env.task, policy.network, weights, [0]).steps.sum())
    call = partial(rollouts, env.task, policy.network, weights, range(episodes), threads)
    return call, call().steps.sum()


def video_note() -> str:
    """Over the first 200 steps of an episode, beside drawing its figure anew."""
    env, frames = gym.make(FIRST, render_mode="rgb_array"), 200
    agent, (observation, _) = battgym.make_agent("pid", env), env.reset(seed=0)
    env.render()
    began_s = time.process_time()
    for _ in range(frames):
        observation, *_ = env.step(agent.act(observation))
        env.render()
    frame_s, trace = (time.process_time() - began_s) / frames, play(env, agent, 0).trace
    began_s = time.process_time()
    for _ in range(3):
        FigureCanvasAgg(draw_episode(env.task, trace)).draw()
    anew_s = (time.process_time() - began_s) / 3
    return (
        f"A frame of video took {1e3 * frame_s:.0f} ms; drawing the figure anew took {anew_s / frame_s:.0f} times that."
    )


def samples(space: gym.Space) -> cycle:
    space.seed(0)
    return cycle([space.sample() for _ in range(31)])


def calls_per_s(steppers: dict[str, Stepper], rounds: int) -> dict[str, float]:
    """Medians over rounds in which all take turns, so that a busy moment does not fall on one alone."""
    calls, rates = dict.fromkeys(steppers, 3), {name: [] for name in steppers}
    for _ in range(rounds + 2):
        for name, step in steppers.items():
            began_s = time.perf_counter()
            for _ in range(calls[name]):
                step()
            rates[name].append(calls[name] / (time.perf_counter() - began_s))
            calls[name] = max(2, round(0.1 * rates[name][-1]))
    return {name: statistics.median(each[2:]) for name, each in rates.items()}


def first_step_s() -> float:
    code = (
        f"import gymnasium as gym; env = gym.make('battgym:{FIRST}'); env.reset(); env.step([0.0]); print(flush=True)"
    )
    times = []
    for _ in range(5):
        began_s = time.perf_counter()
        with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as process:
            process.stdout.readline()
            times.append(time.perf_counter() - began_s)
    return statistics.median(times)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line.partition(": ")[2] for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    versions = ", ".join(f"{name} {version(name)}" for name in ("gymnasium", "numba", "numpy"))
    processor = names[0] if names else platform.machine()
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}"


def report(rounds: int) -> str:
    ids, others = battgym.ENV_IDS, peers.installed(single, samples, BATCH)
    steppers = {name: single(gym.make(name)) for name in (*ids, "Pendulum-v1")}
    steppers |= {f"{name} batch": vector(name) for name in (*ids, "CartPole-v1")}
    steppers |= {"threads": vector(FIRST, num_threads=2), **{peer.name: peer.step for peer in others}}
    on_ensemble = partial(vector, peers.PLATING, cell="lg-m50-measured")
    steppers |= {"ensemble": on_ensemble(), "best fit": on_ensemble(scenario={"member": 0})}
    loops = {name: closed_loop(name) for name in control_ids()} | {"threads": closed_loop(FIRST, 2)}
    steppers |= {f"{name} loop": call for name, (call, _) in loops.items()}
    rate = calls_per_s(steppers, rounds)
    looped = {name: steps * rate[f"{name} loop"] for name, (_, steps) in loops.items()}
    batch = {name: BATCH * rate[f"{name} batch"] for name in (*ids, "CartPole-v1")}
    columns = {
        "Environment": [Entry(name) for name in ids],
        "Single, steps/s": [number(round(rate[name], -3), ",.0f") for name in ids],
        "× Pendulum-v1": [number(rate[name] / rate["Pendulum-v1"], ".1f") for name in ids],
        f"{BATCH} at once, million steps/s": [number(batch[name] / 1e6, ".1f") for name in ids],
        "× vectorised CartPole-v1": [number(batch[name] / batch["CartPole-v1"], ".2f") for name in ids],
    }
    notes = [
        f"Pendulum-v1 made {round(rate['Pendulum-v1'], -2):,.0f} steps/s, "
        f"and CartPole-v1 {batch['CartPole-v1'] / 1e6:.1f} million.",
        f"On two threads, {FIRST} made {rate['threads'] / rate[f'{FIRST} batch']:.2f} times the steps of one.",
        f"A batch on the ensemble lg-m50-measured made {rate['ensemble'] / rate['best fit']:.2f} times the steps of "
        "one on its best fit.",
        f"With a warm cache, a new process took its first step after {first_step_s():.2f} s.",
        video_note(),
    ]
    sheets = [sheet_of("Environments", "Through gym.make and gym.make_vec, on one thread.", columns, notes)]
    columns = {
        "Environment": [Entry(name) for name in control_ids()],
        "Million steps/s": [number(looped[name] / 1e6, ".1f") for name in control_ids()],
        "× the bare batch": [number(looped[name] / batch[name], ".2f") for name in control_ids()],
    }
    notes = [f"On two threads, {FIRST} made {looped['threads'] / looped[FIRST]:.2f} times the steps of one."]
    sheets.append(sheet_of("Closed loop", "32 networks like the shipped es, on one thread.", columns, notes))
    if find_spec("stable_baselines3"):
        sheets.append(learning.race())
    if find_spec("pybamm"):
        sheets.append(fitting.race())
    if others:
        ours = [batch[peer.rival] if peer.rival_batch > 1 else rate[peer.rival] for peer in others]
        theirs = [peer.batch * rate[peer.name] for peer in others]
        columns = {
            "Peer": [Entry(f"{peer.name} {version(peer.package)}") for peer in others],
            "What one step computes": [Entry(peer.computes) for peer in others],
            "Steps/s": [number(float(f"{each:.3g}"), ",.0f") for each in theirs],
            "Beside": [Entry(peer.rival + (f", {BATCH} at once" if peer.rival_batch > 1 else "")) for peer in others],
            "Times as fast": [number(mine / other, ",.1f") for mine, other in zip(ours, theirs, strict=True)],
        }
        checks = [peer.check() for peer in others if peer.check]
        sheets.append(sheet_of("Peers", "The physics differ, so these are not like for like.", columns, checks))
    method = f"Medians of {rounds} interleaved rounds of 0.1 s, with random actions and resets included. {machine()}."
    return "\n".join([f"# Speed\n\nFrom `python leaderboards/speed.py`. {method}\n", *map(markdown_table, sheets)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, help="write the tables here as well")
    parser.add_argument("--rounds", type=int, default=15)
    arguments = parser.parse_args()
    text = report(arguments.rounds)
    print(text)
    if arguments.out:
        arguments.out.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
