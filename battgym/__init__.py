"""Gymnasium environments for battery charging, EV energy management and DC-motor speed.

Importing the package only registers its ids. Each public function loads on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from battgym.moved import forward_old_names
from battgym.registry import ENV_IDS, register_all

if TYPE_CHECKING:
    from battgym.agents.agent import Agent
    from battgym.baselines.catalog import list_agents, make_agent
    from battgym.baselines.task_baselines import Baselines
    from battgym.benchmark.audit import audit
    from battgym.benchmark.evaluation import evaluate
    from battgym.data.fitted_cell import load_cell
    from battgym.data.fitting.fit import fit_cell
    from battgym.data.reading.cell_export import read_cell_log
    from battgym.data.reading.trip import read_cycle
    from battgym.deploy import export
    from battgym.envs.sb3 import make_sb3_vec
    from battgym.learners.training import train_policy as train
    from battgym.learners.tuning import tune
    from battgym.players import AgentSpec
    from battgym.players._shielded import shielded
    from battgym.players._supervised import supervised

__version__ = "0.3.0"
__all__ = [
    "ENV_IDS",
    "Agent",
    "AgentSpec",
    "Baselines",
    "audit",
    "evaluate",
    "export",
    "fit_cell",
    "list_agents",
    "load_cell",
    "make_agent",
    "make_sb3_vec",
    "read_cell_log",
    "read_cycle",
    "shielded",
    "supervised",
    "train",
    "tune",
]

_HOMES = {
    "Agent": "agents.agent",
    "AgentSpec": "players",
    "Baselines": "baselines.task_baselines",
    "audit": "benchmark.audit",
    "evaluate": "benchmark.evaluation",
    "export": "deploy",
    "fit_cell": "data.fitting.fit",
    "list_agents": "baselines.catalog",
    "load_cell": "data.fitted_cell",
    "make_agent": "baselines.catalog",
    "make_sb3_vec": "envs.sb3",
    "read_cell_log": "data.reading.cell_export",
    "read_cycle": "data.reading.trip",
    "shielded": "players._shielded",
    "supervised": "players._supervised",
    "train": "learners.training:train_policy",
    "tune": "learners.tuning",
}


def __getattr__(name: str) -> Any:
    if name == "wrappers":
        return import_module("battgym.wrappers")
    if name not in _HOMES:
        raise AttributeError(f"module 'battgym' has no attribute {name!r}")
    module, _, there = _HOMES[name].partition(":")
    with import_module("battgym.progress").Activity("loading"):
        return getattr(import_module(f"battgym.{module}"), there or name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


forward_old_names()
register_all()
