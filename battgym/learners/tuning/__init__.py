"""Tuning a classical agent's gains, as a run that has a folder like a learner's."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import gymnasium as gym

from battgym import __version__
from battgym.agents.agent import Agent, task_of
from battgym.agents.seeds import FURTHER_SEEDS, MAX_TRAINING_SEED
from battgym.baselines.catalog import agent_kinds
from battgym.baselines.task_baselines import baselines_of, gains_for, resolved
from battgym.data.notices import suppress_data_warnings, warn_user
from battgym.envs.task import Task
from battgym.errors import InputError, integer_in, number_in, unknown
from battgym.files import PathLike
from battgym.fingerprint import users_fingerprint
from battgym.learners.run import OnProgress
from battgym.learners.settings import as_plain
from battgym.learners.training import budget_of, record_in, run_in
from battgym.learners.tuning.search import Tuner
from battgym.players import AgentSpec, Player
from battgym.players._player import score_warnings
from battgym.players._spec import AgentLike
from battgym.players.tuned import TUNED_FILE, Tuning, load_tuning
from battgym.progress import Activity
from battgym.registry import checked_id, make_quietly

_DEFAULT_S = 60.0


def tune(
    env_id: str,
    agent: AgentLike,
    *,
    seconds: float | None = None,
    steps: int | None = None,
    out: PathLike | None = None,
    start: Mapping[str, Any] | None = None,
    ranges: Mapping[str, Any] | None = None,
    violation_rate: float = 0.01,
    seed: int = 0,
    on_progress: OnProgress | None = None,
    **keywords: Any,
) -> Agent:
    """Search for the gains with the least loss at which few episodes break a limit, and return the agent with them.

    It needs no oracle. The agent's `tuning.gains` has the values. Further keywords go to `gym.make`.

    Args:
        agent: A classical agent's name, or your own class or factory, or its "module:name". Yours is called with an
            environment, or with the task if its first parameter is named `task`, and with the gains as keywords.
        seconds: Wall time to spend, after compiling. With neither this nor `steps`, it is a minute.
        steps: Steps of the environment. A run that is given in steps repeats exactly.
        out: A folder to keep the run in, and to resume it from.
        start: First values, in place of the shipped gains or of the keywords' defaults.
        ranges: The gains to search, each with its (low, high) or with None. By default it searches every float that
            is not zero.
        violation_rate: The share of fresh episodes that may break a limit.
        seed: Which episodes it tunes on.
        on_progress: Called with the seconds or steps so far, and their total.
    """
    env_id = checked_id(env_id)
    task = task_of(gym.make(env_id, **keywords))
    if "max_episode_steps" in keywords:
        raise InputError("tuning needs whole episodes: leave out max_episode_steps")
    name, factory, usual = _identified(spec := AgentSpec.of(agent, task), task)
    usual = usual if factory or out is None else _start_of_another_release(Path(out), name) or usual
    start, ranges = as_plain({**spec.gains, **(start or {})}), None if ranges is None else as_plain(ranges)
    usual = {gain: sum(ends) / 2 for gain, ends in (ranges or {}).items() if factory and _is_pair(ends)} | usual
    start = {gain: float(v) if type(v) is int and type(usual.get(gain)) is not int else v for gain, v in start.items()}
    asked = budget_of(steps, _DEFAULT_S if seconds is None and steps is None else seconds)
    asked |= {"start": usual | start, "ranges": ranges}
    asked["violation_rate"] = number_in("violation_rate", violation_rate, 0, 0.5)
    seed = integer_in("seed", seed, 0, MAX_TRAINING_SEED)
    run = {"env_id": env_id, "algo": name, "seed": seed, "task_digest": task.digest}
    run |= {"code": _code_digest(factory)} if factory else {}

    def tuner(settings: dict[str, Any]) -> Tuner:
        try:
            return Tuner(factory, env_id, name, settings, keywords, seed, 1)
        except TypeError as error:
            raise InputError(f"{name} cannot be made with the gains {', '.join(settings['start'])}: {error}") from error

    with TemporaryDirectory() as scratch:
        folder = Path(scratch if out is None else out)
        run_in(folder, task, run, {}, asked, tuner, on_progress, draw=out is not None)
        tuning = load_tuning(folder)
        found = tuning.about | _measured(tuning, factory, partial(make_quietly, env_id, **keywords))
        if found != tuning.about:
            (tuning := tuning._replace(about=found)).save(folder / TUNED_FILE)
    if not found["rounds"]:
        warn_user(f"the time ran out in the first round of the search, so {name} has the gains that it started with")
    if found["violations"] > violation_rate * found["episodes"]:
        warn_user(
            f"{name} still broke a limit in {found['violations']} of {found['episodes']} fresh episodes: tune "
            "for longer, or from a more cautious start"
        )
    return tuning.agent_for(task, partial(make_quietly, env_id, **keywords), factory)


@Activity("counting violations on fresh episodes")
def _measured(tuning: Tuning, factory: Any, new_env: Callable[[], Any]) -> dict[str, int]:
    """The search fits its own episodes, and keeps only some of them. Half as many fresh ones add little to its time."""
    met = tuning.about.get("tuning_episodes", tuning.about["episodes"])  # as 0.3.0 named them
    spec = AgentSpec("factory", factory, tuning.gains) if factory else AgentSpec("name", tuning.agent, tuning.gains)
    with suppress_data_warnings(), score_warnings():
        player = Player(spec, new_env(), new_env)
        violated = player.totals(FURTHER_SEEDS[: max(met // 2, min(met, 8), 2)]).violated
    return {"tuning_episodes": met, "episodes": len(violated), "violations": int(violated.sum())}


def _code_digest(factory: Any) -> str:
    """Of the user's functions that it is made of, and of all that they call."""
    members = (each for kind in getattr(factory, "__mro__", ()) for each in vars(kind).values())
    return users_fingerprint(factory, *filter(inspect.isfunction, members))


def _start_of_another_release(folder: Path, name: str) -> dict[str, Any] | None:
    """Such a run goes on from the gains that were the shipped ones then."""
    record = record_in(folder)
    is_kept = record.get("steps") and record.get("algo") == name and record.get("battgym") != __version__
    return record.get("settings", {}).get("start") if is_kept else None


def _is_pair(ends: Any) -> bool:
    return isinstance(ends, list) and all(isinstance(each, int | float) for each in ends)


def _identified(spec: AgentSpec, task: Task) -> tuple[str, Any, dict[str, Any]]:
    """Its name, its factory if it is the user's own, and the gains that it has without tuning."""
    if spec.shield is not None or spec.wrap or spec.normalize or spec.supervisor:
        raise InputError(
            "tune plays an agent without a shield, supervisor or wrappers: tune it alone, and add those later"
        )
    if spec.form == "name":
        name, makers = spec.source, {**baselines_of(task).classical, **baselines_of(task).surrogate}
        if agent_kinds(task).get(name) == "rl":
            raise InputError(f"{name} is a learner and has no gains: train it, with battgym train")
        if name not in makers:
            raise unknown(f"agent to tune on {task.env_id}:", name, [*makers, "or your own module:factory"])
        return name, None, gains_for(task, name) or _defaults(resolved(makers[name]))
    factory = spec.factory if spec.form == "factory" else spec.source
    if not (inspect.isclass(factory) or inspect.isfunction(factory)):
        raise InputError(f"tune takes an agent's name, or a class or function that makes one from gains, not {spec}")
    name = spec.source if isinstance(spec.source, str) else f"{factory.__module__}:{factory.__qualname__}"
    return name, factory, _defaults(factory)


def _defaults(factory: Any) -> dict[str, Any]:
    found = {name: each.default for name, each in inspect.signature(factory).parameters.items()}
    return as_plain({name: each for name, each in found.items() if _is_numeric(each)})


def _is_numeric(value: Any) -> bool:
    return all(map(_is_numeric, value)) if isinstance(value, list | tuple) else type(value) in (int, float)
