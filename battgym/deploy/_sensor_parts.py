"""The C between the sensors and the controller: the supervisor, and the observation from raw values."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from battgym.agents._charging_rules import FIRST_READINGS, described_for
from battgym.agents._supervisor import OF_ALL_READINGS, OF_EACH_READING, REASONS, Reason
from battgym.data.notices import warn_user
from battgym.deploy._tracing import symbol, traced
from battgym.deploy.c_parts import function
from battgym.deploy.c_text import array, comment, defined, entries, identifier, inert, number, snippet
from battgym.envs._sensing import Sensing
from battgym.errors import InputError

_STATUS = """\
/* Why the last action was not the controller's own: 0 if it was. A negative status holds for that step alone. After a
 * positive one, it has stopped, and holds the safe action until controller_reset. These two take it apart, into one of
 * the reasons above and the entry of the observation that it concerns, or -1. */
int controller_status(const void *state);
#define CONTROLLER_REASON(status) (((status) < 0 ? -(status) : (status)) % 100)
#define CONTROLLER_ENTRY(status) (((status) < 0 ? -(status) : (status)) / 100 - 1)
"""
_SENSOR_RULES = """\
typedef struct {
    int entry;
    float resolution; /* of a coarse converter */
    float ranges[2][2]; /* of the first reading, and of the others */
    float most_fall, most_rise, most_repeats, repeats_scale;
} sensor_rules;

"""
_ROW = """\
    {{{}, {}, /* {} */
     {{{{{name}{first}_LEAST, {name}{first}_MOST}},
      {{{name}_LEAST, {name}_MOST}}}},
     {name}_MOST_FALL, {name}_MOST_RISE,
     {name}_MOST_REPEATS, {name}_REPEATS_SCALE}},
"""
_RAW = """\
/* Call this in place of controller_step, and it works out the observation itself. */
void controller_step_raw(void *state, const float *raw, float *action);

/* Its first half, for those who want to see the observation. Call it once before each controller_step. */
void controller_observe(void *state, const float *raw, float *observation);
"""


class SensorPart(NamedTuple):
    definitions: str = ""  # in the header, before the state
    state: str = ""  # its fields there
    interface: str = ""
    code: str = ""


def floats(sizes: Mapping[str, int | str]) -> str:
    return "".join(f"    float {name}{f'[{size}]' * bool(size)};\n" for name, size in sizes.items())


def supervisor_part(sensing: Sensing, thresholds: Mapping[str, float] | None) -> SensorPart:
    """Without thresholds, it has the status alone, and the step that idles on NaN."""
    reasons = REASONS if thresholds else {Reason.NOT_A_NUMBER: REASONS[Reason.NOT_A_NUMBER]}
    lines = (
        f"    CONTROLLER_{each.name} = {each.value}, /* {'the entry ' * (each < Reason.COMPLETE)}{words} */\n"
        for each, words in reasons.items()
    )
    definitions = f"/* The reasons in a status. */\nenum {{\n{''.join(lines)}}};\n\n"
    if not thresholds:
        return SensorPart(definitions, "", _STATUS, snippet("step"))
    charging, names = sensing.declared.charging, [each.name for each in sensing.readings]
    endings = OF_EACH_READING | (FIRST_READINGS if charging else {})
    described = dict(OF_ALL_READINGS)
    described |= {f"{name}_{ending}": words for name in names for ending, words in endings.items()}
    described |= described_for(sensing) if charging else {}
    if len({identifier(name) for name in described}) < len(described):
        raise InputError(f"the readings {', '.join(names)} need names that differ in C, or export with supervise=False")
    definitions += comment(
        [
            "The supervisor's thresholds. They come from simulating the conditions above, with exact sensors and with "
            "coarse converters. You may change them here; then audit the C again. 1e+09 stands for no limit."
        ]
    )
    for name, words in described.items():
        definitions += (
            comment([words]) if len(words) > 110 else f"/* {words} */\n" * bool(words)
        ) + f"#define {_macro(name)} {_literal(thresholds[name])}\n"
    memory: dict[str, int | str] = {"seen": "CONTROLLER_OBSERVATIONS", "good_action": 0, "strikes": 0}
    memory |= dict.fromkeys(("good", "finest", "repeats"), "CONTROLLER_SENSORS")
    if charging:
        own = "siemens climb_v steps mean_a mean_a2 moved_a2 first_c ceiling_a topping_a topped"
        memory |= dict.fromkeys(own.split(), 0)
    definitions += f"\n{defined(CONTROLLER_SENSORS=len(names))}"
    definitions += f"typedef struct {{\n{floats(memory)}    int has_begun;\n}} controller_supervisor;\n\n"
    rows = (
        _ROW.format(entry, number(sensing.step_of(k)), inert(name), name=_macro(name), first="_FIRST" * bool(charging))
        for k, (entry, name) in enumerate(zip(sensing.entries, names, strict=True))
    )
    code = f"{_SENSOR_RULES}static const sensor_rules SENSORS[CONTROLLER_SENSORS] = {{\n{''.join(rows)}}};\n"
    safe = sensing.physical_actions(sensing.scaled_actions(sensing.safe_action))
    code += "#define SAFE_ACTION IDLE_ACTION\n" if sensing.declared.safe_action is None else array("SAFE_ACTION", safe)
    further = _charger_settings(sensing) + "\n" + snippet("charging") if charging else snippet("no_further_rules")
    return SensorPart(
        definitions,
        "    controller_supervisor supervisor;\n",
        _STATUS,
        "\n".join([code, snippet("blame"), further, snippet("supervisor")]),
    )


def _macro(threshold: str) -> str:
    return f"CONTROLLER_{identifier(threshold)}"


def _literal(value: float) -> str:
    return f"({text})" if (text := number(float(value)))[0] == "-" else text


def _charger_settings(sensing: Sensing) -> str:
    charging = sensing.declared.charging
    assert charging
    code = defined(VOLTAGE=sensing.reading_index("voltage_v"))
    code += defined(HEAT=sensing.reading_index("temperature_c")) if charging.max_temperature_c is not None else ""
    terms = [
        f"+ {_macro(f'charged_per_{name}')} * observation[{sensing.names.index(name)}]"
        for name in charging.signs_of_charge
    ]
    return code + (" \\\n    ".join(["#define WEIGHTED_SIGNS", *terms]) + "\n") * bool(terms)


def raw_part(sensing: Sensing, observed_names: list[str]) -> SensorPart:
    """Empty for a task that does not say how its observation is derived. `observed_names` are the header's."""
    if not (derive := sensing.derive):
        return SensorPart()
    places = [sensing.names.index(name) for name in sensing.raw_names]
    names, listed = entries("CONTROLLER_RAW", [sensing.task.observations[k] for k in places])
    raw = SimpleNamespace(**{name: symbol(f"raw[{each}]") for name, each in zip(sensing.raw_names, names, strict=True)})
    last = [symbol(f"state->action[{k}]") for k in range(len(sensing.idle))]

    def step(memory: Any, is_first: bool) -> dict[str, Any]:
        values = derive(memory, raw, None if is_first else last)
        return {f"observation[{name}]": value for name, value in zip(observed_names, values, strict=True)}

    try:
        memory, lines = traced(SimpleNamespace(), step, "kept_")
    except (InputError, TypeError) as error:
        warn_user(f"the C has no function for raw readings, since the task's derive cannot be written as C: {error}")
        return SensorPart()
    definitions = (
        "/* The entries of `raw`: the sensors' readings, and whatever else the observation is derived from. */\n"
    )
    definitions += f"{defined(CONTROLLER_RAW_VALUES=len(places))}{listed}\n"
    code = f"static const int RAW_ENTRIES[] = {{{', '.join(np.array(observed_names)[places])}}};\n"
    code += "\n/* The observation from the raw values, by the task's own equations. */"
    code += function("derive(controller_state *state, const float *raw, float *observation)", lines)
    state = floats({"raw": "CONTROLLER_RAW_VALUES"} | memory) + "    int has_read;\n"
    return SensorPart(definitions, state, f"\n{_RAW}", f"{code}\n{snippet('raw')}")
