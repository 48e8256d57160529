"""Where the names of earlier releases went, so that old imports, pickles and saved specs keep working.

`import battgym` installs a finder that serves each module of the table. A module that no longer exists is made up of
the places that its row lists. One that still exists loads as usual, and falls back on them.
"""

import re
import sys
from collections.abc import Callable, Sequence
from functools import partial, wraps
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from operator import attrgetter
from types import ModuleType
from typing import Any, TypeVar, cast

_F = TypeVar("_F", bound=Callable[..., Any])
_C = TypeVar("_C", bound=type)

# A place is a module, for all its names, or "module:name name ...". The first place that has a name counts.
# "old=new" has been renamed, and "name(text)" is a function that is given this first argument.
MOVED: dict[str, tuple[str, ...]] = {
    # From 0.3.0
    "baselines.adapters": ("agents._adapters",),
    "baselines.agent": ("agents.agent",),
    "baselines.batches": ("agents.batches", "agents.batches:Played=EpisodeTotals"),
    "baselines.episode": ("agents.episode",),
    "baselines.gated_policy": ("agents._gated_policy",),
    "baselines.motor_shaft.yardstick": ("baselines.motor_shaft.ilqr_reference",),
    "baselines.policy": ("agents.policy", "baselines._shipped"),
    "baselines.rehearsal": ("agents.rehearsal",),
    "baselines.seeds": ("agents.seeds",),
    "baselines.shaping": ("learners._shaping",),
    "baselines.shield": ("agents.shield", "agents.shield:Duty=GuardedLimits"),
    "baselines.shielding": ("players._shielding",),
    "baselines.tuned": ("players.tuned",),
    "baselines.twins": ("baselines.surrogate_gains", "baselines.surrogate_gains:twin_gains=counterpart_gains"),
    "benchmark.across": ("benchmark.aggregate",),
    "benchmark.children": (
        "benchmark.worker_pool",
        "benchmark.worker_pool:Child=Worker dismiss_children=dismiss_workers",
    ),
    "benchmark.players": ("players._player", "players._spec:is_bare_name"),
    "benchmark.players.files": ("players._formats", "players._runs:only_run_in"),
    "benchmark.players.foreign": ("players._foreign", "players._foreign.compiled:with_headers"),
    "benchmark.players.foreign.compiled": ("players._foreign.compiled",),
    "benchmark.players.foreign.graph": ("players._foreign.graph",),
    "benchmark.players.foreign.host": ("players._foreign.host",),
    "benchmark.players.normalizing": ("players._normalizing",),
    "benchmark.players.runs": ("players._runs",),
    "benchmark.players.sb3": ("players._sb3",),
    "benchmark.players.shielded": ("players._shielded",),
    "benchmark.players.zoo": ("players._zoo",),
    "benchmark.referee": (
        "benchmark.episode_worker",
        "benchmark.episode_worker:referee=play_in_worker",
        "benchmark.worker_pool:dismiss_children=dismiss_workers",
    ),
    "control.gated": ("control.gated:Senses=InputScaling",),
    "data.notices": ("data.notices:already_told=suppress_data_warnings",),
    "envs.aids": ("envs.training_wrappers",),
    "envs.slopes": ("envs.finite_differences",),
    "envs.trial": ("envs.task_check",),
    "learners.shield": ("learners.shield:duty_of=guarded_limits_of",),
    "progress": ("progress:Wait=Activity",),
    # From 0.2.0
    "baselines.car_following": ("baselines.ev_follow.agents", "baselines.ev_follow"),
    "baselines.ev_energy": ("baselines.ev_cycle.agents", "baselines.ev_cycle"),
    "baselines.fast_charging": ("baselines.charge_mpc.agents", "baselines.charge_mpc"),
    "baselines.following_horizon": ("baselines.ev_follow.horizon",),
    "baselines.gap_guard": ("baselines.ev_follow.gap_guard",),
    "baselines.health_charging": ("baselines.charge_lqt.agents", "baselines.charge_lqt"),
    "baselines.lead_forecast": ("baselines.ev_follow.lead_forecast",),
    "baselines.motor_speed": ("baselines.motor_speed.agents:Governed Lookahead",),
    "baselines.oracles": ("baselines.oracle", "baselines.task_baselines:SHIPPED"),
    "baselines.oracles.car_following": ("baselines.ev_follow.oracle",),
    "baselines.oracles.ev_energy": ("baselines.ev_cycle.oracle",),
    "baselines.oracles.fast_charging": ("baselines.charge_mpc.oracle",),
    "baselines.oracles.plating": ("baselines.charge_plating.oracle",),
    "baselines.oracles.rehearsal": ("agents.rehearsal", "baselines.starts"),
    "baselines.oracles.shooting": ("baselines.shooting",),
    "benchmark.players.adapters": ("agents._adapters",),
    "baselines.pareto": ("baselines.charge_mpc.pareto",),
    "baselines.plating": ("baselines.charge_plating",),
    "baselines.plating.charger": ("baselines.charge_plating.charger",),
    "baselines.plating.predictive": ("baselines.charge_plating.predictive",),
    "baselines.plating.protocols": ("baselines.charge_plating.protocols",),
    "baselines.plating.riding": ("baselines.charge_plating.riding",),
    "baselines.plating.soft_sensor": ("baselines.charge_plating.soft_sensor",),
    "baselines.plating.trials": ("baselines.charge_plating.trials",),
    "baselines.rl": (),
    "baselines.rl.evolution": ("learners.es",),
    "baselines.rl.gradients": ("learners.apg.perceptron",),
    "baselines.rl.learner": ("learners.learner", "learners.sb3:MODELS"),
    "baselines.rl.policy": (
        "agents.policy",
        "baselines._shipped",
        "baselines.task_baselines:SHIPPED",
        "learners.sb3.export:export_policy",
    ),
    "baselines.rl.sb3_learner": ("learners.sb3",),
    "baselines.rl.search_space": ("learners.es.search_space",),
    "baselines.rl.settings": ("learners.settings",),
    "baselines.rl.shaping": ("learners._shaping",),
    "baselines.rl.training": ("learners.training", "learners.settings"),
    "baselines.soc_estimation": ("baselines.soc_estimate.agents", "baselines.soc_estimate"),
    "baselines.surrogate_agents": (
        "baselines.motor_speed.narma_l2",
        "baselines.charge_mpc.thermal_network",
        "baselines.ev_cycle.sindy_mpc",
    ),
    "baselines.surrogate_estimator": ("baselines.soc_estimate.narx",),
    "baselines.surrogate_problems": ("learners.surrogate_problems",),
    "baselines.trip_outlook": ("baselines.ev_cycle.outlook",),
    "baselines.trip_problem": ("baselines.ev_cycle.problem",),
    "baselines.voltage_tracking": ("baselines.charge_sdre.agents", "baselines.charge_sdre"),
    "data.fit": ("data.fitting.fit",),
    "data.fit_plot": ("data.fitting.plot",),
    "data.trip": ("data.reading.trip", "data.reading.vocabulary"),
    "envs.car_following": ("tasks.ev_follow",),
    "envs.drawing": ("envs.rendering.drawing",),
    "envs.ev_energy": ("tasks.ev_cycle", "tasks.ev_thermal"),
    "envs.fast_charging": ("tasks.charge_mpc",),
    "envs.film": ("envs.rendering.film",),
    "envs.health_charging": ("tasks.charge_lqt",),
    "envs.lead": ("tasks.trips.lead",),
    "envs.long_trips": ("tasks.trips.long_trips",),
    "envs.motor_speed": ("tasks.motor_speed",),
    "envs.plating": ("tasks.charge_plating",),
    "envs.plating_dfn": ("tasks.charge_plating_dfn",),
    "envs.road": ("tasks.trips.road",),
    "envs.soc_estimation": ("tasks.soc_estimate",),
    "envs.viewer": ("envs.rendering.viewer",),
    "envs.voltage_tracking": ("tasks.charge_sdre",),
    # From 0.1.0
    "baselines.catalog": ("baselines.task_baselines:GAINS_FILE tuned_gains", "players._player:batch_agent"),
    "benchmark.entrants": ("agents._adapters:as_agent",),
    "benchmark.page": ("benchmark.reports.page",),
    "benchmark.pictures": ("benchmark.reports.pictures", "benchmark.reports.examples"),
    "benchmark.ranking": ("benchmark.aggregate:Overall overall",),
    "benchmark.sheets": ("benchmark.reports.sheets",),
    "data.alignment": ("data.fitting.alignment",),
    "data.cell_log": ("data.reading.cell_export:read_cell_log", "data.reading.vocabulary:CURRENT TEMPERATURE VOLTAGE"),
    "data.circuit_fit": ("data.fitting.circuit_fit",),
    "data.clock": ("data.reading.clock", "data.reading.vocabulary"),
    "data.current_sign": ("data.reading.current_sign",),
    "data.headers": ("data.reading.headers",),
    "data.layout": ("data.reading.layout",),
    "data.numbers": ("data.reading.numbers",),
    "data.rows": ("data.reading.rows",),
    "data.sheets": ("data.reading.sheets", "data.reading.source", "data.reading.text"),
    "data.splines": ("data.fitting.splines",),
    "data.table": ("data.reading.table",),
    "data.thermal_fit": ("data.fitting.thermal_fit",),
    "papers.ev": ("papers:reproduce(ev)",),
    "papers.fang": ("papers:reproduce(fang)",),
    "papers.khan": ("papers:reproduce(khan)",),
    "papers.tudoroiu": (
        "papers:reproduce(tudoroiu)",
        "papers.tudoroiu_ekf:CYCLES ENV_ID GUESSED_SOC TRUE_SOC",
        "papers.tudoroiu_narx:MSE_FACTOR NETWORKS",
    ),
    "papers.yan": ("papers:reproduce(yan)", "papers.yan_charges:ENV_ID point_of"),
}
_ROWS = {f"battgym.{module}": places for module, places in MOVED.items()}
_PARENTS = {module.rpartition(".")[0] for module in _ROWS}
_Home = tuple[ModuleType | None, str, str]  # with the name there, and its first argument if it has one
_found: dict[tuple[ModuleType, str], _Home] = {}  # mock.patch deletes a name before it restores it


class _Forwarding(ModuleType):
    """What is set on it goes to the new place too: the code there would not see it otherwise."""

    def __getattr__(self, name: str) -> Any:
        if name == "__all__" and "__file__" not in vars(self):
            return [each for each in dir(self) if not each.startswith("_")]
        if f"{self.__name__}.{name}" in _ROWS:
            return import_module(f"{self.__name__}.{name}")
        home, new, argument = _home(self, name)
        if home is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return partial(getattr(home, new), argument) if argument else getattr(home, new)

    def __setattr__(self, name: str, value: Any) -> None:
        is_submodule = isinstance(value, ModuleType) and value.__name__ == f"{self.__name__}.{name}"
        home, new, argument = (None, name, "") if is_submodule else _home(self, name)
        vars(self if home is None or argument else home)[new] = value

    def __delattr__(self, name: str) -> None:
        home, new, _ = _home(self, name)
        ModuleType.__delattr__(home or self, new)

    def __dir__(self) -> list[str]:
        names = set(vars(self))
        for module, _, listed in (place.partition(":") for place in _ROWS.get(self.__name__, ())):
            names.update(_listed(listed) or vars(import_module(f"battgym.{module}")))
        return sorted(names)


def _listed(names: str) -> dict[str, tuple[str, str]]:
    found = re.findall(r"(\w+)(?:=(\w+))?(?:\((\w+)\))?", names)
    return {old: (new or old, argument) for old, new, argument in found}


def _home(old: ModuleType, name: str) -> _Home:
    if name.startswith("__") or name in vars(old):
        return None, name, ""
    for module, _, listed in (place.partition(":") for place in _ROWS.get(old.__name__, ())):
        if name in _listed(listed) or (not listed and name in vars(import_module(f"battgym.{module}"))):
            home = import_module(f"battgym.{module}"), *_listed(listed).get(name, (name, ""))
            return _found.setdefault((old, name), home)
    return _found.get((old, name), (None, name, ""))


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in _ROWS and name not in _PARENTS:
            return None
        spec = PathFinder.find_spec(name, path)
        # A clone keeps the folder of a package that has moved, for its __pycache__.
        if spec is None or not spec.has_location:
            return ModuleSpec(name, self, is_package=name in _PARENTS)
        spec.loader.create_module = self.create_module  # type: ignore[method-assign, union-attr]
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _Forwarding(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """It has no code of its own."""


def once_named(**new_by_old: str) -> Callable[[_F], _F]:
    """Let a function take each argument under the name that it had in an earlier release, too."""

    def decorate(function: _F) -> _F:
        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            return function(*arguments, **{new_by_old.get(name, name): value for name, value in keywords.items()})

        vars(call)["new_by_old"] = new_by_old
        return cast(_F, call)

    return decorate


def once_had(**new_by_old: str) -> Callable[[_C], _C]:
    """Let a class keep the earlier name of each member: in use, in its pickles, and where a subclass overrides it."""

    def decorate(kind: Any) -> Any:
        restore = getattr(kind, "__setstate__", lambda self, state: self.__dict__.update(state))
        kind.__setstate__ = lambda self, state: restore(self, {new_by_old.get(k, k): v for k, v in state.items()})
        for old, new in new_by_old.items():
            if callable(vars(kind).get(new)):
                kind.__init_subclass__ = classmethod(partial(_give_both_names, names=(old, new)))
                _give_both_names(kind, (old, new))
            else:
                setattr(kind, old, property(attrgetter(new), partial(_set, new)))
        return kind

    return decorate


def _set(name: str, owner: Any, value: Any) -> None:
    setattr(owner, name, value)


def _give_both_names(kind: type, names: tuple[str, str]) -> None:
    """The method under either name that comes first in the class's order serves under both."""
    method = next(vars(each)[name] for each in kind.__mro__ for name in reversed(names) if name in vars(each))
    for name in names:
        if getattr(kind, name, None) is not method:
            setattr(kind, name, method)


def forward_old_names() -> None:
    if not any(isinstance(each, _Finder) for each in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
