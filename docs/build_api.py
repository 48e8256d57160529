"""Write docs/api.md from the docstrings.

python docs/build_api.py
"""

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from textwrap import indent
from typing import Any

PAGE = Path(__file__).with_name("api.md")
INTRODUCTION = """# API reference

<!-- build_api.py writes this page from the docstrings. -->

This page lists what battgym offers to programs. Importing `battgym` also registers
[the environments](../envs/README.md) with Gymnasium. A program that was written against a release keeps working in
later ones: a name that moves can still be imported from its old place.
"""
# By section: each module, and the names that it offers. "*" stands for its __all__.
OFFERED = {
    "Train and evaluate": {
        "battgym": "evaluate train tune shielded supervised list_agents make_agent make_sb3_vec Agent AgentSpec",
        "battgym.benchmark.evaluation": "Result",
        "battgym.agents.policy": "Policy load_policy",
        "battgym.agents.episode": "play Episode",
        "battgym.learners.training": "train",
        "battgym.players": "Supervised",
        "battgym.players.tuned": "Tuning load_tuning",
        "battgym.wrappers": "*",
    },
    "Audit": {
        "battgym": "audit",
        "battgym.benchmark.audit.findings": "Audit LimitRate MemberRate Failure Stress SensorFault",
    },
    "Export": {"battgym": "export", "battgym.deploy": "Export", "battgym.deploy.agreement": "Agreement"},
    "Environments": {
        "battgym.envs.single": "TaskEnv",
        "battgym.envs.vector": "TaskVectorEnv",
        "battgym.envs.rollouts": "rollouts Totals",
        "battgym.envs.network": "Network",
    },
    "Your own cell and trip": {
        "battgym": "read_cycle read_cell_log fit_cell load_cell",
        "battgym.data.cycle": "Cycle standard_cycle",
        "battgym.data.cell_log": "CellLog",
        "battgym.data.fitted_cell": "FittedCell",
        "battgym.data.cell_ensemble": "CellEnsemble",
    },
    "Your own task": {
        "battgym.envs.task": "Task Rules Signal Panel constants",
        "battgym.envs.scenario": "Variable choice spread disturbance",
        "battgym.envs.limits": "Limit",
        "battgym.envs.hardware": "Tolerances Sensor",
        "battgym.envs.supervision": "Supervision Reading Charging",
        "battgym.envs.noise": "normal uniform",
        "battgym.models.jit": "equation",
        "battgym.registry": "register_task",
        "battgym": "Baselines",
        "battgym.baselines.shooting": "Shooting",
    },
    "Surrogates and papers": {"battgym.surrogates": "*", "battgym.papers": "reproduce"},
    "Errors and warnings": {
        "battgym.errors": "InputError ActionError UnknownKeywordError SolverError NotConvergedError NewerFormatError "
        "MissingExtraError ScoreWarning"
    },
}
# Users' tasks of 0.2.0 are known by a hash that covers this function's file, so the file gets no docstring for it.
_UNDOCUMENTED = {
    "battgym.envs.noise.uniform": "A uniform draw between `low` and `high`, from the episode's own stream."
}


def offered(section: str) -> Iterator[tuple[str, Any]]:
    for module, names in OFFERED[section].items():
        home = import_module(module)
        yield from (
            (f"{module}.{name}", getattr(home, name)) for name in (home.__all__ if names == "*" else names.split())
        )


def members(thing: Any) -> Iterator[tuple[str, Any]]:
    """A class's documented methods and properties. Those that only fill in a base class's are described there."""
    for name, member in vars(thing).items() if isinstance(thing, type) else ():
        is_code = inspect.isroutine(member) or isinstance(member, property)
        if is_code and not name.startswith("_") and getattr(thing, name).__doc__:
            yield name, getattr(thing, name)


def signature(thing: Any) -> str:
    """Without annotations, which print differently on each Python."""
    if not callable(thing) or (isinstance(thing, type) and issubclass(thing, BaseException)):
        return ""
    given = [each.replace(annotation=each.empty) for each in inspect.signature(thing).parameters.values()]
    return str(inspect.Signature([each for each in given if each.name != "self"]))


def signatures() -> dict[str, str]:
    things = [each for section in OFFERED for each in offered(section)]
    things += [(f"{name}.{member}", each) for name, thing in things for member, each in members(thing)]
    return {name: signature(thing) for name, thing in sorted(things, key=lambda each: each[0])}


def prose(docstring: str) -> str:
    """Markdown, with the entries under "Args:" or "Attributes:" as a list."""
    text = re.sub(r"^(Args|Attributes):\n", "", inspect.cleandoc(docstring), flags=re.MULTILINE)
    return re.sub(r"^ {8}", "  ", re.sub(r"^ {4}(\w+): ", r"- `\1`: ", text, flags=re.MULTILINE), flags=re.MULTILINE)


def page() -> str:
    parts = [INTRODUCTION]
    for section in OFFERED:
        parts.append(f"## {section}\n")
        for name, thing in offered(section):
            call = f"`{name.rpartition('.')[2]}{signature(thing)}`\n\n" if signature(thing) else ""
            parts.append(f"### `{name}`\n\n{call}{prose(thing.__doc__ or _UNDOCUMENTED[name])}\n")
            lines = [
                f"- `.{member}{signature(each)}`: {indent(prose(each.__doc__), '  ').lstrip()}\n"
                for member, each in members(thing)
            ]
            parts += ["".join(lines)] if lines else []
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
