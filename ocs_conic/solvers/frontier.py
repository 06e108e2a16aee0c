"""Gain against coancestry, from the least attainable to pure truncation."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ocs_conic.arrays import Floats
from ocs_conic.models.checks import count
from ocs_conic.models.problem import Problem
from ocs_conic.models.result import Result, plain
from ocs_conic.solvers.auto import Auto
from ocs_conic.solvers.auto.continuous import Relaxed
from ocs_conic.solvers.generations import settle
from ocs_conic.solvers.obstacles import obstacle
from ocs_conic.solvers.solve import DEFAULT_GAP, DEFAULT_TIME_LIMIT, conclude, interruptible, start
from ocs_conic.solvers.strategy import Progress, Run
from ocs_conic.solvers.truncation import NO_LIMIT

_COLUMNS = (
    "max_coancestry",
    "coancestry",
    "status_number",
    "gain",
    "bound",
    "gap",
    "price",
    "n_selected",
    "status",
)


@dataclass(frozen=True, repr=False)
class Frontier:
    """Verified plans by rising coancestry. Where there is no plan at all, the one result says why."""

    problem: Problem
    results: tuple[Result, ...]
    seconds: dict[str, float]

    @property
    def table(self) -> pd.DataFrame:
        """One row for each plan."""
        records = [result.to_dict() for result in self.results]
        return pd.DataFrame({name: [record[name] for record in records] for name in _COLUMNS})

    def to_dict(self) -> dict[str, Any]:
        return {"points": [result.to_dict() for result in self.results], "seconds": plain(self.seconds)}

    def __repr__(self) -> str:
        return self.table.to_string(index=False)

    def _repr_html_(self) -> str:
        return str(self.table.to_html(index=False, na_rep=""))


def frontier(
    problem: Problem,
    *,
    points: int = 20,
    gap: float = DEFAULT_GAP,
    time_limit: float = DEFAULT_TIME_LIMIT,
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
) -> Frontier:
    """The best plan at `points` limits, spaced by equal ratios. Each solve starts from the one before.

    The problem's own main limit is set aside, and its other rules kept. `time_limit` covers all the points.

    >>> trees = pd.DataFrame({"id": list("abc"), "sire": ["p", "p", None], "dam": "q", "ebv": [3, 2, 1]})
    >>> frontier(Problem(trees, minimize_coancestry=True, select=2), points=2).table["gain"].tolist()
    [2.0, 2.5]
    """
    points = count("points", points, at_least=2)
    whole = start(problem, Auto(), gap=gap, time_limit=time_limit, seed=seed)
    with interruptible(whole):
        results = _trace(whole, points, progress)
    settings = {"options": {}, "gap": gap, "time_limit": time_limit, "seed": seed}
    seconds = {"read": 0.0, "solve": time.perf_counter() - whole.started}
    return Frontier(whole.problem, tuple(replace(each, settings=settings) for each in results), seconds)


def _trace(whole: Run, points: int, progress: Callable[[Progress], None] | None) -> list[Result]:
    if obstacle(whole.problem) is not None:
        whole.prove_infeasible()
        return [conclude(whole, Auto.name)]
    problem = whole.problem = settle(whole)

    def solve_at(
        limit: float | None, left: int, known: Floats | None, warm: Relaxed | None
    ) -> tuple[Run, Relaxed]:
        # Discrete points share the time that is left. A continuous one ends by itself.
        seconds = whole.remaining() / (1 if problem.is_convex else left)
        run = whole.child(problem.with_limit(limit), time_limit=seconds)
        if known is not None:
            run.offer(known)
        relaxed = Auto().propose_from(run.problem, run, warm)
        if progress is not None and run.verdict is not None:
            progress(Progress(time.perf_counter() - whole.started, run.verdict.gain, None, None))
        return run, relaxed

    lowest, warm = solve_at(None, max(points // 2, 2), None, None)
    if lowest.value == -np.inf:
        return [conclude(lowest, Auto.name)]
    top, _ = solve_at(NO_LIMIT, points, lowest.x, None)
    assert top.verdict is not None and top.x is not None
    limits = _limits(-lowest.value, top.verdict.coancestries[0], points)
    known, results = lowest.x, []
    for number, limit in enumerate(limits[:-1]):
        if results and whole.remaining() == 0:
            break
        run, warm = solve_at(limit, len(limits) - 1 - number, known, warm)
        known = run.x
        results.append(conclude(run, Auto.name))
    # Truncation is also the best plan at its own coancestry, so its proof carries over.
    top.problem, top.limit_price = problem.with_limit(limits[-1]), 0.0
    return [*results, conclude(top, Auto.name)]


def _limits(lowest: float, highest: float, points: int) -> list[float]:
    # At the very lowest coancestry the limit's price is infinite, and nothing could be proved.
    lowest = max(lowest, 0.0) * (1 + 1e-6) + 1e-6 * highest
    if highest <= lowest:
        return [max(highest, 1e-12)]
    shift = max(highest / 100 - lowest, 0.0)  # A genomic coancestry can start at zero.
    return [*(np.geomspace(lowest + shift, highest + shift, points) - shift)[:-1].tolist(), highest]
