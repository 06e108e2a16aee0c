"""The default strategy."""

from ocs_conic.arrays import Floats
from ocs_conic.models.problem import Feature, Problem
from ocs_conic.solvers.auto.continuous import Relaxed, solve_continuous
from ocs_conic.solvers.strategy import Run, Strategy


class Auto(Strategy):
    name = "auto"
    summary = "The default: working sets, a strengthened relaxation, swap search, then branch and bound."
    supports = frozenset(Feature)

    def propose(self, problem: Problem, run: Run) -> None:
        self.propose_from(problem, run, None, None)

    def propose_from(
        self, problem: Problem, run: Run, start: Relaxed | None, known: Floats | None
    ) -> Relaxed:
        """Propose, from the relaxation and the plan of a similar problem. Returns this one's relaxation."""
        convex = problem.is_convex

        def report(relaxed: Relaxed) -> None:
            run.prove(relaxed.bound)
            if convex and relaxed.feasible and run.offer(relaxed.x, tentative=True):
                run.limit_price = float(relaxed.limit_prices[0])

        relaxed = solve_continuous(problem, run.out_of_time, start, report)
        if known is not None and not run.closed:
            run.offer(known, tentative=True)
        if not convex and not run.closed:
            from ocs_conic.solvers.auto.discrete import Discrete

            Discrete(problem, run, relaxed).solve()
        return relaxed
