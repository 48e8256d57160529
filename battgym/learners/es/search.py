"""pycma's search, with a state that is plain data, so that a checkpoint outlives the version that wrote it.

The state is where the search began, and each fitness that it was told since. Telling them again restores it exactly.
"""

import sys
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from battgym.data.notices import warn_user

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # of plotting, which we do not use
    # pycma takes two seconds to import scipy.stats, for one function that we never reach and that it can do without.
    _hides = sys.modules.setdefault("scipy.stats", None) is None  # type: ignore[arg-type]
    try:
        import cma
    finally:
        if _hides:
            del sys.modules["scipy.stats"]

MOST_GENERATIONS = 5000  # after these the search begins anew where it stands, or restoring it would take minutes


class Search:
    """It begins at `weights`, with steps that are standard normal multiples of the columns of `basis`."""

    def __init__(
        self, weights: np.ndarray, basis: np.ndarray, rng: np.random.Generator, options: Mapping[str, Any]
    ) -> None:
        self.first, self.basis, self.rng, self.options = weights, basis, rng, options
        self.first_rng = rng.bit_generator.state
        self.fitnesses: list[np.ndarray] = []
        own = {"randn": lambda *shape: rng.standard_normal(shape or None), "seed": np.nan, "verbose": -9}
        self._cma = cma.CMAEvolutionStrategy(np.linalg.solve(basis, weights), 1.0, {**options, **own})

    def ask(self) -> np.ndarray:
        """The weights of each member of the next generation."""
        self._members = self._cma.ask()
        return np.array(self._members) @ self.basis.T

    def tell(self, fitness: np.ndarray) -> None:
        self._cma.tell(self._members, fitness.tolist())
        self.fitnesses.append(fitness)

    @property
    def mean(self) -> np.ndarray:
        return self.basis @ self._cma.mean

    @property
    def spread(self) -> np.ndarray:
        """The basis from which a new search would take steps like this one's next."""
        root = np.column_stack([self._cma.sm.transform(each) for each in np.eye(len(self.basis))])
        return self.basis @ (self._cma.sigma * np.reshape(self._cma.sigma_vec.scaling, (-1, 1)) * root)

    def state(self) -> tuple[dict[str, np.ndarray], Any]:
        """Arrays, and the state of the random numbers as it goes into JSON."""
        arrays = {name: np.array(getattr(self, name)) for name in ("first", "basis", "fitnesses", "mean", "spread")}
        return arrays, self.first_rng


def restored(arrays: Mapping[str, np.ndarray], rng_state: Any, options: Mapping[str, Any]) -> Search:
    rng = np.random.Generator(np.random.PCG64())
    rng.bit_generator.state = rng_state
    search = Search(arrays["first"], arrays["basis"], rng, options)
    with suppress(ValueError):  # generations of another size
        for fitness in arrays["fitnesses"]:
            search.ask()
            search.tell(fitness)
    if np.allclose(search.mean, arrays["mean"], rtol=1e-9, atol=1e-12):
        return search
    notify_inexact("with another version of pycma or NumPy, or on another processor")
    return Search(arrays["mean"], arrays["spread"], rng, options)


def notify_inexact(written: str) -> None:
    warn_user(
        f"the checkpoint was written {written}. The search goes on from its mean and spread, and so will not end "
        "exactly where an uninterrupted run would"
    )
