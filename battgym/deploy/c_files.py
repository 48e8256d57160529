"""controller.h and controller.c."""

from collections.abc import Mapping, Sequence

import numpy as np

from battgym import __version__
from battgym.agents._gated_policy import GatedPolicy
from battgym.agents._rescaling import Affine, Rescaling
from battgym.agents.agent import Idle
from battgym.agents.shield import GUARD_MARGIN
from battgym.deploy._prefix import with_prefix
from battgym.deploy._sensor_parts import SensorPart, floats, raw_part, supervisor_part
from battgym.deploy.c_parts import PARTS, Part, function, shield_part
from battgym.deploy.c_text import array, comment, defined, entries, inert, number, snippet
from battgym.deploy.controller import Controller
from battgym.envs._sensing import Sensing
from battgym.envs.batch import started
from battgym.envs.task import OBSERVATION_LIMIT, Task
from battgym.players._foreign import USUAL_PREFIX, prefix_mark

WRITTEN_BY = "Written by battgym export"
_MARK = "<origin>"  # filled in last, since a prefix must not change the user's words in it
_INTERFACE = """\
#ifdef __cplusplus
extern "C" {{
#endif

extern const char controller_origin[];

size_t controller_state_size(void);

/* Call this before each episode. `state` points to a controller_state. */
void controller_reset(void *state);

/* Call this once in each step, and hold the action until the next. If a reading is {bad}, the action
 * is the idle one, and that observation does not enter the memory. */
void controller_step(void *state, const float *observation, float *action);

{more}
#ifdef __cplusplus
}}
#endif

#endif
"""


def c_files(
    controller: Controller, thresholds: Mapping[str, float] | None = None, prefix: str = USUAL_PREFIX
) -> tuple[str, str]:
    """The header and the source. With `thresholds`, they have a supervisor."""
    agent, shield, sensing = controller.agent, controller.shield, Sensing(controller.task)
    parts = [PARTS[type(agent)](agent)] if agent else []
    parts += [shield_part(shield, GUARD_MARGIN if agent else 0.0)] if shield else []
    around = [
        supervisor_part(sensing, thresholds),
        raw_part(sensing, entries("OBSERVED", sensing.task.observations)[0]),
    ]
    header = _header(controller.task, parts, around, bool(thresholds))
    header, source = with_prefix(prefix, header, _source(controller, parts, around, bool(thresholds)))
    mark = controller.mark + f" {prefix_mark(prefix)}" * (prefix != USUAL_PREFIX)
    return _about(controller, parts, sensing if thresholds else None) + header, source.replace(_MARK, inert(mark), 1)


def _about(controller: Controller, parts: Sequence[Part], supervised: Sensing | None) -> str:
    task, step_s = controller.task, _step_s(controller.task)
    counted = {each.name for each in task.variables if each.choices}  # whose range ends just short of its bound
    spans = {name: (low, high - (name in counted)) for name, (low, high) in task.ranges.items()}
    drawn = [f"  {name}: {low:g}" + f" to {high:g}" * (low < high) for name, (low, high) in spans.items()]
    charging = supervised and supervised.declared.charging
    ending = "The supervisor ends the charge" if charging else "The caller decides when an episode ends"
    ending += ", somewhat beyond its goal" if charging and charging.signs_of_charge else " by a timer" * bool(charging)
    kinds = [*(each.kind for each in parts), *["a supervisor"] * bool(supervised)]
    return comment(
        [
            f"{WRITTEN_BY}, version {__version__}. Another export into this folder replaces it, unless edited.",
            "",
            f"Controller: {controller.name} ({' behind '.join(kinds)})",
            f"Task: {task.env_id}",
            *([f"Cell: {controller.cell}"] if controller.cell else []),
            *([f"Step: {step_s:g} s. It holds for no other. {ending}."] * (step_s > 0)),
            "",
            "It was made on a simulation, and proves nothing of a real plant: keep protections that do not depend on "
            "it.",
            *["The limits that it was made to keep:"] * bool(task.named_limits),
            *(f"  {each.name}: {each.doc}" for each in task.named_limits),
            *["The conditions that it was exported for:"] * bool(drawn),
            *drawn,
        ]
    )


def _header(task: Task, parts: Sequence[Part], around: Sequence[SensorPart], is_supervised: bool) -> str:
    step_s, fields = _step_s(task), "".join([*(floats(each.state) for each in parts), *(e.state for e in around)])
    sizes = defined(CONTROLLER_OBSERVATIONS=len(task.observations), CONTROLLER_ACTIONS=len(task.actions))
    bad = "implausible" if is_supervised else "NaN or infinite"
    return (
        "#ifndef CONTROLLER_H\n#define CONTROLLER_H\n\n#include <stddef.h>\n\n"
        f"{defined(CONTROLLER_STEP_S=step_s) * (step_s > 0)}{sizes}\n"
        "/* The entries of `observation`, in physical units, with the range that each usually has. */\n"
        f"{entries('OBSERVED', task.observations)[1]}\n"
        "/* The entries of `action`, in physical units, with the range that each stays within. */\n"
        f"{entries('ACTION', task.actions)[1]}\n"
        f"{''.join(each.definitions for each in reversed(around))}"
        "/* All that it remembers between two steps. */\n"
        f"typedef struct {{\n{fields}    float action[CONTROLLER_ACTIONS];\n    int status;\n}} controller_state;\n\n"
        + _INTERFACE.format(bad=bad, more="".join(each.interface for each in around))
    )


def _step_s(task: Task) -> float:
    batch, _ = started(task, [0])
    return float(f"{batch.step(Idle(task).action[None].astype(float))[1][0, 0]:.6g}")


def _source(controller: Controller, parts: Sequence[Part], around: Sequence[SensorPart], is_supervised: bool) -> str:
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
        "/* By this, battgym knows the task when it plays this file. */\n"
        f'const char controller_origin[] = "{_MARK}";\n',
        "".join(scales),
        snippet("common"),
        *map(snippet, dict.fromkeys(name for each in parts for name in each.helpers)),
        *(each.code for each in parts),
        _control(controller, parts, is_supervised).lstrip(),
        *(each.code for each in around if each.code),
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


def _control(controller: Controller, parts: Sequence[Part], is_supervised: bool) -> str:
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
    control = function("control(controller_state *state, const float *scaled, float *action)", lines)
    if not is_supervised:
        idling = [line for each in parts for line in remember(each, "IDLE")] or ["(void)state;"]
        return control + function("remember_idle(controller_state *state)", idling)
    rescaling, lines = getattr(controller.shield or controller.agent, "_rescaling", None), remember(parts[-1], "action")
    lines = [*(_converted(rescaling.own_action, "action", "action") if rescaling and lines else []), *lines]
    return control + function(
        "remember_taken(controller_state *state, float *action)", lines or ["(void)state, (void)action;"]
    )
