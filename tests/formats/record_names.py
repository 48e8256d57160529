"""Record the modules, names, signatures and flags of a release, for tests/test_moved.py.

Run it once for each release, with that release on the path:

    python tests/formats/record_names.py tests/formats/names/VERSION.json
"""

import ast
import inspect
import json
import pkgutil
import sys
from importlib import import_module
from pathlib import Path

import typer

import battgym
from battgym.cli import app


def arguments(thing):
    """Each one's name, between marks of how it may be given: "*" in front if only by name, "=" behind if optional."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    front = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return " ".join(
        front.get(each.kind.name, "") + each.name + "=" * (each.default is not each.empty) for each in parameters
    )


def defined_in(module):
    names = list(vars(module).get("__all__", ()))
    for node in ast.parse(Path(module.__file__).read_text("utf-8")).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            names += [each.id for target in targets for each in ast.walk(target) if isinstance(each, ast.Name)]
    return [name for name in dict.fromkeys(names) if not name.startswith("_")]


def names_in(module):
    """Functions and classes with their arguments, the classes' own members likewise, and constants with None."""
    found = {}
    for name in defined_in(module):
        thing = getattr(module, name)
        ours = str(getattr(thing, "__module__", "")).startswith("battgym") and hasattr(thing, "__name__")
        found[name] = arguments(thing) if ours else None
        for member in vars(thing) if ours and isinstance(thing, type) else ():
            if not member.startswith("_"):
                method = getattr(thing, member)
                found[f"{name}.{member}"] = arguments(method) if inspect.isroutine(method) else None
    return found


def flags():
    commands = typer.main.get_command(app).commands
    return {name: sorted(flag for each in command.params for flag in each.opts) for name, command in commands.items()}


if __name__ == "__main__":
    found = [each.name for each in pkgutil.walk_packages(battgym.__path__, "battgym.") if "._" not in each.name]
    modules = {name: names_in(import_module(name)) for name in ["battgym", *found]}
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(names)}" for name, names in modules.items())
    Path(sys.argv[1]).write_text(f'{{"flags": {json.dumps(flags())},\n"modules": {{\n{lines}\n}}}}\n')
