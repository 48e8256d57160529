"""The shield: a learned observer of the room to each limit, which cuts an action short where that room runs out.

The gated network follows the observations. A head on its outputs predicts, for any action, the mean and spread of
each room after that action. An action is safe if every mean lies its limit's `margins` of spreads above zero.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from battgym.agents._gated_policy import GatedPolicy
from battgym.control.gated import Weights, silu, squash
from battgym.control.small_product import dot
from battgym.errors import ActionError, InputError
from battgym.models.jit import Real, equation, kernel
from battgym.moved import once_had, once_named

LOG_SPREADS = -7.0, 3.0  # the least and the most
GUARD_MARGIN = 1.0  # further spreads when it guards another agent, whose ways it was not calibrated on
FIRST_STRIDE, CHORDS, CLOSE = 0.025, 8, 0.002
NEARBY = (-0.025, 0.025, -0.1, 0.1)
EVEN = 7  # actions from −1 to 1 that are tried after those


class GuardedLimits(NamedTuple):
    """What the task declares, with actions from −1 to 1: a number where it has one action, and else a list."""

    limits: Sequence[str]
    fallbacks: Sequence[Any]  # for each limit: the action to take when nothing looks safe on its account
    wanted: Any  # or None. Where the task is to ride its limits


@equation
def eased_room(room_in_units: Real) -> Real:
    """What the head predicts. It is linear near the limit, where precision counts, and logarithmic far from it."""
    return np.arcsinh(room_in_units / 4)


@equation
def action_features(action: Real, last_action: Real) -> tuple[Real, Real]:
    """The second is fine where the action is near the last, whose effect the network has just seen."""
    return 3 * action, 2 * squash(10 * (action - last_action))


@once_had(duty="guarded")
class Shield(GatedPolicy):
    """As an agent, it asks for the task's wanted action. `battgym.shielded` puts it behind any other.

    The `head` has a matrix from the actions' first features, their second ones and a 1 to its units, and one from its
    units and a 1 to the means and then the logarithms of the spreads.
    """

    kind = "shield"

    @once_named(duty="guarded")
    def __init__(self, trunk: GatedPolicy, head: Weights, guarded: GuardedLimits, margins: Sequence[float]) -> None:
        super().__init__(trunk.shape, trunk.input_scaling, trunk.weights, trunk.idle.tolist(), trunk.about)
        self.head, self.guarded = tuple(np.ascontiguousarray(each, np.float32) for each in head), guarded
        self.margins, self.fallbacks = np.array(margins, float), np.array(guarded.fallbacks, float)
        units, count, actions = self.shape.outputs, len(guarded.limits), self.shape.actions
        shapes = [*(each.shape for each in (*self.head, self.margins)), self.fallbacks.size]
        if shapes != [(units, 2 * actions + 1), (2 * count, units + 1), (count,), count * actions]:
            raise ValueError("its head does not match its limits")

    def nearest_safe(self, observations: np.ndarray, wanted: Any, more_margin: Any = 0.0) -> np.ndarray:
        """Take in the observations, and give an action for each. The caller must `remember` those that are taken."""
        outputs, count = self.outputs(observations), self.shape.actions
        actions = np.array(
            np.broadcast_to(np.reshape(wanted, (-1, count)), (outputs.shape[1], count)), float, order="C"
        )
        margins = self.margins + np.broadcast_to(more_margin, len(actions))[:, None]
        last = self.state[-count:] + self.idle[:, None]
        _restrain(outputs, self.head[0], self.head[1], margins, self.fallbacks.reshape(-1, count), last, actions)
        return actions

    @property
    def last_actions(self) -> np.ndarray:
        """By episode, or where there are several actions, by action and episode."""
        last = self.state[-self.shape.actions :] + self.idle[:, None]
        return last if len(last) > 1 else last[0]

    def guard(self, observations: np.ndarray, actions: Any) -> tuple[np.ndarray, np.ndarray]:
        """For another agent's actions on these observations: those to take, and where they are not the same."""
        shape = (*np.shape(observations)[:-1], self.shape.actions)
        if np.shape(actions) != shape or not np.isfinite(actions).all():
            kind = InputError if np.shape(actions) != shape else ActionError
            raise kind(f"a shield takes finite actions of shape {shape}, not {actions!r}")
        wanted = np.clip(actions, -1, 1).astype(np.float32)
        seen, asked, rescaling = observations, wanted, self._rescaling
        if rescaling:
            seen, asked = rescaling.observation(observations), rescaling.own_action(wanted)
        taken = self.nearest_safe(seen, asked, GUARD_MARGIN).astype(np.float32)
        self.remember(taken)
        taken = taken.reshape(shape)
        if rescaling:  # there and back, an action that it lets pass would be rounded
            taken = np.where((taken == asked) & (np.abs(asked) < 1), wanted, rescaling.action(taken))
        return taken, (taken != wanted).any(axis=-1)

    def forward(self, x: np.ndarray) -> np.ndarray:
        wanted = self.idle if self.guarded.wanted is None else self.guarded.wanted
        actions = self.nearest_safe(x, self._rescaling.own_action(wanted) if self._rescaling else wanted)
        actions = actions.astype(np.float32)
        self.remember(actions)
        return actions if x.ndim > 1 else actions[0]

    def contents(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        arrays, meta = super().contents()
        ours = {"head_0": self.head[0], "head_1": self.head[1], "margins": self.margins}
        return arrays | ours, meta | {"duty": self.guarded._asdict()}

    @classmethod
    def from_contents(cls, arrays: dict[str, np.ndarray], meta: dict[str, Any]) -> Self:
        trunk, head = GatedPolicy.from_contents(arrays, meta), (arrays["head_0"], arrays["head_1"])
        return cls(trunk, head, GuardedLimits(**meta["duty"]), arrays["margins"].tolist())


@equation
def _slacks(action: Any, case: Any, slacks: Any) -> float:
    """Each limit's mean less its margin, and the least of them."""
    sums, last_action, by_action, into_rooms, margins, units = case
    count, bias = len(action), by_action[-1]
    for a in range(count):
        level, change = action_features(action[a], last_action[a])
        per_level, per_change = by_action[a], by_action[count + a]
        for k in range(len(sums)):
            ours = per_level[k] * np.float32(level) + per_change[k] * np.float32(change)
            units[k] = ours + units[k] if a else ours
    for k in range(len(sums)):
        units[k] = silu(sums[k] + (units[k] + bias[k]))[0]
    least = np.inf
    for j in range(len(margins)):
        mean = dot(units, into_rooms[j]) + into_rooms[j, -1]
        log_spread = dot(units, into_rooms[len(margins) + j]) + into_rooms[len(margins) + j, -1]
        slacks[j] = mean - margins[j] * np.exp(min(max(log_spread, LOG_SPREADS[0]), LOG_SPREADS[1]))
        least = min(least, slacks[j])
    return least


@equation
def _copy(source: Any, target: Any) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@equation
def _find_safe(action: Any, case: Any, fallbacks: Any, slacks: Any) -> bool:
    """Unfamiliar actions have wide spreads, so it looks near the last one first. If none is safe, a fallback.

    It changes one action at a time. That may not suffice where there are several, so then it tries the fallbacks too.
    """
    last_action, count, best, blamed = case[1], len(action), -np.inf, 0
    changes = (len(NEARBY) + EVEN) * count
    for trial in range(-1, changes + len(fallbacks) * (count > 1)):
        k, a = divmod(trial, count)
        _copy(last_action if trial < changes else fallbacks[trial - changes], action)
        if trial < len(NEARBY) * count:
            action[a] = min(max(action[a] + (NEARBY[k] if trial >= 0 else 0.0), -1.0), 1.0)
        elif trial < changes:
            action[a] = (k - len(NEARBY)) * 2 / (EVEN - 1) - 1
        least = _slacks(action, case, slacks)
        if least >= 0:
            return True
        for j in range(len(slacks) if least > best else 0):
            if slacks[j] == least:
                best, blamed = least, j
    _copy(fallbacks[blamed], action)
    return False


@equation
def _walk(action: Any, goal: Any, case: Any, slacks: Any, tried: Any) -> None:
    """Move a safe action along the line to `goal`: in growing strides, and past the first unsafe one by chords.

    The way is measured in the action that has furthest to go. `slacks[0]` are those of `action`, before and after.
    """
    lead, at_safe, at_unsafe, at_trial = 0, slacks[0], slacks[1], slacks[2]
    for a in range(len(action)):
        lead = a if abs(goal[a] - action[a]) > abs(goal[lead] - action[lead]) else lead
    safe, wanted, unsafe, stride, chords = action[lead], goal[lead], np.nan, FIRST_STRIDE, 0
    while safe != wanted and chords < CHORDS:
        if np.isnan(unsafe):
            trial = wanted if abs(wanted - safe) <= stride else safe + np.copysign(stride, wanted - safe)
            stride *= 3
        else:
            share = 1.0
            for j in range(len(at_safe)):
                if at_unsafe[j] < 0:  # aim just inside the first limit that the chord crosses
                    share = min(share, (at_safe[j] - CLOSE / 2) / (at_safe[j] - at_unsafe[j]))
                    share = 0.0 if at_safe[j] < CLOSE else share
            if not share > 0:
                break
            trial, chords = safe + (unsafe - safe) * (0.5 if chords % 3 == 2 else share), chords + 1
        for a in range(len(action)):
            tried[a] = trial if a == lead else goal[a] - (goal[a] - action[a]) * (wanted - trial) / (wanted - safe)
        if _slacks(tried, case, at_trial) >= 0:
            safe = trial
            _copy(tried, action)
            _copy(at_trial, at_safe)
        else:
            unsafe = trial
            _copy(at_trial, at_unsafe)


@kernel
def _restrain(
    outputs: Any, by_action: Any, into_rooms: Any, margins: Any, fallbacks: Any, last: Any, actions: Any
) -> None:
    """Replace each wanted action by the nearest that can be reached through safe ones."""
    sums, units, count = np.zeros(len(outputs), np.float32), np.zeros(len(outputs), np.float32), len(last)
    slacks, by_action = np.zeros((3, len(fallbacks))), by_action.T.copy()
    last_action, action, goal, tried = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count)
    for i in range(len(actions)):
        _copy(outputs[:, i], sums)
        _copy(last[:, i], last_action)
        case = sums, last_action, by_action, into_rooms, margins[i], units
        if _find_safe(action, case, fallbacks, slacks[0]):
            # First all together, and then each alone: a limit that stops one action need not stop the others.
            for alone in range(-1, count * (count > 1)):
                for a in range(count):
                    goal[a] = actions[i, a] if alone < 0 or a == alone else action[a]
                _walk(action, goal, case, slacks, tried)
        _copy(action, actions[i])
