"""Random numbers inside a kernel. Each episode has its own SplitMix64 state, so batch size changes nothing."""

from statistics import NormalDist
from typing import Any

import numpy as np

from battgym.models.jit import equation

GOLDEN = np.uint64(0x9E3779B97F4A7C15)

_QUANTILES = np.array([NormalDist().inv_cdf((k + 0.5) / 2048) for k in range(2048)])
_QUANTILES /= _QUANTILES.std()


@equation
def scramble(bits: Any) -> Any:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@equation
def _next_bits(episode: Any) -> Any:
    episode.rng += GOLDEN
    return scramble(episode.rng)


@equation
def uniform(episode: Any, low: float, high: float) -> float:
    return low + (high - low) * (np.int64(_next_bits(episode) >> np.uint64(11)) * 2.0**-53)


@equation
def normal(episode: Any) -> float:
    """A standard normal draw from a table of quantiles: one load, and never beyond 3.5."""
    return _QUANTILES[_next_bits(episode) >> np.uint64(53)]
