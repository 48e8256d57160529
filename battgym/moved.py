"""Where the names of earlier releases went, so that old imports, pickles and saved specs keep working.

`import battgym` installs a finder that serves each module of the table. A module that no longer exists is made up of
the places that its row lists. One that still exists loads as usual, and falls back on them.
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial, wraps
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any, TypeVar, cast

_F = TypeVar("_F", bound=Callable[..., Any])

# A place is a module, for all its names, or "module:name name ...". The first place that has a name counts.
# "name(text)" is a function that is given this first argument.
MOVED: dict[str, tuple[str, ...]] = {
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
    "baselines.oracles.rehearsal": ("baselines.rehearsal", "baselines.starts"),
    "baselines.oracles.shooting": ("baselines.shooting",),
    "benchmark.players.adapters": ("baselines.adapters",),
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
        "baselines.policy",
        "baselines.task_baselines:SHIPPED",
        "learners.sb3.export:export_policy",
    ),
    "baselines.rl.sb3_learner": ("learners.sb3",),
    "baselines.rl.search_space": ("learners.es.search_space",),
    "baselines.rl.settings": ("learners.settings",),
    "baselines.rl.shaping": ("baselines.shaping",),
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
    "baselines.catalog": ("baselines.task_baselines:GAINS_FILE tuned_gains",),
    "benchmark.entrants": ("baselines.adapters:as_agent",),
    "benchmark.page": ("benchmark.reports.page",),
    "benchmark.pictures": ("benchmark.reports.pictures", "benchmark.reports.examples"),
    "benchmark.ranking": ("benchmark.across:Overall overall",),
    "benchmark.referee": ("benchmark.children:dismiss_children",),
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
_found: dict[tuple[ModuleType, str], tuple[ModuleType, str]] = {}  # mock.patch deletes a name before it restores it


class _Forwarding(ModuleType):
    """What is set on it goes to the new place too: the code there would not see it otherwise."""

    def __getattr__(self, name: str) -> Any:
        if name == "__all__" and "__file__" not in vars(self):
            return [each for each in dir(self) if not each.startswith("_")]
        if f"{self.__name__}.{name}" in _ROWS:
            return import_module(f"{self.__name__}.{name}")
        home, argument = _home(self, name)
        if home is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return partial(getattr(home, name), argument) if argument else getattr(home, name)

    def __setattr__(self, name: str, value: Any) -> None:
        is_submodule = isinstance(value, ModuleType) and value.__name__ == f"{self.__name__}.{name}"
        home, argument = (None, "") if is_submodule else _home(self, name)
        vars(self if home is None or argument else home)[name] = value

    def __delattr__(self, name: str) -> None:
        ModuleType.__delattr__(_home(self, name)[0] or self, name)

    def __dir__(self) -> list[str]:
        names = set(vars(self))
        for module, _, listed in (place.partition(":") for place in _ROWS.get(self.__name__, ())):
            names.update(_listed(listed) or vars(import_module(f"battgym.{module}")))
        return sorted(names)


def _listed(names: str) -> dict[str, str]:
    """Each name, and its first argument if it has one."""
    return {name: argument for name, _, argument in (each.rstrip(")").partition("(") for each in names.split())}


def _home(old: ModuleType, name: str) -> tuple[ModuleType | None, str]:
    if name.startswith("__") or name in vars(old):
        return None, ""
    for module, _, listed in (place.partition(":") for place in _ROWS.get(old.__name__, ())):
        if name in _listed(listed) or (not listed and name in vars(import_module(f"battgym.{module}"))):
            return _found.setdefault((old, name), (import_module(f"battgym.{module}"), _listed(listed).get(name, "")))
    return _found.get((old, name), (None, ""))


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

        return cast(_F, call)

    return decorate


def forward_old_names() -> None:
    if not any(isinstance(each, _Finder) for each in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
