"""Branch and bound with gradient cuts on the whole cone: the tree paper's dsOpt baseline."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ocs_conic.arrays import Floats
from ocs_conic.models.conic import Cones, ConicProgram, scale_rows
from ocs_conic.solvers.backends.interior import solve_clarabel
from ocs_conic.solvers.backends.solution import Outcome, Solution, feasibility_tolerance
from ocs_conic.solvers.conic_strategy import ConicStrategy, PlanSearch
from ocs_conic.solvers.search import milp_gap, rounded

_MARGINS = (0.01, 0.04, 0.16)


@dataclass(frozen=True, kw_only=True)
class OuterApproximation(ConicStrategy):
    """SCIP runs the tree on the linear part alone, and never sees a cone."""

    name = "outer-approximation"
    summary = "One branch-and-bound tree with gradient cuts on the whole cone, as in dsOpt."

    def backends(self) -> tuple[str, ...]:
        return "scip", "clarabel"

    def algorithm(self, program: ConicProgram, search: PlanSearch) -> Solution:
        from ocs_conic.solvers.backends.lazy_rows import add_lazy_rows
        from ocs_conic.solvers.backends.scip import Scip

        cones, record = program.cones, search.details
        scip = Scip(program.without_cones(), gap=search.gap, seed=search.seed)
        record["cuts"], start = 0, None

        # The cut at the continuous optimum gives the root that bound at once (Duran and Grossmann's start).
        relaxed = solve_clarabel(program, remaining=search.remaining)
        if relaxed.outcome is Outcome.SOLVED and relaxed.point is not None:
            assert relaxed.row_prices is not None and relaxed.cone_prices is not None
            search.prove(program.dual_bound(relaxed.row_prices, relaxed.cone_prices))
            search.offer(relaxed.point)
            dives = (_dive(program, search, margin) for margin in _MARGINS if program.integer.any())
            start = next((point for point in dives if point is not None), None)
            matrix, upper = gradient_cuts(cones, relaxed.point)
            scip.add_rows(matrix, np.full(len(upper), -np.inf), upper)
            record["cuts"] += len(upper)
        if search.remaining() == 0:
            return Solution(Outcome.STOPPED, "stopped")

        add_lazy_rows(
            scip,
            lambda point: gradient_cuts(cones, point),
            columns=np.unique(cones.matrix.indices),
            tolerance=2 * feasibility_tolerance(search.gap),
            record=record,
        )
        ending = scip.solve(search.watch(), gap=milp_gap(search), start=start)
        record["nodes"] = ending.nodes
        search.prove(ending.bound)
        return ending


def gradient_cuts(cones: Cones, point: Floats) -> tuple[sparse.csr_array, Floats]:
    """One row for each cone, matrix·v ≤ upper: ẑ′z/‖ẑ‖ ≤ head, with ẑ the cone's tail at this point."""
    values = cones.values(point)
    norms = cones.norms(values)
    weights = np.full(len(values), -1.0)
    weights[cones.tails] = values[cones.tails] / np.where(norms > 0, norms, 1.0)[cones.owners]
    combine = cones.sums(weights)
    matrix = sparse.csr_array(combine @ cones.matrix)
    matrix.eliminate_zeros()
    return matrix, -(combine @ cones.offset)


def _dive(program: ConicProgram, search: PlanSearch, margin: float) -> Floats | None:
    """Round the relaxation up a few variables at a time. Returns the point, if that led to a plan.

    SCIP's own heuristics cannot see the cones, and rarely land inside them. Rounding takes room, so the
    cones start narrower by `margin`, which is given back as it is needed.
    """
    lower, upper, cones = program.lower.copy(), program.upper.copy(), program.cones
    while search.remaining() > 0:
        factors = np.full(len(cones.offset), 1 + margin)
        factors[cones.heads] = 1.0
        narrower = replace(cones, matrix=scale_rows(factors, cones.matrix), offset=factors * cones.offset)
        relaxed = solve_clarabel(
            replace(program, lower=lower, upper=upper, cones=narrower), remaining=search.remaining
        )
        if relaxed.outcome is not Outcome.SOLVED or relaxed.point is None:
            if margin == 0:
                break
            margin = 0.7 * margin if margin > 1e-3 else 0.0
            continue
        point = relaxed.point
        whole = np.abs(point - np.round(point)) < 1e-4
        settled, open_ = program.integer & whole, np.flatnonzero(program.integer & ~whole)
        lower[settled] = upper[settled] = np.round(point[settled])
        if not len(open_):
            return rounded(program, point) if search.offer(point) else None
        nearest = open_[np.argsort(-(point[open_] % 1))[: 1 + len(open_) // 50]]
        lower[nearest] = np.ceil(point[nearest])
    return None
