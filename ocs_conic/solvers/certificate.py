"""Bounds by weak duality. They hold for any multipliers, so they owe nothing to a solver's tolerances."""

import numpy as np

from ocs_conic.arrays import Floats
from ocs_conic.models.problem import Problem
from ocs_conic.models.rows import Rows


def usable_row_prices(rows: Rows, prices: Floats) -> tuple[Floats, float]:
    """The prices without those that press on an absent side, and the most that prices′(matrix·x) can be."""
    edges = np.where(prices > 0, rows.upper, rows.lower)
    usable = np.isfinite(edges)
    prices = np.where(usable, prices, 0.0)
    return prices, float(prices[usable] @ edges[usable])


def dual_bound(problem: Problem, x: Floats, limit_prices: Floats, row_prices: Floats) -> tuple[float, Floats]:
    """A bound on the maximised objective of every valid plan, and the candidates' reduced gains.

    Each limit is replaced by its tangent at x, which need not be feasible, and priced with the rows into the
    objective. What remains is separate for each candidate. A row's price is positive where its upper side
    binds. Where the problem minimises `limits[0]`, that limit's price is 1 whatever is passed. The bound is
    tight at the optimum of a convex problem, with its multipliers.
    """
    row_prices, bound = usable_row_prices(problem.rows, row_prices)
    reduced = (0.0 if problem.minimize else problem.merit) - problem.rows.matrix.T @ row_prices
    for k, limit in enumerate(problem.limits):
        price, maximum = (1.0, 0.0) if problem.minimize and k == 0 else (limit_prices[k], limit.maximum)
        if price > 0 and np.isfinite(maximum):
            gradient = limit.gradient(x)
            reduced -= price * gradient
            bound += price * (maximum - limit.constant + (gradient - limit.linear) @ x / 2)
    bound += reduced @ np.where(reduced > 0, problem.domain.upper, problem.domain.lower)
    return float(bound), reduced
