"""A supervisor's thresholds, from what an agent's sound episodes show under the conditions that it is made for."""

import numpy as np

from battgym.agents._supervisor import OF_EACH_READING
from battgym.envs._sensing import Sensing
from battgym.envs.task import OBSERVATION_LIMIT
from battgym.players._calibration import charger
from battgym.players._calibration.log import FINE, NEVER, Steps, rounded, sound_steps
from battgym.players._player import Player
from battgym.progress import Activity

_EPISODES, _UNBATCHED_EPISODES = 1024, 64


@Activity("finding the supervisor's thresholds")
def calibrated(player: Player, episodes: int | None) -> dict[str, float]:
    """`player` has no supervisor yet, and is spent afterwards."""
    sensing = player.sensing
    episodes = episodes or (_EPISODES if player.for_batches else _UNBATCHED_EPISODES)
    # A charger's idle step moves its voltage. Elsewhere a wider band would soon let an open lead's zero pass.
    found = {"bad_readings_to_stop": 3.0, "jump_widening": float(bool(sensing.declared.charging))}
    found |= {f"{each.name}_{end}": NEVER for each in sensing.readings for end in OF_EACH_READING}
    if sensing.declared.charging:
        found |= charger.of_the_cell(sensing)
        found |= charger.levels(player, found, max(episodes // 4, 8))
    steps, totals = sound_steps(player, found, episodes)
    # The fewer the episodes, the further a fresh one may lie beyond them all.
    margin = 1 + 0.3 * max(_EPISODES / len(totals.cost), 1) ** 0.4
    for k, reading in enumerate(sensing.readings):
        found |= {f"{reading.name}_{end}": value for end, value in _of_a_reading(sensing, k, steps, margin).items()}
    if sensing.declared.charging:
        found |= charger.stops(sensing, steps, margin)
    return {name: rounded(value) for name, value in found.items()}


def _of_a_reading(sensing: Sensing, k: int, steps: Steps, margin: float) -> dict[str, float]:
    step, (middle, half) = sensing.step_of(k), sensing.task.observation_scale[:, sensing.entries[k]]
    least, most, repeats, finest = steps.now[:, k].min(), steps.now[:, k].max(), steps.repeats[:, k], steps.finest[:, k]
    beyond = (margin - 1) * max(most - least, 2 * half)
    # An observation is clipped, so a threshold beyond its ends would never be passed.
    low, high = middle + np.array([-0.99, 0.99]) * OBSERVATION_LIMIT * half
    # The length of a run has a long tail, so the margin counts twice. A very long one might last the whole episode.
    allowed = np.ceil(margin**2 * np.where(repeats > max(0.1 * steps.age.max(), 20), steps.age.max(), repeats)) + 2
    always = allowed[finest <= FINE * step].max(initial=2)
    more = allowed > always
    return {
        "least": max(least - beyond, low if least > low else -NEVER),
        "most": min(most + beyond, high if most < high else NEVER),
        "most_fall": margin * steps.fall[:, k].max() + step,
        "most_rise": margin * steps.rise[:, k].max() + step,
        "most_repeats": always,
        "repeats_scale": (finest[more] / np.sqrt(allowed[more] - always)).min(initial=NEVER),
    }
