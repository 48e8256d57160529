"""From whatever a user calls an agent to something that plays."""

from battgym.players._player import Player
from battgym.players._spec import AgentSpec
from battgym.players._supervised import Supervised

__all__ = ["AgentSpec", "Player", "Supervised"]
