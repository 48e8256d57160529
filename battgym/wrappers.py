"""Aids to learning, for `gym.make_vec` and for `make_sb3_vec(..., wrap=)`."""

from battgym.envs.training_wrappers import CompressReward, LagrangePenalty, RestartLost, StaggerEpisodes
from battgym.learners._shaping import Shaped
from battgym.players._shielding import ShieldActions

__all__ = ["CompressReward", "LagrangePenalty", "RestartLost", "Shaped", "ShieldActions", "StaggerEpisodes"]
