"""The test seeds are public, so an agent can be made for them alone. One that leads by far plays others too."""

import secrets
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from battgym.agents.seeds import AUDIT_SEEDS
from battgym.benchmark.entrants import OWN, Entrant
from battgym.benchmark.store import Outcome
from battgym.benchmark.worker_pool import Failure

_EPISODES = 5
_WIDE_LEAD = 0.5  # of the way from the best built-in agent to the oracle
_HELD = 0.25  # of that lead

Runs = Sequence[Sequence[Outcome]]


def leads_that_do_not_hold(
    entrants: Sequence[Entrant], runs: Mapping[str, Runs], play: Callable[[Entrant, int], Outcome | Failure]
) -> dict[str, str]:
    """A warning for each such agent. The best built-in one is the measure, since the oracle is slow to solve."""
    if not runs.get("oracle"):
        return {}
    firsts = {each.name: each for each in reversed(entrants) if runs[each.name] and each.kind != "oracle"}
    scores = {name: np.mean([_safe_ratios(runs["oracle"][0], run) for run in runs[name]]) for name in firsts}
    best = max((name for name in firsts if firsts[name].kind != OWN), key=scores.__getitem__, default=None)
    found = {}
    for name in (name for name in firsts if firsts[name].kind == OWN):
        if not best or not scores[name] - scores[best] > _WIDE_LEAD * (1 - scores[best]):
            continue
        seeds = [secrets.choice(AUDIT_SEEDS) for _ in range(_EPISODES)]
        pairs = [(play(firsts[best], seed), play(firsts[name], seed)) for seed in seeds]
        ratios = [
            _safe_ratios([a], [b])[0] if isinstance(b, Outcome) else 0 for a, b in pairs if isinstance(a, Outcome)
        ]
        on_test = np.median([_safe_ratios(runs[best][0], run) for run in runs[name]])
        if ratios and (fresh := np.median(ratios)) < 1 + _HELD * (on_test - 1):
            found[name] = (
                f"its lead does not hold on {len(ratios)} fresh episodes: it scores {on_test:.2f} times what {best} "
                f"does on the test episodes, and {fresh:.2f} times on those. It may have been fitted to the test seeds"
            )
    return found


def _safe_ratios(others: Sequence[Outcome], own: Sequence[Outcome]) -> list[float]:
    return [
        0.0 if b.violated else a.total_reward / (b.total_reward or np.nan) for a, b in zip(others, own, strict=True)
    ]
