"""Who takes part: a built-in agent, or a user's module:factory, folder or file."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym

from battgym.agents.agent import task_of
from battgym.baselines._shipped import best_shipped, policies_place, shipped_path, shipped_seeds
from battgym.baselines.catalog import agent_kinds
from battgym.baselines.task_baselines import baselines_of
from battgym.envs.task import Task
from battgym.errors import InputError
from battgym.fingerprint import digest
from battgym.moved import once_named
from battgym.players import AgentSpec, _sb3
from battgym.players._formats import about_file, format_of, made_for
from battgym.players._player import as_wrap, score_warnings
from battgym.players._runs import runs_in
from battgym.players._shielding import SHIPPED_NAME, shield_for
from battgym.players._spec import IN_UNITS, WITH_GAINS

OWN = "own"
_ABOUT = {
    "oracle": "knows the whole episode in advance",
    "es": "a small network, trained by an evolution strategy",
    "apg": "a recurrent network, trained on the model's derivatives",
    "shield": "a learned observer, trained on the true distance to the limits",
    "ppo": "SB3's PPO with training aids",
    "sac": "SB3's SAC with training aids",
    "random": "uniform actions",
    "idle": "does nothing",
}


class Entrant(NamedTuple):
    """One run of an agent. An agent trained from several seeds is several entrants of one `name`."""

    name: str
    kind: str
    source: str  # a built-in name, module:factory or a file
    fingerprint: str  # with the files that a result records, it keeps older results from being taken for its own
    wrap: str | None = None  # module:function
    normalize: Any = None  # a file, or False
    shield: str | None = None  # a file

    @property
    def agent(self) -> AgentSpec:
        spec = (
            AgentSpec.of(self.source) if self.source != self.name or self.kind == OWN else AgentSpec("name", self.name)
        )
        return AgentSpec.of(spec, wrap=self.wrap, normalize=self.normalize, shield=self.shield)

    def behind(self, shield: str, task: Task) -> "Entrant":
        """A built-in agent gets another name, so that it can stand beside itself without the shield."""
        if self.kind == "oracle":
            raise InputError("the oracle plays the task itself: leave it out, or the shield")
        shield_for(shield, task)
        file = best_shipped(shield, task) if shield == SHIPPED_NAME else runs_in(shield)[0].resolve()
        name, mark = self.name + "+shield" * (self.kind != OWN), digest(self.fingerprint.encode() + file.read_bytes())
        return self._replace(name=name, kind=OWN, fingerprint=mark, shield=str(file))


def split_name(spec: str) -> tuple[str, str]:
    """The name and the source in NAME=SOURCE. A source alone is its own name."""
    name, equals, source = spec.partition("=")
    in_path = Path(spec).exists() or (Path(spec).parent.exists() and len(Path(spec).parts) > 1)
    is_named = equals and name and not in_path and not re.search(r"[/\\]", name) and not WITH_GAINS.fullmatch(spec)
    return (name, source) if is_named else (spec, spec)


def is_path(source: str) -> bool:
    return AgentSpec.of(source).form == "file"


def built_in_entrants(name: str, task: Task) -> list[Entrant]:
    kind = agent_kinds(task)[name]
    if kind == "rl":
        place = policies_place(task, name)
        paths = [shipped_path(place, name, seed) for seed in shipped_seeds(place, name)]
        mark = IN_UNITS * (task.policies_keep_units and task.has_other_cell)
        return [Entrant(name, kind, str(path), digest(path.read_bytes() + mark)) for path in paths]
    return [Entrant(name, kind, name, AgentSpec("name", name).fingerprint(task))]


def training_steps(runs: Sequence[Entrant]) -> int | None:
    """The mean length of the runs, if all are policies that record it."""
    try:
        steps: list[Any] = [each.agent.is_policy and about_file(Path(each.source)).get("steps") for each in runs]
    except InputError:  # moved since it played, which must not cost the report
        return None
    return round(sum(steps) / len(steps)) if all(type(each) is int for each in steps) else None


def about(name: str, kind: str, task: Task, steps: int | None) -> str:
    """A few words on what an agent is and knows."""
    words = "your own" if kind == OWN else baselines_of(task).about.get(name, _ABOUT.get(name, ""))
    return words if steps is None else f"{words}; {float(f'{steps / 1e6:.2g}'):g} million steps"


@once_named(task="env")
def entrants_for(
    spec: str, env: Any, wrap: Mapping[str, str] | None = None, normalize: Mapping[str, Any] | None = None
) -> list[Entrant]:
    """The runs that a user's `spec` names on this task; none if it belongs to another task.

    `wrap` and `normalize` go by the agent's name, and under "" hold for all the user's own.
    """
    task, (name, source) = task_of(env), split_name(spec)
    given = AgentSpec.of(source, task if name == source else None)
    if given.form == "name" and spec in agent_kinds(task):
        return built_in_entrants(spec, task)
    if name in agent_kinds(task):
        raise InputError(f"{name} is a built-in agent: give yours another name, as in my-{spec}")
    wrapping, scaling = ((each or {}).get(name, (each or {}).get("")) for each in (wrap, normalize))
    if given.form == "file":
        sources = [str(file.resolve()) for file in runs_in(source) if _trained_for(file, env, wrapping)]
        specs = [AgentSpec("file", each) for each in sources]
    elif given.form == "name" and not given.gains and name != source:
        raise InputError(f"there is no file or folder {source}")
    else:
        specs = [given] if given.form == "factory" or given.source in agent_kinds(task) else []
    specs = [AgentSpec.of(each, wrap=wrapping, normalize=scaling) for each in specs]
    return [Entrant(name, OWN, str(each), each.fingerprint(task), wrapping, scaling) for each in specs]


def why_unplaced(spec: str, envs: Mapping[str, gym.Env]) -> str:
    """For a file that fits none of the tasks."""
    cause = f"{spec} was trained for none of these tasks: {', '.join(envs)}"
    file = runs_in(split_name(spec)[1])[0]
    if made_for(file):
        return cause
    if len(envs) > 1:
        return f"{cause}. If it was trained behind wrappers, name the task with --env and {_sb3.WRAP_CURE}"
    (env,) = envs.values()
    return f"{cause}; {_sb3.misfit(_sb3.description(file)['shape'], env.observation_space.shape or ())}"


def trained_ids(spec: str) -> set[str | None]:
    """Of the runs that `spec` names, if it names files."""
    source = split_name(spec)[1]
    try:
        with score_warnings():  # they come when it is placed, as its errors do
            return set(map(made_for, runs_in(source))) if is_path(source) else set()
    except InputError:
        return set()


def _trained_for(path: Path, env: Any, wrap: str | None) -> bool:
    task = task_of(env)
    env_id = made_for(path)
    if env_id is not None or format_of(path).is_exported:  # like a factory, such a file plays what it is given
        return env_id in (None, task.env_id)
    try:
        wrapping = as_wrap(wrap)
        shape = (wrapping(env) if wrapping else env).observation_space.shape
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{wrap} failed on {task.env_id}: {type(error).__name__}: {error}") from error
    return _sb3.description(path)["shape"] == shape
