"""Fit narx-mpc's soft sensor of the anode's potential to the fleet, and write it into the package.

python baselines/train_soft_sensor.py

The currents must not depend on the hidden cell. Under a controller that knows it, the potential is always near zero,
and that is all that a network would learn. So they come first from the table of `multistage`, and then from narx-mpc
on the network so far, which seeks out that network's errors. Both are randomly scaled.
"""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

import battgym
from battgym.agents.seeds import first_training_episode
from battgym.baselines.charge_plating.soft_sensor import INPUTS, MODEL_FILE, OUTPUTS, READINGS, NarxMpc, squashed
from battgym.envs.task import Trace
from battgym.surrogates import Narx, collect
from battgym.tasks.charge_plating import Plating

LONGEST = 300  # steps that are kept of an episode
ENV, RNG = gym.make(Plating.env_id), np.random.default_rng(0)


class Jumpy(battgym.Agent):
    """A new agent for each episode, times a factor that jumps now and then. Some episodes open with a burst."""

    def __init__(self, make: Callable[[], battgym.Agent], bursts: float) -> None:
        self.make, self.bursts = make, bursts

    def reset(self) -> None:
        self.agent, self.factor, self.jumpiness = self.make(), 1.0, RNG.uniform(0, 0.2)
        self.burst = [RNG.uniform(-0.2, 1, 1)] * (RNG.integers(1, 12) * (RNG.random() < self.bursts))

    def act(self, observation: np.ndarray) -> np.ndarray:
        if RNG.random() < 0.15:
            self.factor = np.exp(RNG.normal(0, self.jumpiness))
        action = self.factor * (self.agent.act(observation) + 1) - 1
        return self.burst.pop() if self.burst else action


def scaled_table() -> battgym.Agent:
    rates_c = battgym.make_agent("multistage", ENV).rates_c * np.linspace(*RNG.uniform(0.9, 1.5, 2), 4)
    return battgym.make_agent("multistage", ENV, rates_c=rates_c)


def sensor_trace(trace: Trace) -> Trace:
    rows_before = np.maximum(np.arange(len(trace["time_s"])) - 1, 0)
    earlier = {f"earlier_{name}": trace[f"observed_{name}"][rows_before] for name in READINGS}
    # A run starts from the same guess in training as in use.
    output = np.insert(squashed(trace["anode_v"][1:]), 0, squashed(np.inf))
    whole = {"time_s": trace["time_s"], "current_a": trace["current_a"], **earlier, OUTPUTS[0]: output}
    return {name: values[:LONGEST] for name, values in whole.items()}


def gather(agent: Jumpy, episodes: int, part: int, **keywords: Any) -> list[Trace]:
    env = gym.make(Plating.env_id, **keywords)
    return [sensor_trace(each) for each in collect(env, agent, episodes, first_training_episode(part))]


def fit(traces: list[Trace], iterations: int) -> Narx:
    settings = {"delays": 2, "hidden": 18, "horizon": LONGEST, "weight_decay": 1e-6}
    return Narx.fit(traces, INPUTS, OUTPUTS, open_loop_iterations=0, closed_loop_iterations=iterations, **settings)


def on_network(model: Narx) -> Jumpy:
    return Jumpy(lambda: NarxMpc(ENV.unwrapped.task, RNG.uniform(0, 0.02), model=model), 0.1)


def main() -> None:
    # A cold and nearly empty cell is rare in the fleet, and is where a network errs most.
    hard = {"soc": (0.05, 0.12), "ambient_c": (0, 20)}
    table = Jumpy(scaled_table, 0.5)
    traces = gather(table, 80, 0) + gather(table, 30, 1, scenario=hard)
    rider = on_network(fit(traces, 25))
    model = fit(traces + gather(rider, 150, 2) + gather(rider, 50, 3, scenario=hard), 80)
    model.save(MODEL_FILE)
    held_out = gather(on_network(model), 60, 4)
    true_v = np.concatenate([each[OUTPUTS[0]] for each in held_out])
    error_v = np.concatenate([model.simulate(each)[OUTPUTS[0]] for each in held_out]) - true_v
    near_mv = 1e3 * error_v[np.abs(true_v) < 0.02]
    print(
        f"Held out, within 20 mV of zero: {np.sqrt(np.mean(near_mv**2)):.1f} mV RMS, at most {near_mv.max():.1f} high"
    )


if __name__ == "__main__":
    main()
