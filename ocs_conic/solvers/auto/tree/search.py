"""Best-first branch and bound, with pseudo-costs that strong branching makes reliable."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ocs_conic.arrays import Floats, Ints
from ocs_conic.solvers.auto.tree.bound import lagrangian_bound
from ocs_conic.solvers.auto.tree.build import LatticeModel
from ocs_conic.solvers.auto.tree.layout import (
    LOWER,
    SINGULAR,
    SOLVED,
    UNFINISHED,
    UPPER,
    VALUE,
    Basis,
)
from ocs_conic.solvers.auto.tree.pivots import refactor
from ocs_conic.solvers.auto.tree.simplex import dual_simplex, hold_at_best
from ocs_conic.solvers.strategy import Run

_WHOLE = 1e-6
_RELIABLE = 4
_MOST_TRIALS = 12
_TRIALS_WITHOUT_GAIN = 4
_PIVOTS_A_SLICE = 1000
_MOST_SLICES = 200
_OPEN_BYTES = 400e6


@dataclass(order=True)
class _Node:
    """A solved relaxation. Nodes order by bound, highest first."""

    cost: float
    items: Floats = field(compare=False)
    members: Ints = field(compare=False)


class Tree:
    """`offer` takes each whole solution, and `improve` a fractional one now and then to make a plan of."""

    def __init__(
        self,
        lattice: LatticeModel,
        run: Run,
        offer: Callable[[Floats], object],
        improve: Callable[[Floats], object],
        prove: Callable[[float], None],
    ) -> None:
        self._lattice, self._model, self._run = lattice, lattice.model, run
        self._offer, self._improve, self._prove = offer, improve, prove
        self._basis = self._parent = lattice.first_basis()
        self._n = len(self._model.columns)
        self._losses = np.zeros((2, len(lattice.branchable)))
        self._seen = np.zeros((2, len(lattice.branchable)))
        self._cutoff = lattice.worst
        self.nodes = self.pivots = 0

    def search(self) -> None:
        """Go on until nothing above the run's cutoff is left, or the run is finished."""
        lattice, run = self._lattice, self._run
        self._read_cutoff()
        self._restart()
        root = self._solve(np.inf)
        heap, stack = [] if root is None else [root], []
        most_open = _OPEN_BYTES / (self._basis.items.nbytes + self._basis.members.nbytes + 400)
        next_report, next_plan = 0, 50
        while (heap or stack) and run.remaining() > 0:
            if self.nodes >= next_report:
                self._prove(lattice.level + lattice.size * max(-min(heap[:1] + stack).cost, self._cutoff))
                next_report = self.nodes + 50
            node = stack.pop() if stack else heapq.heappop(heap)
            if self.nodes >= next_plan and -node.cost > self._cutoff:
                self._improve(lattice.contributions(np.maximum(node.items[VALUE, : self._n], 0)))
                self._read_cutoff()
                next_plan += min(next_plan, 2000)
            if -node.cost <= self._cutoff:
                continue
            self.nodes += 1
            # Once memory is used up, each open node is finished depth first.
            for child in sorted(self._branch(node), reverse=True):
                if len(heap) < most_open and not stack:
                    heapq.heappush(heap, child)
                else:
                    stack.append(child)
        left = max([self._cutoff] + [-node.cost for node in heap[:1] + stack])
        self._prove(-np.inf if left == lattice.worst else lattice.level + lattice.size * left)

    def _read_cutoff(self) -> None:
        self._cutoff = max((self._run.cutoff - self._lattice.level) / self._lattice.size, self._cutoff)

    def _restart(self) -> None:
        """Drop the held rows, keeping the bounds."""
        basis, fresh = self._basis, self._lattice.first_basis().items
        fresh[[LOWER, UPPER]] = basis.items[[LOWER, UPPER]]
        basis.items[:], basis.members[0, -1] = fresh, 0
        refactor(self._model, basis)
        hold_at_best(self._model, basis)

    def _solve(self, ceiling: float) -> _Node | None:
        """The node for the bounds in the basis, or None where it holds nothing above the cutoff."""
        model, basis, lattice, restarted = self._model, self._basis, self._lattice, False
        aim = self._cutoff - np.abs(model.noise) @ np.minimum(basis.items[UPPER, : self._n], 1)
        for _ in range(_MOST_SLICES):
            ended, pivots = dual_simplex(model, basis, lattice.scales, aim, _PIVOTS_A_SLICE)
            self.pivots += pivots
            if ended != SINGULAR:
                bound = min(lagrangian_bound(model, basis.items, lattice.squared, self._cutoff), ceiling)
                if bound <= self._cutoff:
                    return None
                if ended == SOLVED or self._run.remaining() == 0:
                    return _Node(-bound, basis.items.copy(), basis.members.copy())
            if ended != UNFINISHED or not refactor(model, basis):
                # Rounding has spoilt the basis: its prices do not prove what it says.
                if restarted:
                    break
                self._restart()
                restarted = True
        self._restart()
        return _Node(-min(ceiling, -lattice.worst), basis.items.copy(), basis.members.copy())

    def _child(self, node: _Node, item: int, side: int, edge: float) -> _Node | None:
        basis, parent, size = self._basis, self._parent, len(self._parent.inverse)
        basis.items[:], basis.slopes[:], basis.members[:] = parent.items, parent.slopes, parent.members
        basis.inverse[:size, :size] = parent.inverse
        basis.items[side, item] = edge
        return self._solve(-node.cost) if basis.items[LOWER, item] <= basis.items[UPPER, item] else None

    def _branch(self, node: _Node) -> list[_Node]:
        basis, items, branchable = self._basis, node.items, self._lattice.branchable
        basis.items[:], basis.members[:] = items, node.members
        if not refactor(self._model, basis):
            self._restart()
        size = basis.members[0, -1]
        self._parent = Basis(*(array.copy() for array in (*basis[:-1], basis.inverse[:size, :size])))
        t, kink = items[VALUE, branchable], self._model.first_kink[branchable]
        below = np.where(t < kink, 0.0, np.floor(t))
        above = np.maximum(below + 1, kink)
        distance = np.stack([t - below, above - t])
        inside = (below >= items[LOWER, branchable]) & (above <= items[UPPER, branchable])
        fractional = np.flatnonzero((distance.min(axis=0) > _WHOLE) & inside)
        if not len(fractional) or fractional[0] >= self._n:
            return self._settle(node)

        seen, distance = self._seen[:, fractional], distance[:, fractional]
        typical = (self._losses.sum() + 1e-6) / (self._seen.sum() + 1e-6)
        estimate = (self._losses[:, fractional] + 0.1 * typical) / (seen + 0.1) * distance
        slack = -node.cost - self._cutoff
        scores = np.clip(estimate, 1e-4 * slack, slack).prod(axis=0)
        best, children, idle = -1.0, [], 0
        for at in np.argsort(-scores)[:_MOST_TRIALS].tolist():
            if best >= 0 and seen[:, at].min() >= _RELIABLE and scores[at] <= best:
                continue
            place = fractional[at]
            item = branchable[place]
            pair = [
                self._child(node, item, UPPER, below[place]),
                self._child(node, item, LOWER, above[place]),
            ]
            loss = np.array([slack if child is None else child.cost - node.cost for child in pair])
            self._losses[:, place] += np.minimum(loss, 10.0) / np.maximum(distance[:, at], 0.05)
            self._seen[:, place] += 1
            score, idle = float(np.maximum(loss, 1e-4 * min(slack, 1.0)).prod()), idle + 1
            if score > best or None in pair:
                best, children, idle = score, [child for child in pair if child is not None], 0
            if None in pair or idle >= _TRIALS_WITHOUT_GAIN or self._run.remaining() == 0:
                break
        return children

    def _settle(self, node: _Node) -> list[_Node]:
        """A whole solution. If it does not close its node, as a coarse secant may cause, split the node."""
        items, n = node.items, self._n
        k = np.clip(np.round(items[VALUE, :n]), items[LOWER, :n], items[UPPER, :n])
        k[k < self._model.first_kink[:n]] = 0.0
        self._offer(self._lattice.contributions(k))
        self._read_cutoff()
        open_ = np.flatnonzero(items[LOWER, :n] < items[UPPER, :n])
        if -node.cost <= self._cutoff or not len(open_):
            return []
        item = open_[np.argmax(k[open_] - items[LOWER, open_])]
        kink = self._model.first_kink[item]
        above = max(k[item], items[LOWER, item] + 1, kink)
        pair = (
            self._child(node, item, UPPER, above - 1 if above > kink else 0.0),
            self._child(node, item, LOWER, above),
        )
        return [child for child in pair if child is not None]
