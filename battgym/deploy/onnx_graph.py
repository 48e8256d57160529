"""A plain network as an ONNX graph, on the environment's scaled observations and actions."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from battgym import __version__
from battgym.agents._gated_policy import GatedPolicy
from battgym.agents._rescaling import Affine
from battgym.agents.agent import Idle
from battgym.agents.policy import HistoryPolicy, Policy, RecurrentPolicy, described
from battgym.deploy.controller import Controller

_OPSET, _IR_VERSION = 17, 8
_DOC = (
    "observation and action are scaled so that the ends in the metadata's `scaling` are -1 and 1. Begin an episode "
    "with a memory of zeros, and then pass next_memory back. An observation that is not finite gives the idle action."
)


class _Builder:
    """Values are tensors' names. Numbers and arrays become constants. Each tensor has a row for each episode."""

    def __init__(self, onnx: Any) -> None:
        self.onnx = onnx
        self.nodes: list[Any] = []
        self.constants: list[Any] = []

    def __call__(self, operator: str, *given: Any, name: str = "", **attributes: Any) -> str:
        name = name or f"{operator.lower()}_{len(self.nodes)}"
        inputs = [each if isinstance(each, str) else self._constant(each, np.float32) for each in given]
        self.nodes.append(self.onnx.helper.make_node(operator, inputs, [name], **attributes))
        return name

    def _constant(self, value: Any, dtype: type) -> str:
        self.constants.append(self.onnx.numpy_helper.from_array(np.array(value, dtype), f"c{len(self.constants)}"))
        return self.constants[-1].name

    def columns(self, x: str, places: Any) -> str:
        return self("Gather", x, self._constant(list(places), np.int64), axis=1)

    def joined(self, *parts: str) -> str:
        return self("Concat", *parts, axis=1)

    def ones(self, x: str) -> str:
        return self("Add", self("Mul", self.columns(x, [0]), 0), 1)

    def squash(self, x: str) -> str:
        return self("Div", x, self("Sqrt", self("Add", self("Mul", x, x), 1)))

    def sigmoid(self, x: str) -> str:
        power = self("Sub", 1, self("Mul", self("Clip", x, -20, 20), 1 / 256))
        for _ in range(8):
            power = self("Mul", power, power)
        return self("Reciprocal", self("Add", power, 1))

    def silu(self, x: str) -> str:
        return self("Mul", x, self.sigmoid(x))

    def affine(self, change: Affine, x: str) -> str:
        return self("Clip", self("Add", self("Mul", x, change.gain), change.shift), -change.most, change.most)

    def follow(self, old: str, new: str, rate: Any) -> str:
        return self("Add", old, self("Mul", self("Sub", new, old), rate))


Step = tuple[str, str | None, int]  # the action, the next memory, and that memory's size


def _perceptron(g: _Builder, policy: Policy, x: str) -> Step:
    for (weight, bias), name in zip(policy.layers, policy.activations, strict=True):
        x = g("Add", g("MatMul", x, weight), bias)
        x = g.squash(x) if name == "Squash" else g({"ReLU": "Relu"}.get(name, name), x)
    return x, None, 0


def _with_history(g: _Builder, policy: HistoryPolicy, x: str) -> Step:
    """Its memory is whether it has begun, and the averages."""
    rates = policy.past.rates
    size = len(policy.layers[0][0]) // (1 + len(rates)) * len(rates)
    now = g.joined(*[x] * len(rates))
    averages = g.follow(now, g.columns("memory", range(1, 1 + size)), g.columns("memory", [0]))
    action = _perceptron(g, policy, g.joined(x, g("Sub", averages, now)))[0]
    return action, g.joined(g.ones(x), g.follow(averages, now, np.repeat(rates, size // len(rates)))), 1 + size


def _recurrent(g: _Builder, policy: RecurrentPolicy, x: str) -> Step:
    net, size = policy.network, len(policy.network.rates)
    into_units, into_actions = net.split(policy.weights)
    sources = g.joined(g.ones(x), g.columns(x, net.inputs), *["memory"] * bool(size))
    units = g.squash(g("MatMul", sources, into_units.T))
    action = g("MatMul", g.joined(sources, units), into_actions.T)
    return action, g.follow("memory", g.columns(units, range(size)), net.rates) if size else None, size


def _gated(g: _Builder, policy: GatedPolicy, observed: str) -> Step:
    (encoder, cell, mix, out), (gain, most) = (each.T for each in policy.weights), policy.input_scaling
    h, n, size = policy.shape.memory, policy.shape.observed, len(policy.shape.new_state(1))
    old, last, has_last, last_action = (
        g.columns("memory", range(*ends)) for ends in ((0, h), (h, h + n), (h + n, h + n + 1), (h + n + 1, size))
    )
    change = g("Mul", g.squash(g("Mul", g("Mul", g("Sub", observed, last), gain / most), has_last)), most)
    x = g.joined(g("Mul", g.squash(g("Mul", observed, 0.5)), 2), change, last_action, g.ones(observed))
    e = g.silu(g("MatMul", g.joined(old, x), encoder))
    gate, candidate = (g("MatMul", g.joined(old, x, e), each) for each in np.hsplit(cell, 2))
    new = g.follow(old, g.squash(candidate), g.sigmoid(gate))
    m = g.silu(g("MatMul", g.joined(x, e, new), mix))
    action = g.squash(g("MatMul", g.joined(x, e, new, m) if policy.shape.reads_all else m, out))
    return action, g.joined(new, observed, g.ones(observed), g("Sub", action, policy.idle)), size


GRAPHS: dict[type, Callable[[_Builder, Any, str], Step]] = {
    Policy: _perceptron,
    HistoryPolicy: _with_history,
    RecurrentPolicy: _recurrent,
    GatedPolicy: _gated,
}


def onnx_file(controller: Controller) -> bytes:
    import onnx

    def port(name: str, size: int) -> Any:
        return onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["episodes", size])

    task, g = controller.task, _Builder(onnx)
    is_unsound = g("IsNaN", g("MatMul", g("Mul", "observation", 0), np.ones((len(task.observations), 1))))
    rescaling = controller.agent._rescaling
    observed = g.affine(rescaling.observation, "observation") if rescaling else "observation"
    action, memory, size = GRAPHS[type(controller.agent)](g, controller.agent, observed)
    action = g("Clip", action, -1, 1)
    g(
        "Where",
        is_unsound,
        Idle(task).action,
        g.affine(rescaling.action, action) if rescaling else action,
        name="action",
    )
    inputs, outputs = [port("observation", len(task.observations))], [port("action", len(task.actions))]
    if memory:
        g("Where", is_unsound, "memory", memory, name="next_memory")
        inputs, outputs = [*inputs, port("memory", size)], [*outputs, port("next_memory", size)]
    model = onnx.helper.make_model(
        onnx.helper.make_graph(g.nodes, "controller", inputs, outputs, g.constants),
        opset_imports=[onnx.helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="battgym",
        producer_version=__version__,
        doc_string=_DOC,
    )
    about = {
        "origin": controller.mark,
        "cell": controller.cell,
        "scaling": json.dumps(described(task)["scaling"]),
    }
    onnx.helper.set_model_props(model, about)
    onnx.checker.check_model(model, full_check=True)
    return model.SerializeToString()
