"""Discrete plans: relax, search, rule out what cannot matter, and branch on the rest."""

import math
from dataclasses import replace

import numpy as np

from ocs_conic.arrays import Floats
from ocs_conic.models.problem import Problem
from ocs_conic.models.program import Program
from ocs_conic.models.verify import gap_scale
from ocs_conic.relationship.pedigree import Pedigree
from ocs_conic.solvers.auto import lagrangian, rounding
from ocs_conic.solvers.auto.continuous import Relaxed
from ocs_conic.solvers.auto.lagrangian import Prices
from ocs_conic.solvers.auto.squares import DenseSquares, PedigreeSquares, Squares
from ocs_conic.solvers.auto.swaps import SwapSearch
from ocs_conic.solvers.strategy import Run

_FIRST_MOVES = 1000
_LATER_MOVES = 3000


class Discrete:
    """`program` is the problem among the `live` candidates: those who may be in a plan above `ruled_out`."""

    def __init__(self, problem: Problem, run: Run, relaxed: Relaxed) -> None:
        self.problem, self.run = problem, run
        self.program: Program = problem
        self.live, self.ruled_out = np.arange(len(problem)), -math.inf
        prices = Prices(relaxed.limit_prices, relaxed.row_prices)
        tangents = [lagrangian.tangent(limit, relaxed.tangent) for limit in problem.limits]
        self.proof = lagrangian.prove(problem, tangents, prices, relaxed.x)
        self.appeal = relaxed.reduced.copy()
        self._seed = run.seed

    def _stop(self) -> bool:
        return self.run.remaining() == 0

    def solve(self) -> None:
        run = self.run
        self._prove(self.proof.bound)
        self._search(self._rounded(), _FIRST_MOVES)
        cutoff = run.value
        while not run.finished:
            self._narrow(cutoff)
            self._strengthen()
            self._search(self._rounded(), _LATER_MOVES)
            cutoff = run.cutoff
            if np.count_nonzero(self.proof.narrow(self.program.domain, run.cutoff).upper) > 0.7 * len(
                self.live
            ):
                break
        if not run.finished:
            self._narrow(run.cutoff)
        if not run.finished:
            self._close()

    def _spread(self, x: Floats) -> Floats:
        whole = np.zeros(len(self.problem))
        whole[self.live] = x
        return whole

    def _prove(self, bound: float) -> None:
        """Report a bound on the live program."""
        bound = max(bound, self.ruled_out)
        least = -math.inf if self.problem.minimize else self.problem.merit.min()
        self.run.prove(-math.inf if bound < least - 1e-6 * (1 + abs(least)) else bound)

    def _rounded(self) -> Floats:
        return rounding.round_plan(self.problem, self._spread(self.proof.x), self.appeal, self._stop)

    def _offer(self, x: Floats) -> Floats | None:
        """Offer x, with the best contributions for its selection where those are continuous."""
        if self.problem.domain.step is None:
            best = rounding.best_on_support(self.problem, x > 0, self._stop)
            x = x if best is None else best.x
        return x if self.run.offer(x) else None

    def _search(self, x: Floats, moves: int) -> Floats | None:
        valid = self._offer(x)
        if abs(x.sum() - 1) > 1e-9 or self._stop():
            return valid
        self._seed += 1_000_003
        prices = self.proof.prices
        search = SwapSearch(
            self.problem, x if valid is None else valid, self.appeal, prices.limits, prices.rows
        )
        found = search.run(moves, self._seed, self._stop)
        if found is not None:
            self._offer(found)
        return valid

    def _narrow(self, cutoff: float) -> None:
        domain = self.proof.narrow(self.program.domain, cutoff)
        kept = np.flatnonzero(domain.upper > 0)
        self.ruled_out = max(self.ruled_out, cutoff)
        if domain.upper.sum() < 1 - 1e-9 or domain.lower.sum() > 1 + 1e-9:
            self._prove(-math.inf)
            return
        self.program, self.live = self.program.within(domain).take(kept), self.live[kept]
        self.proof = replace(self.proof, advantage=self.proof.advantage[kept], x=self.proof.x[kept])

    def _squares(self) -> list[Squares]:
        program = self.program
        return [
            PedigreeSquares(program, limit)
            if isinstance(limit.relationship, Pedigree)
            else DenseSquares(program, limit, np.zeros(len(program)))
            for limit in program.limits
        ]

    def _strengthen(self) -> None:
        from ocs_conic.solvers.auto.root import strengthened_proofs

        run = self.run
        if run.finished:
            return
        precision = 0.05 * max(run.gap, 1e-4) * gap_scale(self.problem, self.proof.bound)
        proofs = strengthened_proofs(
            self.program, self._squares(), self.proof.x, self.appeal[self.live], precision, run.remaining
        )
        for proof in proofs:
            if proof.bound < self.proof.bound:
                self.proof = proof
                self._prove(proof.bound)
                appeal = proof.advantage / np.maximum(self.program.domain.floor, proof.x.max() / 10)
                self.appeal = self.appeal - max(self.appeal.max() - appeal.min(), 0.0)
                self.appeal[self.live] = appeal
            if run.finished:
                return

    def _close(self) -> None:
        from ocs_conic.solvers.auto.closing import close

        def offer(x: Floats) -> Floats | None:
            valid = self._search(self._spread(x), 300)
            return None if valid is None else valid[self.live]

        close(self.program, self._squares(), self.proof.x, self.run, offer, self._prove)
