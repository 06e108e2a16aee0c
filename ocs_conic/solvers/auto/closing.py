"""Branch and bound on the candidates that the prices could not rule out."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ocs_conic.arrays import Floats
from ocs_conic.models.program import Program
from ocs_conic.solvers.auto.linear_model import LinearModel
from ocs_conic.solvers.auto.squares import Squares
from ocs_conic.solvers.strategy import Run

_OFFSETS = np.array([-24, -16, -12, -8, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 8, 12, 16, 24])


def close(
    program: Program,
    squares: Sequence[Squares],
    centre: Floats,
    run: Run,
    offer: Callable[[Floats], Floats | None],
    prove: Callable[[float], None],
) -> None:
    """Search until the program holds nothing above `run.cutoff`, or the run is finished.

    The model understates the limits between its cuts, so a solution may break one. Then it is cut off and
    the search starts again. `offer` takes each solution, and returns the valid plan that it made of it.
    """
    model = LinearModel(program, squares, np.arange(len(program)), centre, integer=True)
    model.surround(centre, 0.05, _OFFSETS)
    model.highs.set(random_seed=run.seed, mip_rel_gap=0.0, mip_abs_gap=0.0, mip_feasibility_tolerance=1e-7)
    understated: list[Floats] = []
    repaired: list[Floats] = []

    def on_solution(solution: Floats) -> None:
        x = model.plan(solution)
        plan = offer(x)
        claimed = -program.limits[0].value(x) if program.minimize else program.merit @ x
        if max(claimed, model.value(model.highs.objective(solution))) > run.cutoff:
            understated.append(solution)
            repaired.extend([] if plan is None else [plan])

    def go_on(bound: float) -> bool:
        prove(model.value(bound))
        return not (run.finished or understated or model.value(bound) <= run.cutoff)

    while not run.finished:
        search = model.highs.search(model.objective(run.cutoff), run.remaining(), on_solution, go_on)
        run.details["nodes"] = run.details.get("nodes", 0) + search.nodes
        run.details["searches"] = run.details.get("searches", 0) + 1
        prove(model.value(search.bound))
        if search.bound == -math.inf or model.value(search.bound) <= run.cutoff + 1e-12 * abs(run.cutoff):
            return
        cuts = sum(model.separate(solution, 1e-12)[0] for solution in understated)
        for plan in repaired:
            model.surround(plan, 0.05, np.zeros(1))
        if not cuts and not any([model.exclude(solution) for solution in understated]):  # noqa: C419
            return
        understated.clear()
        repaired.clear()
