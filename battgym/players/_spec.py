"""What the user gave as an agent. Nothing else looks at its type or its suffix."""

import ast
import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Literal, Protocol, TypeAlias

from battgym import __version__
from battgym.agents.agent import Acting, task_of
from battgym.baselines.catalog import make_agent
from battgym.baselines.oracle import Oracle
from battgym.baselines.task_baselines import SHIPPED, gains_for
from battgym.envs.task import Task
from battgym.errors import InputError
from battgym.fingerprint import digest
from battgym.players._factories import NewEnv, is_factory, made_by
from battgym.players._formats import FORMATS, about_file, agent_in, format_of
from battgym.players._runs import names_built_in, only_run_in, runs_in
from battgym.registry import require_users_module, users_object

WITH_GAINS = re.compile(r"([\w.:-]+)(\(.*\))")
IN_UNITS = b"in units"  # release 0.3.0 played a policy on another cell unconverted, so its results must not be reused


class Predicting(Protocol):
    def predict(self, observation: Any, /) -> Any: ...


AgentLike: TypeAlias = "AgentSpec | str | PathLike[str] | Acting | Predicting | Callable[..., Any]"


@dataclass(frozen=True)
class AgentSpec:
    """An agent as the user gave it, with all that it plays through. Whatever takes an agent takes one.

    Attributes:
        form: A built-in agent's "name", a "factory", a "file" or folder, or a live "object".
        source: The name, the factory or its "module:name", the path, or the object.
        gains: Keywords for a name or a factory.
        wrap: As in `evaluate`, and so is `normalize`.
        shield: As in `shielded`.
        supervisor: The thresholds that `supervised` has found.
    """

    form: Literal["name", "factory", "file", "object"]
    source: Any
    gains: Mapping[str, Any] = field(default_factory=dict)
    wrap: Any = None
    normalize: Any = None
    shield: Any = None
    supervisor: Any = None

    @classmethod
    def of(cls, agent: AgentLike, task: Task | str | None = None, **through: Any) -> "AgentSpec":
        """Parse `agent`. A task or its id tells a built-in name from a folder. Keywords set the last four fields."""
        if isinstance(agent, AgentSpec):
            spec = agent
        elif callable(getattr(type(agent), "as_spec", None)):
            spec = agent.as_spec(task)  # type: ignore[union-attr]
        elif isinstance(agent, str | PathLike):
            spec = _parsed(fspath(agent), task)
        else:
            spec = cls("factory" if is_factory(agent) else "object", agent)
        if spec.shield is not None and through.get("shield") is not None:
            raise InputError("this agent is already behind a shield")
        if spec.supervisor is not None and any(through.get(name) is not None for name in ("shield", "supervisor")):
            raise InputError("this agent already has a supervisor, which must come last: add any shield before it")
        through = {name: value for name, value in through.items() if value is not None}
        return replace(spec, **through) if through else spec

    def __str__(self) -> str:
        named = self.source if self.form != "object" else type(self.source)
        text = named if isinstance(named, str) else getattr(named, "__name__", type(named).__name__)
        return text + f"({', '.join(f'{name}={value!r}' for name, value in self.gains.items())})" * bool(self.gains)

    @cached_property
    def file(self) -> Path | None:
        return only_run_in(self.source) if self.form == "file" else None

    @cached_property
    def about(self) -> dict[str, Any]:
        """What it has recorded of its making."""
        if self.file:
            return about_file(self.file)
        found = getattr(getattr(self.source, "tuning", None) or self.source, "about", None)
        return found if isinstance(found, dict) else {}

    @property
    def is_shipped(self) -> bool:
        is_ours = self.form == "name" or getattr(self.source, "_is_shipped", False)
        return is_ours or (self.file is not None and SHIPPED in self.file.parents)

    @property
    def is_policy(self) -> bool:
        """Whether it is a file of plain arrays."""
        return self.form == "file" and format_of(Path(self.source)) is FORMATS[".npz"]

    @property
    def is_remade(self) -> bool:
        """Whether a user's factory makes it, which is then called for each episode."""
        return self.form == "factory" or (self.form == "file" and ":" in self.about.get("agent", ""))

    @cached_property
    def factory(self) -> Callable[..., Any]:
        found = users_object(self.source) if isinstance(self.source, str) else self.source
        if not callable(found):
            raise InputError(f"{self.source} is no factory: a factory takes the environment and returns the agent")
        return found

    def build(self, env: Any, spare_env: NewEnv) -> Any:
        """The agent itself, without its wrappers and shield. Only the oracle gets `env`."""
        if self.form == "name":
            return make_agent(self.source, env, **self.gains)
        if self.file:
            return agent_in(self.file, task_of(env), spare_env)
        if self.form == "factory":
            return made_by(self.factory, task_of(env), spare_env, self.gains)
        return Oracle(env) if type(self.source) is Oracle else self.source

    def flags(self) -> list[str] | None:
        """The words that give it to a command. None if a part of it is a live object."""
        parts = {"--agent": self.source, "--shield": self.shield, "--wrap": self.wrap}
        parts["--normalize"] = "none" if self.normalize is False else self.normalize
        parts = {flag: value for flag, value in parts.items() if value is not None}
        if not all(isinstance(each, str | PathLike) for each in parts.values()):
            return None
        words = [word for flag, value in (parts | {"--agent": str(self)}).items() for word in (flag, fspath(value))]
        return words + ["--supervise"] * (self.supervisor is not None)

    def fingerprint(self, task: Task) -> str:
        """Of an agent that was given as text, without its shield. Results record a user's modules apart from this."""
        if self.form == "file":
            file = runs_in(self.source)[0]
            content = file.read_bytes() + format_of(file).surroundings(file) + IN_UNITS * task.policies_keep_units
        elif self.form == "name":
            gains = gains_for(task, self.source)
            content = json.dumps([__version__, self.source, gains, *[self.gains] * bool(self.gains)]).encode()
        else:
            require_users_module(self.source.partition(":")[0])
            content = (__version__ + str(self)).encode()
        through = [self.wrap, self.normalize]
        return digest(content + json.dumps(through).encode() * (through != [None, None]))


def _parsed(text: str, task: Task | str | None) -> AgentSpec:
    path = Path(text)
    if task is not None and names_built_in(text, task):
        return AgentSpec("name", text)
    if path.exists():
        return AgentSpec("file", text)
    if found := WITH_GAINS.fullmatch(text):
        return AgentSpec("factory" if ":" in found[1] else "name", found[1], _gains(found[2], text))
    return AgentSpec("factory" if ":" in path.name else "name" if is_bare_name(text) else "file", text)


def is_bare_name(source: str) -> bool:
    return not re.search("[:*?]", source) and len(Path(source).parts) < 2 and not Path(source).suffix


def _gains(call: str, whole: str) -> dict[str, Any]:
    with suppress(ValueError, SyntaxError):
        match ast.parse(f"agent{call}", mode="eval").body:
            case ast.Call(func=ast.Name(), args=[], keywords=keywords) if all(each.arg for each in keywords):
                return {str(each.arg): ast.literal_eval(each.value) for each in keywords}
    raise InputError(f"cannot read the gains in {whole}: name each, and give it numbers, as in 'pid(kp=2, ki=0.1)'")
