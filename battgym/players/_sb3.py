"""Models of Stable-Baselines3 and sb3-contrib: opening them, and finding out how they saw the task in training."""

import json
import zipfile
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper

from battgym import __version__
from battgym.agents._rescaling import Rescaling
from battgym.agents.agent import task_of
from battgym.agents.episode import Wrap
from battgym.agents.policy import MODEL_FILE, OTHER_PLANT, POLICY_FILE, SAW_TEST_DATA, described, load_policy
from battgym.envs.task import OBSERVATION_LIMIT, Task
from battgym.errors import InputError, require_extra, warn_of_score
from battgym.players._normalizing import Statistics, layers, read_statistics, unpickled, with_statistics
from battgym.players._zoo import ZooRun, stacked, zoo_run

# A file does not name its algorithm, so it goes by the first set of attributes that it has. A2C and DDPG open as PPO
# and TD3, whose policies they share.
_ALGORITHMS = {
    ("top_quantiles_to_drop_per_net",): "sb3_contrib.TQC",
    ("policy_delay", "target_entropy"): "sb3_contrib.CrossQ",
    ("_last_lstm_states",): "sb3_contrib.RecurrentPPO",
    ("cg_max_steps",): "sb3_contrib.TRPO",
    ("n_delta",): "sb3_contrib.ARS",
    ("exploration_fraction", "n_quantiles"): "sb3_contrib.QRDQN",
    ("exploration_fraction",): "stable_baselines3.DQN",
    ("target_entropy",): "stable_baselines3.SAC",
    ("policy_delay",): "stable_baselines3.TD3",
    (): "stable_baselines3.PPO",
}
WRAP_CURE = "give the wrappers of its training as wrap= (--wrap)"
_NORMALIZE_CURE = (
    "give them as normalize= (--normalize), or normalize=False (--normalize none) if it scaled only rewards"
)


def is_model(thing: Any) -> bool:
    return all(hasattr(thing, name) for name in ("predict", "observation_space", "action_space"))


def for_batches(thing: Any, rescaling: Rescaling | None = None) -> Any:
    """One of SB3's own models with no memory, in the form that `play_batch` takes. None for anything else."""
    if not is_model(thing) or not type(thing).__module__.startswith("stable_baselines3."):
        return None

    def act_on_all(rows: np.ndarray) -> np.ndarray:
        actions = thing.predict(rescaling.observation(rows) if rescaling else rows, deterministic=True)[0]
        return rescaling.action(actions) if rescaling else actions

    return SimpleNamespace(act_on_all=act_on_all, reset=lambda: None, keep=lambda _: None)


def description(path: Path) -> dict[str, Any]:
    """The readable part of a .zip. This runs none of its code."""
    try:
        with zipfile.ZipFile(path) as archive:
            about = json.loads(archive.read("data"))
        return {**about, "shape": tuple(about["observation_space"].get("_shape") or ())}
    except Exception as error:
        raise InputError(f"{path} is damaged, or not a model that Stable-Baselines3 saved") from error


def load_model(path: Path) -> Any:
    about = description(path)
    module, name = next(kind for keys, kind in _ALGORITHMS.items() if about.keys() >= set(keys)).split(".")
    require_extra("train", module, f"this {name} model")
    try:
        # A buffer of one step, or each episode would allocate a million.
        return getattr(import_module(module), name).load(path, device="cpu", custom_objects={"buffer_size": 1})
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"[:200]
        raise InputError(f"cannot load {path} as {name} ({cause}): load it in a module:factory of yours") from error


def about(path: Path) -> dict[str, Any]:
    if run := zoo_run(path):
        return {"env_id": trained_on(path), "keywords": run.env_keywords}
    return load_policy(path.parent).about if _in_training_folder(path) else {}


def surroundings(path: Path) -> bytes:
    beside = sorted(each for pattern in ("*.pkl", "*/vecnormalize.pkl") for each in path.parent.glob(pattern))
    return repr([__version__, str(path), *map(str, beside)]).encode()


def live_keywords(model: Any) -> dict[str, Any] | None:
    """The conditions of the environment that the model still holds."""
    task = _live_task(model)
    return (
        {"scenario": task.scenario, "hardware": task.hardware_level, "randomize": task.is_randomized} if task else None
    )


def trained_on(path: Path) -> str | None:
    """The id of the task, where the files beside the model tell."""
    if run := zoo_run(path):
        return run.env_id.replace("-NARX-", "-").replace("-DFN-", "-")
    return load_policy(path.parent).about["env_id"] if _in_training_folder(path) else None


def as_trained(
    model: Any, file: Path | None, spare_env: Callable[[], gym.Env], wrap: Wrap | None, normalize: Any
) -> tuple[Wrap | None, Statistics | None]:
    """The wrappers and statistics to play `model` with. What the user gave goes before what is found."""
    task, run, frames = task_of(spare_env()), zoo_run(file) if file else None, 1
    if file:
        _check_task(file, run, task)
    elif theirs := _live_task(model):
        _compare(theirs, task)
    if wrap is None and run:
        wrap, frames = run.wrap, run.frames
        if run.config.get("vec_env_wrapper"):
            warn_of_score(f"the model was trained behind a vec_env_wrapper, which is left out: {WRAP_CURE}")
    elif wrap is None:
        _check_live_wrappers(model)
    if normalize is None:
        normalize = _found_statistics(model, file, run, lambda: stacked(wrap or _bare, frames)(spare_env()))
    if frames > 1:  # the Zoo stacks what it has normalised
        wrap, normalize = stacked(with_statistics(wrap, normalize or None), frames), None
    _check_spaces(model, with_statistics(wrap, normalize or None)(spare_env()), bool(normalize))
    return wrap, normalize or None


def trained_scaling(model: Any, file: Path | None, task: Task) -> dict[str, Any] | None:
    """The physical values that ±1 stood for in its training, where the model or the files beside it tell."""
    if file and _in_training_folder(file):
        return load_policy(file.parent).about.get("scaling")
    theirs = _zoo_task(zoo_run(file), task) if file else _live_task(model)
    return described(theirs)["scaling"] if theirs and theirs.env_id == task.env_id else None


def _zoo_task(run: ZooRun | None, task: Task) -> Task | None:
    with suppress(InputError):  # its cell's file may be gone
        if run and run.env_id == task.env_id:
            return task_of(gym.make(task.env_id, **run.env_keywords))
    return None


def _bare(env: gym.Env) -> gym.Env:
    return env


def _in_training_folder(path: Path) -> bool:
    return path.name == MODEL_FILE and path.with_name(POLICY_FILE).exists()


def _check_task(file: Path, run: ZooRun | None, task: Task) -> None:
    if (env_id := trained_on(file)) not in (None, task.env_id):
        raise InputError(f"{file} was trained on {env_id}, not on {task.env_id}")
    if _in_training_folder(file):
        if load_policy(file.parent, task).remembers:
            raise InputError(f"{file} also takes past observations, which only its policy keeps: give {file.parent}")
    elif theirs := _zoo_task(run, task):
        _compare(theirs, task)


def _live_task(model: Any) -> Task | None:
    """That of the environment which the model still holds."""
    for layer in layers(getattr(model, "env", None)):
        found = getattr(layer, "__dict__", {}).get("task")
        if "remotes" in getattr(layer, "__dict__", {}) and not layer.closed and not layer.waiting:  # a SubprocVecEnv
            found = layer.get_attr("task", 0)[0] if layer.has_attr("task") else None
        if isinstance(found, Task):
            return found
    return None


def _compare(theirs: Task, task: Task) -> None:
    if theirs.env_id != task.env_id:
        warn_of_score(f"the model was trained on {theirs.env_id}, and is scored on {task.env_id}")
    # A stand-in for the plant has its own constants, and playing across the two is what it is for.
    elif type(theirs) is type(task) and theirs.plant_digest != task.plant_digest:
        warn_of_score(OTHER_PLANT)
    if theirs.shows_test_data:
        warn_of_score(SAW_TEST_DATA)


def _check_live_wrappers(model: Any) -> None:
    changing = gym.ObservationWrapper, gym.ActionWrapper, VectorObservationWrapper, VectorActionWrapper
    names = [type(each).__name__ for each in layers(getattr(model, "env", None)) if isinstance(each, changing)]
    if names:
        warn_of_score(f"the model was trained behind {', '.join(names)}, and plays without: {WRAP_CURE}")


def misfit(theirs: tuple[int, ...], ours: tuple[int, ...]) -> str:
    frames, rest = divmod(int(np.prod(theirs)), int(np.prod(ours)))
    stack = f"FrameStackObservation(env, {frames})"
    if len(theirs) == 1:
        stack = f"FlattenObservation(FrameStackObservation(env, {frames}, padding_type='zero')) for a VecFrameStack"
    hint = f", such as {stack}" if frames > 1 and not rest else ""
    return f"it takes observations of shape {theirs} and would get {ours}. If the task is right, {WRAP_CURE}{hint}"


def _check_spaces(model: Any, env: Any, normalized: bool) -> None:
    seen, acted = model.observation_space, model.action_space
    other = f"the model was trained for other spaces than those of {task_of(env).env_id}"
    if seen.shape != env.observation_space.shape:
        raise InputError(f"{other}: {misfit(seen.shape or (), env.observation_space.shape or ())}")
    if type(acted) is not type(env.action_space) or acted.shape != env.action_space.shape:
        raise InputError(f"{other}: it acts in {acted}, not {env.action_space}. If the task is right, {WRAP_CURE}")
    if acted != env.action_space:
        warn_of_score(f"the model acts in {acted} and is played in {env.action_space}, as if RescaleAction were "
                      f"missing: {WRAP_CURE}")  # fmt: skip
    theirs, ours = _bounds(seen), _bounds(env.observation_space)
    if theirs != ours and not normalized:
        warn_of_score(
            f"the model was trained on observations in {theirs} and gets them in {ours}: {WRAP_CURE}, and the "
            "statistics of a NormalizeObservation as normalize= (--normalize)"
        )


def _bounds(space: Any) -> list[float]:
    return [float(space.low.min()), float(space.high.max())] if isinstance(space, gym.spaces.Box) else []


def _found_statistics(model: Any, file: Path | None, run: ZooRun | None, make_env: Callable[[], gym.Env]) -> Any:
    if live := getattr(model, "get_vec_normalize_env", lambda: None)():
        # A run that went on with new statistics has fewer, but not a hundred times.
        return read_statistics(live, min(model.num_timesteps, 1 + model.num_timesteps / 100))
    if run and run.statistics.exists():
        return read_statistics(run.statistics)
    if getattr(model, "_last_original_obs", None) is None:
        return None
    beside = (
        {path: unpickled(path) for path in sorted(file.parent.glob("*.pkl")) if _holds_vec_normalize(path)}
        if file
        else {}
    )
    for path, saved in beside.items():
        checkpoint = file and path.stem.replace("_vecnormalize_", "_") == file.stem != path.stem
        if checkpoint or _saved_together(model, saved):
            return read_statistics(saved)
    if not (run.config.get("normalize") if run else _shows_vec_normalize(model, make_env)):
        return None
    if len(beside) == 1:
        ((path, saved),) = beside.items()
        warn_of_score(f"{path.name} is used, though it was not saved at the model's last step: to confirm it or to "
                      "name another file, give normalize= (--normalize)")  # fmt: skip
        return read_statistics(saved)
    warn_of_score(f"the model was trained under VecNormalize and plays without its statistics: {_NORMALIZE_CURE}")
    return None


def _holds_vec_normalize(path: Path) -> bool:
    with path.open("rb") as file:
        return b"VecNormalize" in file.read(200)


def _saved_together(model: Any, saved: Any) -> bool:
    """Whether the statistics turn the last observation that they met into the last that the model met."""
    last = saved.old_obs
    return np.shape(last) == np.shape(model._last_obs) and np.allclose(saved.normalize_obs(last), model._last_obs)


def _shows_vec_normalize(model: Any, make_env: Callable[[], gym.Env]) -> bool:
    """Only off-policy models keep an original observation without `VecNormalize`: the one before their last.

    So the question is whether the last can have followed it. Clocks and constants of the episode tell.
    """
    if not hasattr(model, "replay_buffer"):
        return True
    if model._last_obs is None:  # it was given another environment, and only that is known
        return False
    before, last = (np.ravel(each[0]) for each in (model._last_original_obs, model._last_obs))
    env, runs = make_env(), []
    env.action_space.seed(0)
    for seed in range(8):
        run, ended = [np.ravel(env.reset(seed=seed)[0])], False
        while len(run) < 30 and not ended:
            observation, _, terminated, truncated, _ = env.step(env.action_space.sample())
            run.append(np.ravel(observation))
            ended = terminated or truncated
        runs.append(np.array(run))
    if runs[0].shape[1:] != last.shape or np.array_equal(before, last):
        return False
    changes, firsts = np.vstack([np.diff(run, axis=0) for run in runs]), np.array([run[0] for run in runs])
    regular, fixed = np.ptp(changes, axis=0) < 1e-5, np.ptp(firsts, axis=0) == 0
    if not regular.any():
        seen = np.vstack([*runs, before])
        return bool((np.abs(last - before) > np.ptp(seen[:-1], axis=0)).any()) or _breaks_an_identity(last, seen)
    follows = regular & (np.abs(last - before - changes[0]) < 1e-5)
    return not ((follows | (fixed & (last == firsts[0]))) & (last != 0)).any()


def _breaks_an_identity(observation: np.ndarray, seen: np.ndarray) -> bool:
    """Some entries are sums of others, as a difference of two speeds is. Normalising each one undoes that."""
    clipped = np.abs(seen) >= OBSERVATION_LIMIT
    kept = (clipped.mean(axis=0) < 0.2) & (np.abs(observation) != OBSERVATION_LIMIT)
    rows = np.vstack([seen[~clipped[:, kept].any(axis=1)], observation])[:, kept].astype(float)
    rows = np.column_stack([rows, np.ones(len(rows))])
    _, sizes, directions = np.linalg.svd(rows[:-1], full_matrices=False)
    return len(rows) > 4 * rows.shape[1] and bool((np.abs(directions[sizes < 1e-4] @ rows[-1]) > 1e-2).any())
