"""Each kind of controller as a part of a C file. All work on observations and actions that are scaled to ±1."""

from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from battgym.agents import shield as shields
from battgym.agents._gated_policy import GatedPolicy
from battgym.agents.policy import HistoryPolicy, Policy, RecurrentPolicy
from battgym.baselines.charge_plating.charger import GuardedCharger
from battgym.baselines.charge_plating.protocols import CcCv, Multistage
from battgym.baselines.ev_follow.agents import Acc
from battgym.baselines.motor_shaft.cascade import Pi
from battgym.baselines.motor_speed.agents import SpeedPid
from battgym.deploy._tracing import as_symbols, symbol, traced
from battgym.deploy.c_text import array, comment, defined, entries, snippet

_ACTIVATIONS = {"Tanh": "tanhf({})", "ReLU": "fmaxf({}, 0.0f)", "Identity": "{}", "Squash": "squash({})"}


class Part(NamedTuple):
    """`code` defines `decide(state, scaled, action)` or, for a shield, `guard(state, scaled, action)`."""

    kind: str  # in words
    state: dict[str, int]  # its floats by name, with the length of each array or 0
    helpers: Sequence[str]  # snippets, which parts may share
    code: str
    network: str = ""  # the name of its gated network, which must be told each action that is taken


def _loop(count: int | str, *statements: str) -> list[str]:
    head, body = f"for (int k = 0; k < {count}; k++)", [f"    {each}" for each in statements]
    return [head, *body] if len(body) == 1 else [f"{head} {{", *body, "}"]


def function(head: str, lines: Sequence[str]) -> str:
    return f"\nstatic void {head}\n{{\n" + "".join(f"    {line}".rstrip() + "\n" for line in lines) + "}\n"


def _decide(lines: Sequence[str]) -> str:
    return function("decide(controller_state *state, const float *scaled, float *action)", lines)


def _perceptron(policy: Policy) -> Part:
    rates = policy.past.rates if isinstance(policy, HistoryPolicy) else []
    observed, data, lines, source = len(policy.layers[0][0]) // (1 + len(rates)), "", ["(void)state;"], "scaled"
    if rates:
        data, source = array("RATES", rates), "inputs"
        lines = [
            "/* Beside the observation stand its running averages, each less the observation itself. */",
            f"float inputs[{observed * (1 + len(rates))}];",
            *_loop(observed, "inputs[k] = scaled[k];"),
            *_loop(
                observed * len(rates),
                f"const float now = scaled[k % {observed}];",
                "const float average = state->has_begun != 0.0f ? state->averages[k] : now;",
                f"inputs[{observed} + k] = average - now;",
                f"state->averages[k] = average + RATES[k / {observed}] * (now - average);",
            ),
            "state->has_begun = 1.0f;",
        ]
    for k, ((weight, bias), activation) in enumerate(zip(policy.layers, policy.activations, strict=True)):
        data += array(f"WEIGHTS_{k}", weight.T) + array(f"BIASES_{k}", bias)
        out = "action" if k == len(policy.layers) - 1 else f"layer_{k}"
        lines += [
            "",
            *[f"float {out}[{len(bias)}];"] * (out != "action"),
            f"multiply(WEIGHTS_{k}, {len(bias)}, {len(weight)}, {source}, {out});",
            *_loop(len(bias), f"{out}[k] = {_ACTIVATIONS[activation].format(f'{out}[k] + BIASES_{k}[k]')};"),
        ]
        source = out
    state = {"has_begun": 0, "averages": observed * len(rates)} if rates else {}
    helpers = ["multiply", *["squash"] * ("Squash" in policy.activations)]
    return Part("a multilayer perceptron", state, helpers, data + _decide(lines))


def _recurrent(policy: RecurrentPolicy) -> Part:
    net, memory = policy.network, len(policy.network.rates)
    into_units, into_actions = net.split(policy.weights)
    at_memory = 1 + len(net.inputs)
    data = array("INTO_ACTIONS", into_actions)
    lines = [
        "/* The signals are a constant 1, the chosen observations, the memory, and the units. */",
        f"float signals[{net.sources + net.units}] = {{1.0f, {', '.join(f'scaled[{k}]' for k in net.inputs)}}};",
        *(_loop(memory, f"signals[{at_memory} + k] = state->memory[k];") if memory else ["(void)state;"]),
    ]
    if net.units:
        data += array("INTO_UNITS", into_units)
        lines += [
            f"float *units = signals + {net.sources};",
            f"multiply(INTO_UNITS, {net.units}, {net.sources}, signals, units);",
            *_loop(net.units, "units[k] = squash(units[k]);"),
        ]
    lines += [f"multiply(INTO_ACTIONS, {net.actions}, {net.sources + net.units}, signals, action);"]
    if memory:
        data += array("RATES", net.rates)
        lines += _loop(memory, "state->memory[k] += RATES[k] * (units[k] - state->memory[k]);")
    helpers = ["multiply", *["squash"] * bool(net.units)]
    return Part("a small recurrent network", {"memory": memory} if memory else {}, helpers, data + _decide(lines))


def _network(policy: GatedPolicy, name: str, kind: str, code: str) -> Part:
    shape, names = policy.shape, [f"{name}_{each}" for each in ("ENCODER", "CELL", "MIX", "OUT")]
    sizes = shape.memory, shape.width, shape.outputs, policy.weights[3].shape[1]
    fields = ", ".join([*names, *map(str, sizes), *(f"{each!r}f" for each in policy.input_scaling)])
    data = "".join(map(array, names, policy.weights)) + f"static const gated_network {name} = {{\n    {fields}\n}};\n"
    return Part(kind, {name.lower(): len(shape.new_state(1))}, ["multiply", "squash", "gated"], data + code, name)


def _gated(policy: GatedPolicy) -> Part:
    lines = ["gated_step(&POLICY, state->policy, scaled, action);"]
    lines += _loop("CONTROLLER_ACTIONS", "action[k] = squash(action[k]);")
    return _network(policy, "POLICY", "a gated recurrent network", _decide(lines))


def shield_part(shield: shields.Shield, more_margin: float) -> Part:
    search = {"FIRST_STRIDE": shields.FIRST_STRIDE, "CHORDS": shields.CHORDS, "CLOSE": shields.CLOSE}
    code = defined(SHIELD_UNITS=shield.shape.outputs, LIMITS=len(shield.margins), EVEN=shields.EVEN, **search)
    code += array("SHIELD_BY_ACTION", shield.head[0]) + array("SHIELD_INTO_ROOMS", shield.head[1])
    code += array("MARGINS", shield.margins + more_margin) + array("FALLBACKS", shield.fallbacks)
    code += array("LOG_SPREADS", shields.LOG_SPREADS) + array("NEARBY", shields.NEARBY)
    kind = f"a learned shield of {', '.join(shield.guarded.limits)}"
    return _network(shield, "SHIELD", kind, f"{code}\n{snippet('shield')}")


def _charger(agent: GuardedCharger, name: str, kind: str, table: str, *more_state: str) -> Part:
    names = ("held_v", "a_per_v", "held_c", "heat_gain", "tracking", "k_per_a2")
    loops = {each.upper(): float(getattr(agent, each)) for each in names}
    code = f"{defined(CAPACITY_AH=float(agent.task.design.capacity_ah), **loops)}{table}\n{snippet(name)}\n"
    state = dict.fromkeys(("has_begun", "temperature_c", "drift_k", *more_state), 0)
    return Part(kind, state, [], code + snippet("charger"))


def _cccv(agent: CcCv) -> Part:
    table = array("TEMPERATURES_C", agent.TEMPERATURES_C) + array("LOG_RATES", agent.log_rates)
    return _charger(agent, "cccv", "a CC-CV charger", table)


def _multistage(agent: Multistage) -> Part:
    rows, columns = np.shape(agent.coefficients)
    table = defined(LOW_V=float(agent.voltage.low), HIGH_V=float(agent.voltage.high), ROWS=rows, COLUMNS=columns)
    table += defined(LEAST_SHARE=agent.VOLTAGE_SHARES[0], COLDEST_C=agent.COLDEST_C, HOTTEST_C=agent.TEMPERATURES_C[-1])
    table += array("COEFFICIENTS", agent.coefficients)
    return _charger(agent, "multistage", "a multistage charger", table, "highest_v")


def _equations(kind: str, agent: Pi | SpeedPid | Acc) -> Part:
    """A plain controller, whose own Python is run on symbols."""
    task, names = agent.task, entries("OBSERVED", agent.task.observations)[0]
    reading = type(task.decode(np.zeros(len(names))))(*(symbol(f"seen[{name}]") for name in names))

    def step(agent: Pi | SpeedPid | Acc, is_first: bool) -> dict[str, Any]:
        if isinstance(agent, Pi):
            (agent.begin if is_first else agent.learn)(reading)
            agent.memory = SimpleNamespace(**{name: as_symbols(each) for name, each in vars(agent.memory).items()})
        physical = agent.physical_actions(reading) if isinstance(agent, Pi) else agent.physical_action(reading)
        return {"action[0]": (physical - symbol("ACTION_MIDDLE[0]")) / symbol("ACTION_HALF[0]")}

    agent.reset()
    state, lines = traced(agent, step, "")
    seen = _loop("CONTROLLER_OBSERVATIONS", "seen[k] = OBSERVATION_MIDDLE[k] + OBSERVATION_HALF[k] * scaled[k];")
    about = f"The equations of {type(agent).__module__}.{type(agent).__name__}, with its gains filled in."
    return Part(
        kind, state, [], comment([about]) + _decide(["float seen[CONTROLLER_OBSERVATIONS];", *seen, *lines])[1:]
    )


# By exact class, since a subclass may decide otherwise.
PARTS: dict[type, Callable[[Any], Part]] = {
    Policy: _perceptron,
    HistoryPolicy: _perceptron,
    RecurrentPolicy: _recurrent,
    GatedPolicy: _gated,
    CcCv: _cccv,
    Multistage: _multistage,
    Pi: partial(_equations, "a PI speed loop with a ramp, a notch and a slew limit"),
    SpeedPid: partial(_equations, "a PID speed loop with a governor"),
    Acc: partial(_equations, "an adaptive cruise control"),
}
