"""An agent on its task: one episode at a time, or many at once where that is known to give the same."""

import pickle
import random
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import cached_property
from itertools import chain, count, islice
from typing import Any

import gymnasium as gym
import numpy as np

from battgym.agents._adapters import as_agent
from battgym.agents._rescaling import rescaling_for
from battgym.agents._rig import Rig, RiggedBatch
from battgym.agents.agent import Agent, Keyed, task_of
from battgym.agents.batches import ActingInBatches, EpisodeTotals, batch_steps, play_batch, plays_in_batches
from battgym.agents.episode import Episode, Wrap, play_rigged
from battgym.agents.policy import Policy
from battgym.agents.seeds import VALIDATION_SEEDS
from battgym.agents.shield import Shield
from battgym.baselines.catalog import agent_kinds
from battgym.baselines.oracle import Oracle
from battgym.data.notices import suppress_data_warnings
from battgym.envs._faults import Fault
from battgym.envs._sensing import Sensing
from battgym.envs.batch import started
from battgym.envs.single import TaskEnv
from battgym.envs.task import Task
from battgym.errors import ActionError, InputError, ScoreWarning, integer_in, warn_of_score
from battgym.players import _sb3
from battgym.players._conditions import warn_of_other_conditions
from battgym.players._factories import NewEnv, Remade
from battgym.players._formats import format_of
from battgym.players._normalizing import read_statistics, with_statistics
from battgym.players._outcomes import Outcomes
from battgym.players._shielding import SHIPPED_NAME, shield_for
from battgym.players._spec import AgentLike, AgentSpec
from battgym.registry import users_object

_MAKING, _PLAYING = 0, 1
_PROBED_EPISODES, _PROBED_STEPS, _SAME_ACTION = 4, 200, 1e-3


class Player:
    """Plays `agent` on `env`, through its wrappers, its shield and its supervisor. Every command goes through here.

    A factory is called anew for each episode, with an environment from `spare_env` and never `env`. Wrappers are made
    anew too, so nothing carries over from one episode to the next. The global random generators of Python, NumPy and
    torch are seeded from the episode, except for a live object, which keeps the caller's unless `is_seeded`.
    """

    def __init__(
        self,
        agent: AgentLike,
        env: gym.Env,
        spare_env: NewEnv,
        wrap: Any = None,
        normalize: Any = None,
        is_seeded: bool = False,
    ) -> None:
        self.env, self.task, self._new_env = env, task_of(env), spare_env
        self.spec = spec = AgentSpec.of(agent, self.task, wrap=wrap, normalize=normalize)
        self.file, self.wrap, self.is_seeded = spec.file, as_wrap(spec.wrap), is_seeded or spec.form != "object"
        self.normalize = spec.normalize if spec.normalize in (None, False) else read_statistics(spec.normalize)
        self.shield, self.thresholds = self._shield(spec.shield), self._thresholds(spec.supervisor)
        self.agent: Any = None if spec.is_remade else self._made(0)
        if self.is_oracle and (self.wrap or self.normalize or self.shield or self.thresholds):
            raise InputError(
                "the oracle plays the task itself: leave out wrap and normalize, and any shield or supervisor"
            )
        self.ready = None if spec.is_remade else self._prepare(self.agent)

    @property
    def is_oracle(self) -> bool:
        return type(self.agent) is Oracle

    @cached_property
    def sensing(self) -> Sensing:
        return Sensing(self.task)

    def rig(self, faults: Sequence[Fault] = ()) -> Rig:
        supervisor = self.thresholds and self.thresholds.supervisor(self.sensing)
        return Rig(self.shield, supervisor, self.sensing if faults else None, faults)

    def play(
        self,
        seed: int,
        watch: Callable[[Agent], Agent] = lambda agent: agent,
        options: Any = None,
        faults: Sequence[Fault] = (),
    ) -> Episode:
        """The episode that `reset(seed=seed, options=options)` starts. `watch` may wrap the agent."""
        first, wrap = self.begin(seed)
        agents = chain([first], (self.begin(seed)[0] for _ in count()))  # the others follow a restart
        with _seeded(seed, _PLAYING) if self.is_seeded else nullcontext():
            return play_rigged(self.env, lambda: watch(next(agents)), seed, options, wrap, self.rig(faults))

    def begin(self, seed: int) -> tuple[Agent, Wrap | None]:
        """The agent for an episode, and what must stand between it and the environment."""
        return self.ready or self._prepare(self._made(seed))

    def totals(
        self, seeds: Sequence[int], options: Sequence[Mapping[str, Any]] = (), until_s: float = np.inf
    ) -> EpisodeTotals:
        return self.outcomes(seeds, options, until_s).totals

    def outcomes(
        self,
        seeds: Sequence[int],
        options: Sequence[Mapping[str, Any]] = (),
        until_s: float = np.inf,
        faults: Sequence[Fault] = (),
    ) -> Outcomes:
        """Of many episodes. One that an action of NaN or infinity cuts short has an infinite cost.

        An agent that plays one episode at a time begins no further one after `until_s` on the monotonic clock.
        """

        def faults_of(chosen: Any) -> list[Fault]:
            return [one for each in faults if np.isfinite((one := each.of_episodes(chosen)).at_s).any()]

        if self._batched:
            with suppress(Exception if faults else ActionError), _seeded(seeds[0], _PLAYING):
                totals = play_batch(self.task, rigged := RiggedBatch(self._batched, self.rig(faults)), seeds, options)
                return Outcomes(
                    totals,
                    rigged.steps,
                    rigged.shielded_steps,
                    rigged.status,
                    rigged.cost_before_stop,
                    rigged.rooms_before_stop,
                )
            if (half := len(seeds) // 2) > 2:  # to find the episodes that are to blame
                halves = np.s_[:half, half:]
                return Outcomes.joined(self.outcomes(seeds[k], options[k], faults=faults_of(k)) for k in halves)
        rows: list[Outcomes] = []
        for k, (seed, each) in enumerate(zip(seeds, options or [{}] * len(seeds), strict=True)):
            if rows and time.monotonic() > until_s:
                break
            try:
                rows.append(Outcomes.of(self.play(seed, options=each, faults=faults_of(k)), self.task))
            except ActionError as error:
                rows.append(Outcomes.of(error.episode, self.task))
                rows[-1].totals.cost[0] = np.inf
        return Outcomes.joined(rows)

    @cached_property
    def for_batches(self) -> ActingInBatches | None:
        """The agent in its rig, if it plays many episodes at once just as it plays each alone."""
        found = self._batched
        return RiggedBatch(found, self.rig()) if found and (self.shield or self.thresholds) else found

    @cached_property
    def _batched(self) -> ActingInBatches | None:
        with _seeded(0, _MAKING) as has_drawn:
            thing = self._unwrapped(self.spec.build(self.env, self._spare)) if self.spec.is_remade else self.agent
            if has_drawn():
                return None
        agent, wrap = self.ready or self._prepare(thing)
        if _sb3.is_model(thing):
            is_bare = self._as_trained(thing) == (None, None)
            found = _sb3.for_batches(thing, self._rescaling(thing)) if is_bare else None
        else:
            found = agent if wrap is None and plays_in_batches(agent) else None
        is_ours = type(thing).__module__.startswith("battgym.") and not self.spec.is_remade
        is_ours &= not (self.file and format_of(self.file).is_exported)  # that may have been edited
        return found if found and (is_ours or self._is_alike_in_a_batch(found)) else None

    def _is_alike_in_a_batch(self, found: ActingInBatches) -> bool:
        """A user's code may share a memory among the rows. So its actions on one are checked against that one alone."""
        batch, observed = started(self.task, VALIDATION_SEEDS[:_PROBED_EPISODES])
        steps: list[tuple[np.ndarray, np.ndarray]] = []

        def act(observations: np.ndarray) -> np.ndarray:
            steps.append((observations[-1:].copy(), np.array(found.act_on_all(observations))))
            return steps[-1][1]

        with _seeded(0, _PLAYING) as has_drawn, suppress(ActionError):
            found.reset()
            list(islice(batch_steps(batch, observed, act), _PROBED_STEPS))
            found.reset()
            alone = [found.act_on_all(seen)[0] for seen, _ in steps]
            found.reset()
            return not has_drawn() and np.allclose(alone, [taken[-1] for _, taken in steps], 0, _SAME_ACTION)
        return False

    @suppress_data_warnings()
    def spare_env(self) -> gym.Env:
        return self._new_env()

    def _spare(self) -> gym.Env:
        return self.wrap(self.spare_env()) if self.wrap else self.spare_env()

    def _made(self, seed: int) -> Any:
        with _seeded(seed, _MAKING):  # and loading a model would seed the caller's generators
            return self._unwrapped(self.spec.build(self.env, self._spare))

    def _unwrapped(self, made: Any) -> Any:
        made = made.made if isinstance(made, Remade) and self.spec.is_remade else made
        if self.spec.is_remade and ((inner := AgentSpec.of(made, self.task)).shield is not None or inner.supervisor):
            whole = AgentSpec.of(inner, shield=self.spec.shield, supervisor=self.spec.supervisor)
            made, self.shield = inner.build(self.env, self._spare), self._shield(whole.shield)
            self.thresholds = self._thresholds(inner.supervisor) or self.thresholds
        return made

    def _thresholds(self, given: Any) -> Any:
        if given is not None:
            given.check_fits(self.task)
            warn_of_other_conditions("the supervisor", given.keywords, self.task, False)
        return given

    def _shield(self, given: Any) -> Shield | None:
        shield = None if given is None else shield_for(given, self.task)
        if shield and "keywords" in shield.about:
            is_shipped = given == SHIPPED_NAME or AgentSpec.of(given).is_shipped
            warn_of_other_conditions("the shield", shield.about["keywords"], self.task, is_shipped)
        return shield

    def _prepare(self, thing: Any) -> tuple[Agent, Wrap | None]:
        self._check_made_for(thing)
        if isinstance(thing, Policy):
            thing = thing.scaled_for(self.task)
            thing.warm_up()
        is_model = _sb3.is_model(thing)
        wrap, statistics = self._as_trained(thing) if is_model else (self.wrap, self.normalize or None)
        outer = with_statistics(wrap, statistics)
        if is_model and (rescaling := self._rescaling(thing)):
            return as_agent(thing), lambda env: outer(rescaling.wrap(env))
        return as_agent(thing), outer if wrap or statistics else None

    def _as_trained(self, model: Any) -> tuple[Any, Any]:
        return _sb3.as_trained(model, self.file, self.spare_env, self.wrap, self.normalize)

    def _rescaling(self, model: Any) -> Any:
        return rescaling_for(_sb3.trained_scaling(model, self.file, self.task), self.task)

    def _check_made_for(self, thing: Any) -> None:
        task, own = self.task, getattr(thing, "task", None)
        if isinstance(thing, Policy):
            thing.check_fits(task)
            if isinstance(thing, Shield) and thing.guarded.wanted is None:
                warn_of_score(
                    "on this task a shield alone only idles: put it behind an agent, with shielded or --shield"
                )
        elif isinstance(own, Task):
            if own.env_id != task.env_id:
                raise InputError(f"this agent was made for {own.env_id}, not for {task.env_id}")
            if Keyed(own) != Keyed(task) and own.plant_digest != task.plant_digest:
                warn_of_score("this agent was made for other keywords, such as another cell or cycle")
        spec = AgentSpec("object", thing) if self.spec.form == "factory" else self.spec
        made_with = _sb3.live_keywords(thing) if _sb3.is_model(thing) and not spec.file else spec.about.get("keywords")
        if spec.form == "name" and agent_kinds(task)[spec.source] not in ("trivial", "oracle") and not spec.gains:
            made_with = {}
        if made_with is not None:
            warn_of_other_conditions("the agent", made_with, task, spec.is_shipped)


def batch_agent(setting: str, name: AgentLike, task: Task) -> ActingInBatches:
    """The agent in a learner's `setting`. The run's record must be able to hold it, and it must play in batches."""
    if not isinstance(name, str):
        raise InputError(f"the setting {setting} is an agent's name, file, folder or module:factory, not {name!r}")
    if not (agent := Player(name, TaskEnv(task), lambda: TaskEnv(task)).for_batches):
        raise InputError(f"{name} cannot be the {setting}, since it plays one episode at a time: take a trained policy")
    return agent


def as_wrap(wrap: Any) -> Wrap | None:
    """A function or class from environment to environment, given as such or as "module:name"."""
    found = users_object(wrap) if isinstance(wrap, str) and ":" in wrap else wrap
    if found is None:
        return None
    if not callable(found):
        raise InputError(f"wrap is a function from environment to environment, or its module:name, not {wrap!r}")

    def checked(env: gym.Env) -> gym.Env:
        wrapped = found(env)
        if not isinstance(wrapped, gym.Env):
            raise InputError(f"wrap must return a single Gymnasium environment, not {wrapped!r}")
        return wrapped

    return checked


@contextmanager
def score_warnings() -> Iterator[list[str]]:
    """Yields a list that has each `ScoreWarning` of the block, once, at its end. Other warnings pass."""
    messages: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", ScoreWarning)
        show = warnings.showwarning

        def keep(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
            if not issubclass(category, ScoreWarning):
                show(message, category, *where, **more)
            elif str(message) not in messages:
                messages.append(str(message))

        warnings.showwarning = keep
        yield messages


@contextmanager
def _seeded(seed: int | None, phase: int) -> Iterator[Callable[[], bool]]:
    """Seed the global generators, and put the caller's states back. It yields a test of whether any has been used."""
    torch: Any = sys.modules.get("torch")

    def states() -> tuple[Any, ...]:
        return random.getstate(), np.random.get_state(), torch and torch.get_rng_state().numpy()

    # Hashed, so that an agent's draws have nothing in common with the episode's own.
    entropy = None if seed is None else [integer_in("seed", seed, 0), phase]
    callers, (first, second, third) = states(), np.random.SeedSequence(entropy).generate_state(3).tolist()
    random.seed(first)
    np.random.seed(second)
    if torch:
        torch.default_generator.manual_seed(third)
    at_first = states()
    try:
        yield lambda: pickle.dumps(states()) != pickle.dumps(at_first)
    finally:
        random.setstate(callers[0])
        np.random.set_state(callers[1])
        if torch:
            torch.set_rng_state(torch.from_numpy(callers[2]))
