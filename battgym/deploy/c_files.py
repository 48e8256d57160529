"""controller.h and controller.c."""

from collections.abc import Sequence

import numpy as np

from battgym import __version__
from battgym.agents._gated_policy import GatedPolicy
from battgym.agents._rescaling import Affine, Rescaling
from battgym.agents.agent import Idle
from battgym.agents.shield import GUARD_MARGIN
from battgym.deploy.c_parts import PARTS, Part, function, shield_part
from battgym.deploy.c_text import array, comment, defined, identifier, inert, number, snippet
from battgym.deploy.controller import Controller
from battgym.envs.batch import started
from battgym.envs.task import OBSERVATION_LIMIT, Signal, Task

WRITTEN_BY = "Written by battgym export"
# By a name's ending. The longest that fits counts.
_UNITS = {
    **{"v": "V", "a": "A", "c": "degC", "k": "K", "ah": "Ah", "s": "s", "m": "m", "n": "N", "w": "W", "nm": "N m"},
    **{"mps": "m/s", "mps2": "m/s^2", "rad_s": "rad/s", "rad_s2": "rad/s^2", "v_per_s": "V/s", "a_per_s": "A/s"},
    **{"min_per_k": "min/K", "soc": "a share", "share": "a share", "progress": "a share", "missing": "a share"},
}
_INTERFACE = """\
#ifdef __cplusplus
extern "C" {
#endif

size_t controller_state_size(void);

/* Call this before each episode. `state` points to a controller_state. */
void controller_reset(void *state);

/* Call this once in each step, and hold the action until the next. If any observation is NaN or infinite, the action
 * is the idle one, and that reading does not enter the memory. */
void controller_step(void *state, const float *observation, float *action);

#ifdef __cplusplus
}
#endif

#endif
"""


def c_files(controller: Controller) -> tuple[str, str]:
    """The header and the source."""
    agent, shield = controller.agent, controller.shield
    parts = [PARTS[type(agent)](agent)] if agent else []
    parts += [shield_part(shield, GUARD_MARGIN if agent else 0.0)] if shield else []
    return _header(controller, parts), _source(controller, parts)


def _header(controller: Controller, parts: Sequence[Part]) -> str:
    task, step_s = controller.task, _step_s(controller.task)
    counted = {each.name for each in task.variables if each.choices}  # whose range ends just short of its bound
    spans = {name: (low, high - (name in counted)) for name, (low, high) in task.ranges.items()}
    drawn = [f"  {name}: {low:g}" + f" to {high:g}" * (low < high) for name, (low, high) in spans.items()]
    about = [
        f"{WRITTEN_BY}, version {__version__}. Another export into this folder replaces it, unless edited.",
        "",
        f"Controller: {controller.name} ({' behind '.join(each.kind for each in parts)})",
        f"Task: {task.env_id}",
        *([f"Cell: {controller.cell}"] if controller.cell else []),
        *([f"Step: {step_s:g} s. It holds for no other, and the caller decides when an episode ends."] * (step_s > 0)),
        "",
        "It was made on a simulation, and proves nothing of a real plant: keep protections that do not depend on it.",
        *["The limits that it was made to keep:"] * bool(task.named_limits),
        *(f"  {each.name}: {each.doc}" for each in task.named_limits),
        *["The conditions that it was exported for:"] * bool(drawn),
        *drawn,
    ]
    fields = [f"    float {name}{f'[{size}]' * bool(size)};\n" for each in parts for name, size in each.state.items()]
    sizes = defined(CONTROLLER_OBSERVATIONS=len(task.observations), CONTROLLER_ACTIONS=len(task.actions))
    return (
        f"{comment(about)}#ifndef CONTROLLER_H\n#define CONTROLLER_H\n\n#include <stddef.h>\n\n"
        f"{defined(CONTROLLER_STEP_S=step_s) * (step_s > 0)}{sizes}\n"
        "/* The entries of `observation`, in physical units, with the range that each usually has. */\n"
        f"{_entries('OBSERVED', task.observations)}\n"
        "/* The entries of `action`, in physical units, with the range that each stays within. */\n"
        f"{_entries('ACTION', task.actions)}\n"
        "/* All that it remembers between two steps. */\n"
        f"typedef struct {{\n{''.join(fields) or '    char nothing;' + chr(10)}}} controller_state;\n\n{_INTERFACE}"
    )


def _entries(prefix: str, signals: Sequence[Signal]) -> str:
    names, lines = [identifier(each.name) for each in signals], []
    for k, (name, signal) in enumerate(zip(names, signals, strict=True)):
        ending = max((each for each in _UNITS if f"_{signal.name}".endswith(f"_{each}")), key=len, default=None)
        span = f"{signal.low:g} to {signal.high:g}" + (f" ({_UNITS[ending]})" if ending else "")
        is_taken = names.count(name) > 1 or name in ("MIDDLE", "HALF")
        lines.append(f"    {prefix}_{name}{f'_{k}' * is_taken} = {k}, /* {inert(f'{span}: {signal.doc}')} */\n")
    return f"enum {{\n{''.join(lines)}}};\n"


def _step_s(task: Task) -> float:
    batch, _ = started(task, [0])
    return float(f"{batch.step(Idle(task).action[None].astype(float))[1][0, 0]:.6g}")


def _source(controller: Controller, parts: Sequence[Part]) -> str:
    task, agent, shield = controller.task, controller.agent, controller.shield
    shapes = [each.shape for each in (agent, shield) if isinstance(each, GatedPolicy)]
    lows, highs = np.array([(each.low, each.high) for each in task.actions]).T
    scales = [
        "/* Inside, each observation and action is scaled: (value - middle) / half. */\n",
        *map(array, ("OBSERVATION_MIDDLE", "OBSERVATION_HALF"), task.observation_scale),
        *map(array, ("ACTION_MIDDLE", "ACTION_HALF"), task.action_scale),
        array("IDLE_ACTION", np.clip(0.0, lows, highs)),
        defined(MOST_SCALED=OBSERVATION_LIMIT),
    ]
    if shapes:
        scales += [array("IDLE", Idle(task).action)]
        scales += [defined(MOST_MEMORY=max(e.memory for e in shapes), MOST_WIDTH=max(e.width for e in shapes))]
    pieces = [
        f"/* {WRITTEN_BY}. controller.h says what this is, and how to call it. */\n{snippet('top')}",
        f"/* By this, battgym knows the task when it plays this file. */\n"
        f'const char controller_origin[] = "{inert(controller.mark)}";\n',
        "".join(scales),
        *map(snippet, dict.fromkeys(name for each in parts for name in each.helpers)),
        *(each.code for each in parts),
        _control(controller, parts).lstrip(),
        snippet("step"),
    ]
    return "\n".join(pieces)


def _converted(change: Affine, old: str, new: str) -> list[str]:
    most = number(change.most)
    return [
        f"{new}[{k}] = clamp({number(gain)} * {old}[{k}] + {number(shift)}, -{most}, {most});"
        for k, (gain, shift) in enumerate(zip(change.gain.tolist(), change.shift.tolist(), strict=True))
    ]


def _in_own_scale(rescaling: Rescaling | None, lines: list[str]) -> list[str]:
    if rescaling is None:
        return lines
    body = ["float own[CONTROLLER_OBSERVATIONS];", *_converted(rescaling.observation, "scaled", "own"), *lines]
    body += _converted(rescaling.action, "action", "action")
    return [
        "{ /* This network was trained with another scaling of the same physical values. */",
        *(f"    {each}" for each in body),
        "}",
    ]


def _control(controller: Controller, parts: Sequence[Part]) -> str:
    def remember(part: Part, action: str) -> list[str]:
        return [f"gated_remember(&{part.network}, state->{part.network.lower()}, {action});"] * bool(part.network)

    if controller.agent:
        rescaling = getattr(controller.agent, "_rescaling", None)
        lines = [
            f"decide(state, {'own' if rescaling else 'scaled'}, action);",
            "for (int k = 0; k < CONTROLLER_ACTIONS; k++)",
        ]
        lines += ["    action[k] = clamp(action[k], -1.0f, 1.0f);", *remember(parts[0], "action")]
        lines = _in_own_scale(rescaling, lines)
    else:
        assert controller.shield
        wanted = enumerate(np.ravel(controller.shield.guarded.wanted).astype(float).tolist())
        lines = [f"action[{k}] = {number(each)}; /* what the task wants */" for k, each in wanted]
    if controller.shield:
        rescaling = controller.shield._rescaling
        guarding = _converted(rescaling.own_action, "action", "action") if rescaling else []
        guarding += [f"guard(state, {'own' if rescaling else 'scaled'}, action);"]
        lines += _in_own_scale(rescaling, [*guarding, *remember(parts[-1], "action")])
    idling = [line for each in parts for line in remember(each, "IDLE")] or ["(void)state;"]
    return function("control(controller_state *state, const float *scaled, float *action)", lines) + function(
        "remember_idle(controller_state *state)", idling
    )
