"""An `Agent` for anything that can decide."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from battgym.agents.agent import Agent
from battgym.errors import InputError, warn_of_score

_TORCH_CURE = (
    "give a function from observation to action in its place, such as lambda obs: net.actor(torch.tensor(obs))"
)


def as_agent(thing: Any) -> Agent:
    """For anything with `act` or SB3's `predict`, a torch module, or a function from observation to action."""
    if isinstance(thing, Agent):
        return thing
    torch = sys.modules.get("torch")
    is_module = torch and isinstance(thing, torch.nn.Module)
    # In a module, `act` is often the activation.
    decide = getattr(thing, "act", None) if not is_module or hasattr(type(thing), "act") else None
    if decide is None and hasattr(thing, "predict") and _takes(thing.predict, None, deterministic=True):
        return _Predicting(thing)
    decide = decide or getattr(thing, "predict", thing)
    if not callable(decide) or isinstance(decide, type):
        raise InputError(f"an agent is a name, an Agent, an SB3 model or a function of the observation, not {thing!r}")
    owner = getattr(thing, "__self__", thing)  # a bound method's memory lies in its object
    return (_Torch if torch and isinstance(owner, torch.nn.Module) else _Plain)(owner, decide)


def _takes(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> bool:
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except (TypeError, ValueError) as error:
        return isinstance(error, ValueError)  # it has no signature to go by
    return True


class _Plain(Agent):
    def __init__(self, owner: Any, decide: Callable[..., Any]) -> None:
        self.owner, self.decide = owner, decide

    def reset(self) -> None:
        forget = getattr(self.owner, "reset", None)
        if callable(forget) and _takes(forget):
            forget()
        elif callable(forget):
            warn_of_score("the agent's reset takes arguments, so it is not called: a memory carries over episodes")

    def act(self, observation: np.ndarray) -> np.ndarray:
        return _as_array(self.decide(observation))


class _Predicting(_Plain):
    def __init__(self, model: Any) -> None:
        super().__init__(model, model.predict)
        self.state = None

    def reset(self) -> None:
        super().reset()
        self.state = None

    def act(self, observation: np.ndarray) -> np.ndarray:
        memory: dict[str, Any] = {} if self.state is None else {"state": self.state}  # of a recurrent policy
        action, self.state = self.decide(observation, deterministic=True, **memory)
        return _as_array(action)


class _Torch(_Plain):
    """Runs the module in evaluation mode, on whichever it takes: an array, a tensor, or a batch of one."""

    form: str | None = None

    def act(self, observation: np.ndarray) -> np.ndarray:
        learning = [each for each in self.owner.modules() if each.training]
        self.owner.eval()
        try:
            with sys.modules["torch"].no_grad():
                return self._call(observation, self.form) if self.form else self._first_call(observation)
        finally:
            for each in learning:
                each.training = True

    def _first_call(self, observation: np.ndarray) -> np.ndarray:
        for form in ("array", "tensor", "batch"):
            try:
                action, self.form = self._call(observation, form), form
                return action
            except (TypeError, ValueError, RuntimeError, AttributeError, IndexError) as error:
                failure = error
                self.reset()
        cause = f"{type(failure).__name__}: {failure}"
        raise InputError(f"the torch module gave no action ({cause}): {_TORCH_CURE}") from failure

    def _call(self, observation: np.ndarray, form: str) -> np.ndarray:
        given: Any = observation
        if form != "array":
            like = next(self.owner.parameters(), None)
            given = sys.modules["torch"].tensor(observation[None] if form == "batch" else observation)
            given = given if like is None else given.to(like)
        action = _as_array(self.decide(given))
        if not isinstance(action, np.ndarray | list):
            raise TypeError(f"it returned a {type(action).__name__}")
        return np.ravel(action)


def _as_array(action: Any) -> Any:
    if callable(action) or hasattr(action, "act"):
        raise InputError("the agent returned another agent: if it is a factory, name its first parameter env")
    return action.detach().cpu().numpy() if hasattr(action, "detach") else action
