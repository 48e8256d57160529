"""The actor of a Stable-Baselines3 model as plain arrays, checked against the model itself."""

from typing import Any

import numpy as np

from battgym.agents.policy import Policy, described
from battgym.envs.task import Task
from battgym.errors import InputError, unknown

_ACTIVATIONS = ("Tanh", "ReLU")  # those that a policy file can hold


def export_policy(model: Any, task: Task, **about: Any) -> Policy:
    """The deterministic actor of a PPO, SAC or TD3 model."""
    layers: list[tuple[np.ndarray, np.ndarray]] = []
    activations: list[str] = []
    for module in _modules(model):
        kind = module if isinstance(module, str) else type(module).__name__
        if kind == "Linear":
            layers.append((module.weight.detach().numpy().T.copy(), module.bias.detach().numpy().copy()))
            activations.append("Identity")
        elif kind == "Hardtanh":  # clip(x, low, high) = low + relu(x − low) − relu(x − high)
            weight, bias = layers.pop()
            one = np.eye(len(bias), dtype=np.float32)
            layers.append((np.hstack([weight, weight]), np.hstack([bias - module.min_val, bias - module.max_val])))
            layers.append((np.vstack([one, -one]), np.full_like(bias, module.min_val)))
            activations[-1:] = "ReLU", "Identity"
        elif kind in _ACTIVATIONS:
            activations[-1] = kind
        elif kind != "Identity":
            raise unknown("activation for a policy file:", kind, _ACTIVATIONS)
    policy = Policy(layers, activations, {**described(task), **about})
    _check_same_actions(policy, model)
    return policy


def _modules(model: Any) -> list[Any]:
    if hasattr(model.policy, "action_net"):
        squashing = ["Tanh"] if model.policy.squash_output else []
        return [*model.policy.mlp_extractor.policy_net, model.policy.action_net, *squashing]
    mean = list(model.actor.mu.children()) or [model.actor.mu]
    return [*model.actor.latent_pi, *mean, "Tanh"] if hasattr(model.actor, "latent_pi") else mean


def _check_same_actions(policy: Policy, model: Any) -> None:
    rng = np.random.default_rng(0)
    observed = (rng.uniform(-1, 1, (64, *model.observation_space.shape)) * rng.uniform(0, 3, (64, 1))).astype("f4")
    fits = len(policy.layers[0][0]) == observed[0].size
    error = np.abs(policy.act(observed) - model.predict(observed, deterministic=True)[0]).max() if fits else np.inf
    if not error < 1e-3:
        raise InputError(
            f"as plain arrays, this model's actions would differ from its own by {error:.2g}: a policy file holds only "
            "a plain network with finite weights, so check the learning rate and policy_kwargs"
        )
