"""The problems on which the shipped surrogates are trained and scored, and the traces of each.

Training traces come from the tuning seeds, and test traces from the test seeds. Where there are cycles or logs, those
of the test are others too. The agents that gather them have gains of their own, so retuning changes no data.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from battgym.agents.agent import Idle, task_of
from battgym.agents.seeds import TEST_SEEDS, TUNING_SEEDS
from battgym.baselines.charge_mpc.thermal_network import THERMAL_INPUTS
from battgym.baselines.ev_cycle.sindy_mpc import vehicle_signals
from battgym.baselines.motor_shaft.narma_l2 import DRIVE_INPUTS, DRIVE_OUTPUTS, STRIDE
from battgym.baselines.soc_estimate.narx import ESTIMATOR_INPUTS, FIRST_GUESS
from battgym.data.cycle import Cycle, standard_cycle
from battgym.data.fitted_cell import load_cell
from battgym.envs.task import Task, Trace
from battgym.models.combined_cell import combined_cell
from battgym.models.motor import NOMINAL, peak_torque_input
from battgym.models.vehicle import MASS_KG
from battgym.surrogates.plants import CELL_INPUTS, CELL_OUTPUTS, MOTOR_INPUTS, MOTOR_OUTPUTS
from battgym.surrogates.traces import collect, from_log, rows_of
from battgym.tasks.ev_cycle import MAX_COOLING_W
from battgym.tasks.trips.road import grade_at

_PANASONIC_TRAINING = ("mixed1", "hwfet", "us06")


class Problem(NamedTuple):
    """`traces(testing, folder)` gives its data. The first output is scored, in `unit`."""

    title: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    traces: Callable[[bool, Path], list[Trace]]
    unit: str
    tested_on: str
    start: dict[str, float] | None = None  # of a free run, where the truth is not to be had
    measured_cell: str | None = None  # the shipped cell that was fitted to the same cell's logs


def _first_seed(testing: bool) -> int:
    return (TEST_SEEDS if testing else TUNING_SEEDS)[0]


def _drives(testing: bool, episodes: int, **keywords: Any) -> list[Trace]:
    rng, traces = np.random.default_rng(_first_seed(testing)), []
    for k in range(episodes):
        cycle = ("nedc", "ftp75", "wltc3b")[k % 3] if testing else _patchwork(rng)
        env = gym.make("BattSOC-Estimate-v0", cycle=cycle, **keywords)
        traces += collect(env, Idle(task_of(env)), 1, _first_seed(testing) + k)
    return traces


def _patchwork(rng: np.random.Generator, seconds: int = 1800) -> Cycle:
    """HWFET and US06 at random paces, with rests between. UDDS is left out, since FTP-75 begins with it."""
    speed_mps = np.zeros(1)
    while len(speed_mps) <= seconds:
        part = standard_cycle(rng.choice(["hwfet", "us06"])).speed_mps * rng.uniform(0.3, 1.05)
        speed_mps = np.concatenate([speed_mps, part, np.zeros(rng.integers(200))])
    return Cycle("patchwork", np.arange(seconds + 1.0), speed_mps[: seconds + 1], np.zeros(seconds + 1))


def _soc(testing: bool, folder: Path) -> list[Trace]:
    return _drives(True, 12) if testing else _drives(False, 40, scenario={"soc": (0.2, 1.0)})


def _voltage(testing: bool, folder: Path) -> list[Trace]:
    scenario = {"soc": (0.45, 0.9) if testing else (0.2, 1.0), "load_scale": (0.8, 1.2)}
    traces = _drives(testing, 6 if testing else 16, randomize=False, scenario=scenario)
    cell = combined_cell()
    return [{**trace, "ocv_v": np.interp(trace["soc"], cell.soc, cell.ocv_v)} for trace in traces]


def _panasonic(testing: bool, folder: Path) -> list[Trace]:
    paths = [folder / f"pan18650pf_25c_{name}.csv" for name in (["la92"] if testing else _PANASONIC_TRAINING)]
    return [from_log(path, 1.0, load_cell("3rc").capacity_ah, soc=1.0) for path in paths]


def _a123(testing: bool, folder: Path) -> list[Trace]:
    paths = [folder / f"a123_26650_25c_cccv_{rate}c.csv" for rate in ([3] if testing else [1, 2, 4])]
    traces = [from_log(path, 30.0, load_cell("a123").capacity_ah, soc=0.0) for path in paths]
    return [{**trace, "soc": trace["soc"] + 1 - trace["soc"][-1]} for trace in traces]  # each charge ends full


def _motor(testing: bool, folder: Path, load_rad_s2: float = 15) -> list[Trace]:
    levels = dict.fromkeys(("speed_rad_s", "first_rad_s", "second_rad_s", "third_rad_s"), (0, 190))
    loads = dict.fromkeys(("first_load_rad_s2", "second_load_rad_s2"), (0, load_rad_s2))
    env = gym.make("DCMotor-Speed-v0", randomize=False, scenario={**levels, **loads, "changes": 3})
    task, seed, episodes = task_of(env), _first_seed(testing), 4 if testing else 7

    def drive(observation: np.ndarray) -> np.ndarray:
        seen = task.decode(observation)
        most = peak_torque_input(NOMINAL, max(seen.speed_rad_s, 1.0))
        return task.encode(np.clip(seen.error_rad_s, -2 * most, most))

    gentle, rough = collect(env, drive, episodes, seed, 0.15), collect(env, drive, episodes, seed + 10, 0.6)
    return gentle + rough + collect(env, None, episodes, seed + 20)


def _free_motor(testing: bool, folder: Path) -> list[Trace]:
    return _motor(testing, folder, load_rad_s2=0)


def _shaft(testing: bool, folder: Path) -> list[Trace]:
    """Many different drives, in steps of the controller's model. Each row has the mean command since the last."""
    env = gym.make("DCMotor-Shaft-v0")
    task, (command,) = task_of(env), DRIVE_INPUTS

    def drive(observation: np.ndarray) -> np.ndarray:
        return task.encode(np.clip(8 * task.decode(observation).error_in_100_ms_rad_s, -110, 110))

    return [
        {
            **rows_of(trace, slice(None, None, STRIDE)),
            command: np.append(0.0, trace[command][1:].reshape(-1, STRIDE).mean(axis=1)),
        }
        for trace in collect(env, drive, 12 if testing else 80, _first_seed(testing), 0.15)
    ]


def _charging(testing: bool, folder: Path) -> list[Trace]:
    scenario = {"soc": (0.05, 0.5), "final_voltage_v": (3.8, 4.2)}
    env = gym.make("BattCharge-SDRE-v0", randomize=False, scenario=scenario)
    task, seed, episodes = task_of(env), _first_seed(testing), 4 if testing else 8

    def track(observation: np.ndarray) -> np.ndarray:
        seen = task.decode(observation)
        return task.encode(0.8 * seen.current_a + 5 * seen.error_v)

    gentle, rough = collect(env, track, episodes, seed, 0.1), collect(env, track, episodes, seed + 10, 0.5)
    return gentle + rough + collect(env, None, episodes // 2, seed + 20)


def _saft(testing: bool, folder: Path) -> list[Trace]:
    scenario = {"soc": (0.0, 0.3), "target_soc": 0.97, "ambient_c": (0, 38)}
    env = gym.make("BattCharge-MPC-v0", randomize=False, scenario=scenario)
    seed, episodes = _first_seed(testing), 10 if testing else 40
    slow = collect(env, lambda observation: np.array([-0.5]), episodes, seed, 0.4)
    return slow + collect(env, None, episodes, seed + episodes)


def _follow(task: Task, rng: np.random.Generator, observation: np.ndarray) -> np.ndarray:
    seen = task.decode(observation)
    force_n = seen.road_load_n + MASS_KG * (seen.road_in_1_s_mps - 0.4 * seen.too_fast_mps)
    return task.encode(*(force_n, rng.uniform(0, MAX_COOLING_W))[: len(task.actions)])


def _vehicle(env_id: str, testing: bool, folder: Path) -> list[Trace]:
    rng, traces = np.random.default_rng(_first_seed(testing)), []
    for k in range(30 if testing else 150):  # many short trips, since mass and temperatures change only between them
        whole, time_s = standard_cycle("wltc3b" if testing else ("us06", "hwfet")[k % 2]), np.arange(101.0)
        speed_mps = whole.speed_mps[rng.integers(len(whole.time_s) - len(time_s)) :][: len(time_s)]
        grade = 0.1 * rng.random() * np.sin(time_s / rng.uniform(5, 20) + rng.uniform(0, 2 * np.pi))
        cycle = Cycle("hills", time_s, speed_mps * (1 if testing else rng.uniform(0.3, 1.15)) + 0.1, grade)
        mass_scale = rng.uniform(0.8, 1.2)
        warmth = {"temperature_c": (10, 40), "ambient_c": (-10, 55)} if "Thermal" in env_id else {}
        env = gym.make(env_id, cycle=cycle, scenario={"mass_scale": mass_scale, "soc": (0.35, 1.0), **warmth})
        task = task_of(env)
        (trace,) = collect(env, partial(_follow, task, rng), 1, _first_seed(testing) + k, explore=0.15)
        trace |= {
            "traction_n": np.fmax(trace["force_n"], 0),
            "brake_n": np.fmax(-trace["force_n"], 0),
            "grade": np.append(0.0, grade_at(task.config, task.table, trace["position_m"][:-1])),
            "per_kg": np.full_like(trace["time_s"], 1 / (MASS_KG * mass_scale)),
        }
        # A step in which the car stops follows another law, and the predictive controller never plans one.
        edges = [0, *np.flatnonzero(trace["speed_mps"] == 0), len(trace["time_s"])]
        traces += [rows_of(trace, slice(a, b)) for a, b in zip(edges, edges[1:], strict=False) if b - a > 5]
    return traces


_car, _pack = partial(_vehicle, "EVEnergy-Cycle-v0"), partial(_vehicle, "EVEnergy-Thermal-v0")
_CYCLES, _PULSES, _HILLS = "NEDC, FTP-75 and WLTC", "random and feedback inputs", "100 s stretches of a hilly WLTC"
_VOLTAGE, _WARMTH = (("current_a", "soc"), ("voltage_v",)), ("temperature_c",)
PROBLEMS = {
    "soc": Problem("SOC from noisy sensors", ESTIMATOR_INPUTS, ("soc",), _soc, "points", _CYCLES, FIRST_GUESS),
    "ocv": Problem("Open-circuit voltage", ("soc",), ("ocv_v",), _voltage, "mV", _CYCLES),
    "voltage": Problem("Voltage on drive cycles", *_VOLTAGE, _voltage, "mV", _CYCLES),
    "panasonic": Problem("Voltage, measured Panasonic", *_VOLTAGE, _panasonic, "mV", "the LA92 log", None, "3rc"),
    "charging": Problem("Voltage on charge", CELL_INPUTS, CELL_OUTPUTS, _charging, "mV", _PULSES),
    "saft": Problem("Temperature on charge", THERMAL_INPUTS, _WARMTH, _saft, "K", "random charges"),
    "a123": Problem("Temperature, measured A123", THERMAL_INPUTS[:2], _WARMTH, _a123, "K", "the 3C log", None, "a123"),
    "motor": Problem("Motor speed under load", MOTOR_INPUTS, MOTOR_OUTPUTS, _motor, "rad/s", _PULSES),
    "free-motor": Problem("Motor speed without load", MOTOR_INPUTS[:1], MOTOR_OUTPUTS, _free_motor, "rad/s", _PULSES),
    "shaft": Problem("Motor speed with an unknown shaft", DRIVE_INPUTS, DRIVE_OUTPUTS, _shaft, "rad/s", _PULSES),
    "car": Problem("Car speed", *vehicle_signals(False), _car, "m/s", _HILLS),
    "pack": Problem("Car's pack temperature", *vehicle_signals(True), _pack, "mK", _HILLS),
}
