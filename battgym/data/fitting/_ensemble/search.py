"""From several starts to the best fit, and from the good optima to an ensemble."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import least_squares

from battgym.data._ensemble.parameters import SIZE
from battgym.data.fitting._ensemble.problem import Problem
from battgym.errors import NotConvergedError
from battgym.progress import Activity

_STARTS, _MOST_OPTIMA = 4, 3
_CORRECTIONS = 6
_MOST_DRAWS = 4  # for each member


class Optimum(NamedTuple):
    cost: float  # the sum of the squared residuals
    unknowns: np.ndarray
    jacobian: np.ndarray


def _descended(problem: Problem, start: np.ndarray, trials: int) -> Optimum:
    found = least_squares(
        lambda step: problem.residuals(start + step),  # the first trust region is then one standard deviation wide
        np.zeros_like(start),
        lambda step: problem.jacobian(start + step),
        method="trf",
        tr_solver="exact",
        x_scale=1.0,
        ftol=2e-3,
        xtol=1e-4,
        gtol=None,
        max_nfev=trials,
    )
    return Optimum(2 * found.cost, start + found.x, found.jac)


def _good(optima: Sequence[Optimum]) -> list[Optimum]:
    """The best first, then those nearly as good that lie elsewhere."""
    kept: list[Optimum] = []
    for each in sorted(optima, key=lambda each: each.cost):
        is_new = all(np.linalg.norm((each.unknowns - other.unknowns)[:SIZE]) > 1 for other in kept)
        if not kept or (is_new and each.cost < 1.1 * kept[0].cost + 10):
            kept.append(each)
    return kept[:_MOST_OPTIMA]


def find_optima(coarse: Problem, fine: Problem, rng: np.random.Generator) -> list[Optimum]:
    """The search has local minima. It begins with generous errors, which smooth some of them away."""
    starts = np.zeros((_STARTS, coarse.size))
    starts[1:, :SIZE] = 0.6 * rng.standard_normal((_STARTS - 1, SIZE))
    with Activity("searching", "starts") as wait:
        optima = [_descended(coarse, start, 15) for start in wait.counting(list(starts))]
    with Activity("narrowing the search", "starts") as wait:
        coarse.follow_residuals(_good(optima)[0].unknowns)
        optima = _good([_descended(coarse, each.unknowns, 25) for each in wait.counting(optima)])
    with Activity("refining", "optima") as wait:
        fine.follow_residuals(optima[0].unknowns)
        return _good([_descended(fine, each.unknowns, 12) for each in wait.counting(optima)])


def draw_members(problem: Problem, optima: Sequence[Optimum], count: int, rng: np.random.Generator) -> np.ndarray:
    """Randomised maximum likelihood: each member is the fit to a prior and to logs that were perturbed at random.

    The optimum's Jacobian serves for all its members. The first step is thus a draw from the normal approximation,
    and the later ones bring it back into the curved valley of the cells that fit.
    """
    curvatures = [cho_factor(each.jacobian.T @ each.jacobian, lower=True) for each in optima]
    misfits = [each.cost - each.unknowns @ each.unknowns for each in optima]

    def member(draw: tuple[int, np.ndarray]) -> tuple[float, np.ndarray]:
        optimum, curvature = optima[draw[0]], curvatures[draw[0]]
        pull = optimum.jacobian.T @ problem.residuals(optimum.unknowns) + np.tril(curvature[0]) @ draw[1]
        unknowns, step = optimum.unknowns, cho_solve(curvature, np.tril(curvature[0]) @ draw[1])
        misfit, remaining = np.inf, np.inf
        for _ in range(1 + _CORRECTIONS):
            residuals = problem.residuals(unknowns + step)
            gradient = pull - optimum.jacobian.T @ residuals
            further = cho_solve(curvature, gradient)
            if gradient @ further < remaining:
                unknowns, step, remaining = unknowns + step, further, gradient @ further
                misfit = residuals[: -problem.size] @ residuals[: -problem.size]
            else:
                step = step / 3
            if remaining < 1:
                break
        return misfit - misfits[draw[0]], unknowns

    found: list[tuple[float, np.ndarray]] = []
    most = 0.25 * misfits[0] + 2 * problem.size
    with Activity("drawing the ensemble", "members") as wait:
        while (good := sum(excess < most for excess, _ in found)) < count and len(found) < _MOST_DRAWS * count:
            wait.count(good, count)
            draws = [((len(found) + k) % len(optima), rng.standard_normal(problem.size)) for k in range(16)]
            found += problem.each(member, draws)
    kept = [unknowns for excess, unknowns in found if excess < most][:count]
    if len(kept) < max(2, count // 4):
        raise NotConvergedError(
            f"only {len(kept)} of {len(found)} cells near the best fit explain the logs, which is too few for an "
            "ensemble; try another seed=, or give like= a cell that is nearer to this one"
        )
    return np.array(kept)
