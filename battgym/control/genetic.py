"""The real-coded genetic algorithm of Yan et al. (2011), section 4, with its Table 1 as defaults."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class GeneticAlgorithm:
    population: int = 50
    generations: int = 30
    pressure: float = 2.0
    blend: tuple[float, float] = (0.1, 0.9)
    mutation_probability: float = 0.2
    mutation_std: float = 1.0

    def minimize(
        self,
        fitness: Callable[[np.ndarray], np.ndarray],
        warm_start: np.ndarray,
        low: float,
        high: float,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, float]:
        """The best individual and its fitness. `fitness` maps rows to values of at least 0, infinite if infeasible."""
        pairs = (self.population + 1) // 2
        people = rng.uniform(low, high, (2 * pairs, len(warm_start)))
        people[0] = np.clip(warm_start, low, high)
        values = fitness(people)
        for _ in range(self.generations):
            elite = people[np.argmin(values)]
            parents = people[self._roulette(values, rng)]
            share = rng.uniform(*self.blend, (pairs, 1))
            mothers, fathers = parents[:pairs], parents[pairs:]
            people = np.concatenate([share * mothers + (1 - share) * fathers, share * fathers + (1 - share) * mothers])
            mutated = rng.random((2 * pairs, 1)) < self.mutation_probability
            people = np.clip(people + mutated * rng.normal(0, self.mutation_std, people.shape), low, high)
            people[0] = elite
            values = fitness(people)
        return people[np.argmin(values)], float(values.min())

    def _roulette(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        wheel = np.cumsum(1 / (1 + values**self.pressure))
        if wheel[-1] == 0:  # nobody is feasible, so nobody is preferred
            return rng.permutation(len(values))
        return np.searchsorted(wheel, wheel[-1] * rng.random(len(values)), side="right")
