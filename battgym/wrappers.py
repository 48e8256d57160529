"""Aids to learning, for `gym.make_vec` and for `make_sb3_vec(..., wrap=)`."""

from battgym.baselines.shaping import Shaped
from battgym.baselines.shielding import ShieldActions
from battgym.envs.aids import CompressReward, LagrangePenalty, RestartLost, StaggerEpisodes

__all__ = ["CompressReward", "LagrangePenalty", "RestartLost", "Shaped", "ShieldActions", "StaggerEpisodes"]
