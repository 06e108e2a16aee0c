"""Discrete plans: relax, search, rule out what cannot matter, and branch on the rest."""

import math
from functools import partial

import numpy as np

from ocs_conic.arrays import Floats
from ocs_conic.models.problem import Problem
from ocs_conic.models.verify import gap_scale
from ocs_conic.solvers.auto import lagrangian, rounding
from ocs_conic.solvers.auto.continuous import Relaxed
from ocs_conic.solvers.auto.core import Core
from ocs_conic.solvers.auto.swaps import SwapSearch
from ocs_conic.solvers.strategy import Run

_FIRST_MOVES = 1000
_LATER_MOVES = 3000
_MOVES_FROM_A_NODE = 600
_ROOM_FOR_A_MATRIX = 3000
_ROOM_FOR_A_TREE = 1500


class Discrete:
    """One discrete solve. Plans are searched for in the whole problem; only the proof narrows it."""

    def __init__(self, problem: Problem, run: Run, relaxed: Relaxed) -> None:
        self.problem, self.run = problem, run
        proof = lagrangian.from_relaxation(problem, relaxed)
        nothing = tuple(np.zeros(len(problem)) for _ in problem.limits)
        self._whole = Core(problem, np.arange(len(problem)), proof, nothing)
        self._appeal, self._prices, self._seed = relaxed.reduced.copy(), proof.prices, run.seed

    def solve(self) -> None:
        self._prove(self._whole, self._whole.proof.bound)
        self._search(self._whole, self._whole.proof.x, _FIRST_MOVES)
        # Where too many stay in question, the proof is first tried on the likeliest, and then on more.
        widening = 1
        while not self.run.finished and not self._attempt(widening):
            widening *= 2

    def _attempt(self, widening: int) -> bool:
        """Returns whether there is nothing to gain from another, wider attempt."""
        run, core = self.run, self._whole
        # The first narrowing is against the plan itself, so that a bound well within the gap is reported.
        cutoff, room = run.value, widening * _ROOM_FOR_A_MATRIX if core.is_dense else len(core.live)
        for round_ in range(6):
            before, size = core.proof.bound, len(core.live)
            if (narrow := self._narrow(core, max(cutoff, core.cutoff_for(room)))) is None:
                return max(cutoff, core.cutoff_for(room)) <= run.cutoff == cutoff
            shrunk, core = len(narrow.live) < 0.7 * size, narrow
            if round_ and not shrunk and not (core.is_dense and self._progress > 0.1):
                break
            core = self._strengthen(core)
            self._progress = (before - core.proof.bound) / max(before - run.cutoff, 1e-300)
            if round_ == 0 and not run.closed:
                self._search(core, core.proof.x, _LATER_MOVES)
            if run.finished:
                return True
            cutoff = run.cutoff
        aim, cutoff = run.cutoff, max(run.cutoff, core.cutoff_for(widening * _ROOM_FOR_A_TREE))
        if (narrow := self._narrow(core, cutoff)) is not None:
            self._branch(narrow)
        # The cutoff falls only where the gain leaves the neighbourhood of zero.
        return max(cutoff, core.ruled_out) <= aim <= run.cutoff

    def _stop(self) -> bool:
        return self.run.remaining() == 0

    def _prove(self, core: Core, bound: float) -> None:
        """Report a bound on the core. One below every candidate's merit means that there is no plan."""
        bound = max(bound, core.ruled_out)
        least = -math.inf if self.problem.minimize else self.problem.merit.min()
        self.run.prove(-math.inf if bound < least - 1e-6 * (1 + abs(least)) else bound)

    def _narrow(self, core: Core, cutoff: float) -> Core | None:
        narrow = core.narrowed(cutoff)
        if narrow is None:
            self._prove(core, cutoff)
        return narrow

    def _allowance(self, core: Core) -> float:
        """The gap, in the objective's own units."""
        return self.run.gap * gap_scale(self.problem, core.proof.bound)

    def _strengthen(self, core: Core) -> Core:
        precision = 0.05 * self._allowance(core) * np.clip(self.run.gap, 1e-4, 2e-3) / self.run.gap
        for stronger in core.strengthened(self._appeal[core.live], precision, self.run):
            core = stronger
            self._prove(core, core.proof.bound)
            if self.run.finished:
                break
        proof = core.proof
        appeal = proof.advantage / np.maximum(core.program.domain.floor, max(proof.x.max(), 1e-9) / 10)
        self._appeal -= max(self._appeal.max() - appeal.min(), 0.0)
        self._appeal[core.live], self._prices = appeal, proof.prices
        return core

    def _spread(self, core: Core, x: Floats) -> Floats:
        whole = np.zeros(len(self.problem))
        whole[core.live] = x
        return whole

    def _offer(self, x: Floats) -> Floats | None:
        """Offer x, with the best contributions for its selection where those are continuous."""
        if self.problem.domain.step is None:
            best = rounding.best_on_support(self.problem, x > 0, self._stop)
            x = x if best is None else best.x
        return x if self.run.offer(x, tentative=True) else None

    def _search(self, core: Core, relaxed: Floats, moves: int) -> None:
        """Round a relaxed plan of the core, and improve it by swaps."""
        x = rounding.round_plan(self.problem, self._spread(core, relaxed), self._appeal, self._stop)
        valid = self._offer(x)
        x = x if valid is None else valid
        if abs(x.sum() - 1) > 1e-9 or self._stop():
            return
        self._seed += 1_000_003
        search = SwapSearch(self.problem, x, self._appeal, self._prices.limits, self._prices.rows)
        if (found := search.run(moves, self._seed, self._stop)) is not None:
            self._offer(found)

    def _branch(self, core: Core) -> None:
        program, run = core.program, self.run
        improve = partial(self._search, core, moves=_MOVES_FROM_A_NODE)
        prove = partial(self._prove, core)

        def offer(x: Floats) -> Floats | None:
            valid = self._offer(self._spread(core, x))
            return None if valid is None else valid[core.live]

        if program.domain.step is None or program.counts_selected:
            from ocs_conic.solvers.auto.closing import close

            close(program, core.squares(), core.proof.x, run, offer, improve, prove)
        else:
            from ocs_conic.solvers.auto.tree.build import LatticeModel
            from ocs_conic.solvers.auto.tree.search import Tree

            lattice = LatticeModel(program, core.squares(), core.proof, 0.1 * self._allowance(core), run.seed)
            tree = Tree(lattice, run, offer, improve, prove)
            tree.search()
            run.details["nodes"] = run.details.get("nodes", 0) + tree.nodes
            run.details["pivots"] = (tree.pivots, lattice.model.rows.shape, int(tree._basis.members[0, -1]))
