"""The agent under audit on its task. It can be sent to another process, and plays in batches where it is able to."""

import shlex
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from os import PathLike
from typing import Any

import gymnasium as gym
import numpy as np

from battgym.agents.batches import EpisodeTotals
from battgym.agents.episode import Episode
from battgym.data.notices import suppress_data_warnings
from battgym.envs._faults import Fault
from battgym.envs.limits import Limit
from battgym.envs.task import Task
from battgym.errors import ActionError
from battgym.players._outcomes import Outcomes
from battgym.players._player import Player
from battgym.players._spec import AgentLike
from battgym.registry import checked_id, make_for_scoring, make_quietly, register_task

Options = Mapping[str, Any]
_ANY_COST = Limit("cost", lambda info, _: -info.cost, doc="the task names no limits, so this is the episode's cost")


class Subject:
    def __init__(
        self, agent: AgentLike, env_id: str, keywords: dict[str, Any], wrap: Any = None, normalize: Any = None
    ) -> None:
        self.agent, self.keywords, self.wrap, self.normalize = agent, keywords, wrap, normalize
        self.given_id, self.env_id = env_id, checked_id(env_id)
        self.kind = gym.spec(self.env_id).kwargs["task"]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("env", "player")}

    @cached_property
    def env(self) -> Any:
        if self.env_id not in gym.registry:  # in a worker
            register_task(self.env_id, self.kind)
        return make_for_scoring(self.env_id, **self.keywords)

    @cached_property
    def player(self) -> Player:
        new_env = partial(make_quietly, self.env_id, **self.keywords)
        return Player(self.agent, self.env, new_env, self.wrap, self.normalize, is_seeded=True)

    @property
    def task(self) -> Task:
        return self.env.unwrapped.task

    @property
    def limits(self) -> Sequence[Limit]:
        return self.task.named_limits or [_ANY_COST]

    @property
    def is_batched(self) -> bool:
        return self.player.for_batches is not None

    def play(self, seeds: Sequence[int], options: Sequence[Options] = (), until_s: float = np.inf) -> EpisodeTotals:
        """An agent that plays one episode at a time begins no further one after `until_s` on the monotonic clock."""
        return self.outcomes(seeds, options, until_s).totals

    def outcomes(
        self,
        seeds: Sequence[int],
        options: Sequence[Options] = (),
        until_s: float = np.inf,
        faults: Sequence[Fault] = (),
    ) -> Outcomes:
        with suppress_data_warnings():
            played = self.player.outcomes(seeds, options, until_s, faults)
        if self.task.named_limits:
            return played
        rooms = -np.nan_to_num(played.totals.cost, posinf=0)[:, None]
        return played._replace(totals=played.totals._replace(rooms=rooms))

    def replay(self, seed: int, options: Options) -> tuple[Episode, np.ndarray]:
        """One episode as the user will replay it, and its least rooms. In a batch, the last bits may differ."""
        with suppress_data_warnings():
            try:
                episode = self.player.play(seed, options=options)
            except ActionError as error:
                episode = error.episode
        played = EpisodeTotals.of([episode], self.task)
        return episode, played.rooms[0] if self.task.named_limits else -played.cost

    def command(self, seed: int, options: Options, fault: Fault | None = None) -> str:
        """What replays an episode: a command where the agent and the keywords can be written in one, else Python."""
        settings = {name: value for name, value in self.keywords.items() if name != "scenario"}
        settings |= self.keywords.get("scenario") or {}
        flags = self.player.spec.flags()
        is_plain = all(isinstance(each, str | PathLike | int | float | tuple | list) for each in settings.values())
        supervisor = self.player.spec.supervisor
        if (
            not is_plain
            or flags is None
            or (supervisor and not (supervisor.is_default and supervisor.were_found_on(self.task)))
        ):
            held_out = {
                name: value
                for name, value in self.task.scoring_keywords(self.keywords).items()
                if name not in self.keywords
            }
            remark = f"  # in an environment with {held_out}" if held_out else ""
            if fault:
                return f"battgym.evaluate(agent, {self.env_id!r}, seeds=[{seed}], faults=[{str(fault)!r}], **keywords)"
            return f"env.reset(seed={seed}, options={dict(options)}){remark}"
        words = ["battgym", "run", self.given_id, *flags, "--seed", str(seed)]
        for flag, values in (("--set", settings), ("--option", options)):
            words += [word for name, value in values.items() for word in (flag, f"{name}={value}")]
        return shlex.join(words + ["--fault", str(fault)] * bool(fault))
