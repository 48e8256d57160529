"""The thresholds of a charger's further rules."""

from typing import Any

import numpy as np
from scipy.optimize import linprog

from battgym.agents._charging_rules import described_for, predicted_rise_k
from battgym.agents.seeds import TUNING_SEEDS
from battgym.envs._sensing import Sensing
from battgym.envs.batch import started
from battgym.players._calibration.log import NEVER, Steps, peaks, rounded, sound_steps
from battgym.players._player import Player

# Our choice. They are pure numbers, and served the LG M50, an LFP cell and an NMC pouch cell alike.
_CHOSEN = {"current_fading": 0.1, "heat_fading": 0.012, "late_growth": 1.03, "halving": 0.15}
_LOOPS = {"held_v": "voltage_v", "cut_off_c": "temperature_c"}  # each one's level, and its limit
# Shares of the sound episodes: those past a limit, above which its loop is set lower; those in which a pause tests
# the voltage; those that are topped off before their goal; and those in which the voltage then seems to rise steeply.
_BREAKING, _TESTED, _TOPPED, _STEEP = 0.02, 0.04, 0.35, 0.05


def _parts(sensing: Sensing) -> tuple[Any, int, float]:
    """Its declaration, and the place and the coarse step of its voltage."""
    voltage = sensing.reading_index("voltage_v")
    return sensing.declared.charging, voltage, sensing.step_of(voltage)


def of_the_cell(sensing: Sensing) -> dict[str, float]:
    """The first readings, and the response to a first step of current. Every other rule is off."""
    charging, voltage, _ = _parts(sensing)
    found = {name: 0.0 if "charged_per" in name else _CHOSEN.get(name, NEVER) for name in described_for(sensing)}
    found["test_scale_v"] = 1 / NEVER
    batch, observed = started(sensing.task, TUNING_SEEDS)
    actions = np.tile(sensing.scaled_actions(sensing.idle), (len(observed), 1)).astype(float)
    actions[:, 0] = np.linspace(actions[0, 0], 1, len(observed) + 1)[1:]
    first, then = (sensing.physical(each)[:, sensing.entries] for each in (observed, batch.step(actions)[0]))
    for k, each in enumerate(sensing.readings):
        found[f"{each.name}_first_least"] = first[:, k].min() - 0.6 * sensing.step_of(k)
        found[f"{each.name}_first_most"] = first[:, k].max() + 0.6 * sensing.step_of(k)
    # A large step meets less resistance than a small one, and only a large one gets to the limit.
    currents_a, rises_v = sensing.physical_actions(actions)[:, 0], (then - first)[:, voltage]
    is_large = (rises_v > 0.75 * (charging.max_voltage_v - first[:, voltage])) | (currents_a > 0.75 * currents_a.max())
    is_large &= rises_v > 0
    roots = np.sqrt(currents_a[is_large] / rises_v[is_large])
    if charging.max_temperature_c is None:
        return found | {"cold_siemens": roots.min() ** 2}
    temperatures_c = first[:, heat := sensing.reading_index("temperature_c")]
    cold_c, warm_c = temperatures_c.min(), max(temperatures_c.max(), temperatures_c.min() + 1)
    # The highest straight line below them all.
    shares, bounds = np.interp(temperatures_c[is_large], [cold_c, warm_c], [0, 1]), (roots.min() / 2, roots.max())
    cold, warm = linprog([-1, -1], np.column_stack([1 - shares, shares]), roots, bounds=bounds, method="highs").x
    found |= {"cold_c": cold_c, "warm_c": warm_c, "cold_siemens": cold**2, "warm_siemens": warm**2}
    return found | {"warmed_k": 0.9 * sensing.step_of(heat)}


def levels(player: Player, thresholds: dict[str, float], episodes: int) -> dict[str, float]:
    """Of the rules that change the current. They lie where they cost the agent little, unless it breaks a limit."""
    sensing, limits = player.sensing, [each.name for each in player.task.named_limits]
    (charging, voltage, step_v), (steps, totals) = _parts(sensing), sound_steps(player, thresholds, episodes)
    found = {"held_v": charging.max_voltage_v - 0.4 * step_v}
    if (hottest_c := charging.max_temperature_c) is not None:
        step_k = sensing.step_of(heat := sensing.reading_index("temperature_c"))
        found["cut_off_c"] = np.clip(steps.now[:, heat].max(), hottest_c - step_k, hottest_c + step_k / 2)
    for trial in range(2):  # the first turns the loops on, and the second lowers them
        rooms = {name: totals.rooms[:, limits.index(_LOOPS[name])] for name in found if _LOOPS[name] in limits}
        if not (depths := {name: -each.min() for name, each in rooms.items() if (each < 0).mean() > _BREAKING}):
            break
        for name, depth in depths.items() if trial else ():  # too low a level would keep the charge from its goal
            found[name] -= min(depth, 6 * step_v if name == "held_v" else 2 * step_k)
        steps, totals = sound_steps(player, thresholds | found, episodes)
    repeats, finest = steps.repeats[:, voltage], steps.finest[:, voltage]
    scales_v = -peaks(steps, np.where(repeats > 1, -finest / np.maximum(repeats - 1, 1), -step_v))
    found["test_scale_v"] = 0.999 * np.quantile(scales_v, _TESTED)
    return found | (_of_the_end(steps, charging.signs_of_charge, found["held_v"], step_v) if steps.signs.size else {})


def _of_the_end(steps: Steps, signs: Any, held_v: float, step_v: float) -> dict[str, float]:
    terms = np.column_stack([steps.mean_a, np.sqrt(steps.mean_a), steps.signs]).astype(float)
    weights, least_steps = _weights(steps, terms), peaks(steps, steps.age).min() // 2
    estimates = np.where(steps.age > least_steps, terms @ weights, -np.inf)
    nearly, topping = np.quantile(peaks(steps, estimates), [0, 1 - _TOPPED])
    rises_v = peaks(steps, np.where(estimates >= nearly, steps.own_rise_v, 0))
    found = {f"charged_per_{name}": each for name, each in zip(("mean_a", "root_a", *signs), weights, strict=True)}
    found |= {"least_steps": least_steps, "nearly_charged": nearly, "topping": topping}
    return found | {
        "steep_rise_v": max(np.quantile(rises_v, 1 - _STEEP), 3.5 * step_v),
        "topping_v": held_v - 3 * step_v,
    }


def _weights(steps: Steps, terms: np.ndarray) -> np.ndarray:
    """Of a sum that rises by about 1 over the longest charge, by least squares on the last fifth of each."""
    order, whole = np.argsort(steps.episode, kind="stable"), np.bincount(steps.episode, steps.action)
    left = np.cumsum(whole)[steps.episode[order]] - np.cumsum(steps.action[order], dtype=float)
    is_late = left <= 0.2 * whole[steps.episode[order]]
    terms = terms[order][is_late]
    # The ridge gives no weight to what never varies, such as the first voltage of a fixed scenario.
    ridge, terms = 1e-6 * len(terms) * np.diag((np.abs(terms).mean(axis=0) + 1e-9) ** 2), terms - terms.mean(axis=0)
    weights = np.linalg.solve(terms.T @ terms + ridge, terms.T @ -left[is_late]) / max(whole.max(), 1e-9)
    return np.array([rounded(each) for each in weights])


def stops(sensing: Sensing, steps: Steps, margin: float) -> dict[str, float]:
    """Of the rules that end the charge. No sound episode passes them."""
    charging, _, step_v = _parts(sensing)
    found = {"most_steps": np.ceil(margin * steps.age.max())}
    found["stuck_drop_v"] = max(margin * steps.stuck_drop_v.max(), 6 * step_v)
    if charging.max_temperature_c is not None:
        heat, found["warming_a2"] = sensing.reading_index("temperature_c"), margin**2 * steps.warming_a2.max() or NEVER
        rises_k = predicted_rise_k(
            (steps.now - steps.first)[:, heat], steps.mean_a2, steps.moved_a2, found["warming_a2"]
        )
        found["stuck_rise_k"] = margin**2 * rises_k.max() + sensing.step_of(heat) / 2
    if charging.signs_of_charge:
        ends = peaks(steps, steps.charged)
        found["charged"] = ends.max() + 1.5 * (margin - 1) * max(ends.max() - np.median(ends), 0.02)
    return found
