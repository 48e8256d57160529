"""An ONNX graph as an agent. Like any policy, it takes the environment's observation and gives its action."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from battgym.agents._rescaling import rescaling_for
from battgym.agents.agent import Agent
from battgym.envs.task import Task
from battgym.errors import InputError, require_extra
from battgym.players._foreign import check_origin, origin_of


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


def load_graph(file: Path, task: Task) -> Graph:
    if origin := origin_of(file):
        check_origin(file, origin, task)
    return (ExportedGraph if origin else Graph)(file, task)


def weights_beside(file: Path) -> bytes:
    """Large tensors may lie in other files, as torch's do. Each such tensor names its file under the key "location"."""
    content, names = file.read_bytes(), set()
    for found in re.finditer(rb"\x0a\x08location\x12([\x80-\xff]*[\x00-\x7f])", content):
        size = sum((byte & 127) << 7 * k for k, byte in enumerate(found[1]))
        names.add(content[found.end() : found.end() + size].decode(errors="replace"))
    return b"".join(path.read_bytes() for name in sorted(names) if (path := file.parent / name).is_file())


def _dtype(port: Any) -> type:
    return np.float64 if "double" in port.type else np.float32
