"""A trained policy as plain arrays, which runs without torch."""

from collections.abc import Sequence
from copy import copy
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Self

import numpy as np

from battgym.agents._rescaling import Rescaling, rescaling_for
from battgym.agents.agent import Agent
from battgym.envs.network import Network, Past, squash
from battgym.envs.task import Task
from battgym.errors import InputError, warn_of_score
from battgym.files import PathLike, read_arrays, write_arrays

POLICY_FILE, MODEL_FILE, RECORD_FILE = "policy.npz", "model.zip", "training.json"  # in a training folder
OTHER_PLANT = (
    "the policy was trained on another cell, cycle or setting of the task, and may break its limits: train one on "
    "this, with battgym train --set"
)
SAW_TEST_DATA = "the policy was trained on the recordings that are held out for scoring"
_KINDS = {"gated": "battgym.agents._gated_policy:GatedPolicy", "shield": "battgym.agents.shield:Shield"}
_ACTIVATIONS: dict[str, Any] = {
    "Tanh": np.tanh,
    "ReLU": lambda x: np.maximum(x, 0),
    "Identity": lambda x: x,
    "Squash": squash,
}


class Policy(Agent):
    """A multilayer perceptron from observation to action. `about` tells how it was trained."""

    _rescaling: Rescaling | None = None
    _is_shipped = False

    def __init__(
        self, layers: Sequence[tuple[np.ndarray, np.ndarray]], activations: Sequence[str], about: dict[str, Any]
    ) -> None:
        self.layers, self.activations, self.about = list(layers), list(activations), about

    def act(self, observation: np.ndarray) -> np.ndarray:
        """The action for one observation, or for each row of many."""
        x, rescaling = np.asarray(observation, dtype=np.float32), self._rescaling
        action = np.minimum(np.maximum(self.forward(rescaling.observation(x) if rescaling else x), -1), 1)
        return rescaling.action(action) if rescaling else action

    def scaled_for(self, task: Task) -> Self:
        """This policy for the observations and actions of `task`, whose scaling may differ with the cell."""
        rescaling = rescaling_for(self.about.get("scaling"), task)
        if rescaling is None and self._rescaling is None:
            return self
        scaled = copy(self)
        scaled._rescaling, scaled.task = rescaling, task
        return scaled

    def act_on_all(self, observations: np.ndarray) -> np.ndarray:
        return self.act(observations)

    def keep(self, running: np.ndarray) -> None:
        """In a batch, forget the episodes that have ended."""

    def forward(self, x: np.ndarray) -> np.ndarray:
        for (weight, bias), activation in zip(self.layers, self.activations, strict=True):
            x = _ACTIVATIONS[activation](x @ weight + bias)
        return x

    def predict(
        self, observation: np.ndarray, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        if self.remembers and np.ndim(observation) == 1 and hasattr(self, "task"):
            self.see(observation)
        return super().predict(observation, state, episode_start, deterministic)

    def check_fits(self, task: Task) -> None:
        """Refuse another task, and warn of another cell or cycle."""
        if self.about["env_id"] != task.env_id:
            raise InputError(f"this policy was made for {self.about['env_id']}, not for {task.env_id}")
        trained = [ends for side in self.about.get("scaling", {}).values() for ends in side.values()]
        given = [[signal.low, signal.high] for signal in (*task.observations, *task.actions)]
        if trained and len(trained) != len(given):
            raise InputError(
                f"this policy was trained on {task.env_id} with other observations: train one with these keywords"
            )
        if not is_same_plant(self.about, task) or (trained and not np.allclose(trained, given)):
            warn_of_score(OTHER_PLANT)
        if self.about.get("saw_test_data"):
            warn_of_score(SAW_TEST_DATA)

    def save(self, path: PathLike) -> None:
        """Write an .npz file that `load_policy` opens."""
        arrays, memory = self.contents()
        # The oldest version that can hold it, so that older releases read all that they can play.
        version = 3 if "policy" in memory else 2 if memory or "Squash" in self.activations else 1
        write_arrays(path, "policy", version, arrays, activations=self.activations, about=self.about, **memory)

    def contents(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Its arrays, and what describes its memory."""
        arrays = {}
        for k, (weight, bias) in enumerate(self.layers):
            arrays[f"weight_{k}"], arrays[f"bias_{k}"] = weight, bias
        return arrays, {}


class HistoryPolicy(Policy):
    """A perceptron that also sees running averages of the past observations, one for each of `rates`."""

    def __init__(self, plain: Policy, rates: Sequence[float]) -> None:
        super().__init__(plain.layers, plain.activations, plain.about)
        self.past = Past(rates)

    def reset(self) -> None:
        self.past.forget()

    def keep(self, running: np.ndarray) -> None:
        self.past.averages = [each[running] for each in self.past.averages or ()]

    def forward(self, x: np.ndarray) -> np.ndarray:
        return super().forward(self.past.beside(x))

    def contents(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        return super().contents()[0], {"past_rates": self.past.rates}


class RecurrentPolicy(Policy):
    """A `Network` with its weights, as es makes them."""

    def __init__(self, network: Network, weights: np.ndarray, about: dict[str, Any]) -> None:
        super().__init__([], [], about)
        self.network, self.weights = network, weights
        self.reset()

    def reset(self) -> None:
        self.memory = np.zeros(len(self.network.rates), np.float32)

    def keep(self, running: np.ndarray) -> None:
        self.memory = self.memory[running]

    def forward(self, x: np.ndarray) -> np.ndarray:
        memory = self.memory if x.ndim == self.memory.ndim else np.tile(self.memory, (len(x), 1))
        action, self.memory = self.network.step(self.weights, x, memory)
        return action

    def contents(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        return {"weights": self.weights}, {"network": self.network._asdict()}


def load_policy(path: PathLike, task: Task | None = None) -> Policy:
    """Open a policy file or a training folder, and check that it was trained for `task`."""
    path = Path(path) / POLICY_FILE if Path(path).is_dir() else path
    arrays, meta = read_arrays(path, "policy", 3)
    try:
        policy, trained_on = _from_contents(arrays, meta), meta["about"]["env_id"]
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"{path} is a damaged policy file ({type(error).__name__}: {error})") from error
    if task is not None:
        if trained_on != task.env_id:
            raise InputError(f"{path} was trained on {trained_on}, not on {task.env_id}")
        policy.check_fits(task)
        policy = policy.scaled_for(task)
        policy.task = task
    return policy


def _from_contents(arrays: dict[str, np.ndarray], meta: dict[str, Any]) -> Policy:
    layers = [(arrays[f"weight_{k}"], arrays[f"bias_{k}"]) for k in range(len(meta["activations"]))]
    policy = Policy(layers, meta["activations"], meta["about"])
    if "policy" in meta:
        policy = resolve_name(_KINDS[meta["policy"]]).from_contents(arrays, meta)
    elif "past_rates" in meta:
        policy = HistoryPolicy(policy, meta["past_rates"])
    elif shape := meta.get("network"):
        network = Network(tuple(shape["inputs"]), shape["units"], tuple(shape["rates"]), shape["actions"])
        policy = RecurrentPolicy(network, arrays["weights"], meta["about"])
    if not all(np.isfinite(each).all() for each in arrays.values()):
        raise ValueError("a weight is not finite")
    if (scaling := meta["about"].get("scaling")) and "policy" not in meta:  # those check their shapes without compiling
        policy.act(np.zeros(len(scaling["observation"]))).reshape(len(scaling["action"]))
        policy.reset()
    return policy


def described(task: Task) -> dict[str, Any]:
    """What a policy keeps of its task: the physical values that ±1 stand for, and which cell or cycle it had."""
    scaling = {
        side: {signal.name: [float(signal.low), float(signal.high)] for signal in signals}
        for side, signals in (("observation", task.observations), ("action", task.actions))
    }
    about = {"env_id": task.env_id, "scaling": scaling, "plants": {type(task).__name__: task.plant_digest}}
    about |= {} if task.is_built_in else {"task": f"{type(task).__module__}:{type(task).__qualname__}"}
    return about | ({"saw_test_data": True} if task.shows_test_data else {})


def is_same_plant(about: dict[str, Any], task: Task) -> bool:
    """As `described` recorded it. A stand-in for the plant counts, since playing across the two is what it is for."""
    recorded = about.get("plants", {}).get(type(task).__name__)
    return recorded is None or task.had_digest(recorded)
