"""An ONNX graph as an agent. Like any policy, it takes the environment's observation and gives its action."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from battgym.baselines._rescaling import rescaling_for
from battgym.baselines.agent import Agent
from battgym.benchmark.players.foreign import origin_of
from battgym.envs.task import Task
from battgym.errors import InputError, require_extra


class Graph(Agent):
    """The first input and output are these two. A further input is a memory, which the output in its place renews."""

    def __init__(self, file: Path, task: Task) -> None:
        require_extra("onnx", "onnxruntime", file.name)
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 4
        try:
            self.session = onnxruntime.InferenceSession(str(file), options, providers=["CPUExecutionProvider"])
        except Exception as error:
            raise InputError(f"cannot load {file.name} as an ONNX model: {error}") from error
        self.name, self.task, self.inputs = file.name, task, self.session.get_inputs()
        if not 0 < len(self.inputs) <= len(self.session.get_outputs()):
            raise InputError(f"{file.name} needs an input for the observation, and an output for each of its inputs")
        scaling = self.session.get_modelmeta().custom_metadata_map.get("scaling") if origin_of(file) else None
        self.rescaling = rescaling_for(scaling and json.loads(scaling), task)
        self.reset()

    def reset(self) -> None:
        self.memories: list[np.ndarray] | None = None

    def act(self, observation: np.ndarray) -> np.ndarray:
        return self._step(np.asarray(observation)[None])[0]

    def _step(self, observations: np.ndarray) -> np.ndarray:
        count, wanted = len(observations), len(self.task.actions)
        if self.rescaling:
            observations = self.rescaling.observation(observations)
        if self.memories is None:
            self.memories = [np.zeros([n if isinstance(n, int) else count for n in e.shape]) for e in self.inputs[1:]]
        given = [observations[0] if len(self.inputs[0].shape) == 1 else observations, *self.memories]
        feed: dict[str, Any] = {
            each.name: np.asarray(value, _dtype(each)) for each, value in zip(self.inputs, given, strict=True)
        }
        try:
            actions, *self.memories = self.session.run(None, feed)[: len(given)]
        except Exception as error:
            raise InputError(f"{self.name} failed on an observation of {self.task.env_id}: {error}") from error
        if np.size(actions) != count * wanted:
            raise InputError(f"the first output of {self.name} must hold {wanted} action(s), not {np.shape(actions)}")
        actions = np.reshape(actions, (count, wanted))
        return self.rescaling.action(actions) if self.rescaling else actions


class ExportedGraph(Graph):
    """Ours have the episodes along each first axis, so they play in batches."""

    def act(self, observation: np.ndarray) -> np.ndarray:
        return super().act(observation)

    def act_on_all(self, observations: np.ndarray) -> np.ndarray:
        return self._step(observations)

    def keep(self, running: np.ndarray) -> None:
        self.memories = [each[running] for each in self.memories or ()]


def _dtype(port: Any) -> type:
    return np.float64 if "double" in port.type else np.float32
