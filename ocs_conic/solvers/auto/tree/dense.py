"""The relaxation for any relationship: its matrix, less the diagonal that was split off, stays a quadratic."""

from collections.abc import Sequence

import numpy as np

from ocs_conic.arrays import Floats
from ocs_conic.models.program import Program
from ocs_conic.solvers.auto.families import is_binary
from ocs_conic.solvers.auto.lagrangian import Proof, budget
from ocs_conic.solvers.auto.tree.descent import Model, solve_node
from ocs_conic.solvers.auto.tree.relaxation import LOWER, UPPER, VALUE, Node, Relaxation, scaled_rows

_PENALTY = 0.1
_ROUNDS = 8
_NEAR = 0.03
_TOL = 0.003


class DenseRelaxation(Relaxation):
    """One whole number for each candidate. Each limit's matrix less its diagonal must be semidefinite."""

    def __init__(self, program: Program, diagonals: Sequence[Floats], proof: Proof) -> None:
        super().__init__(program, proof)
        domain, step, n = program.domain, self.steps, len(program)
        self.n, self.branchable = n, np.arange(n)
        self.first_kink = np.maximum(np.round(domain.floor / step), 1)
        self._start = np.stack([proof.x / step, np.round(domain.lower / step), np.round(domain.upper / step)])
        self._start[VALUE] = np.clip(*self._start)

        # Each layer is taken about the plan, and then about the marginal candidates' mean, along Σx. That
        # changes nothing at any plan, and leaves descent no large curvature across the whole population.
        marginal = np.abs(proof.advantage) <= np.quantile(np.abs(proof.advantage), min(100 / n, 1))
        mean = marginal / marginal.sum()
        matrices, own, linear, most = np.empty((len(diagonals), n, n)), [], [], []
        for matrix, limit, diagonal in zip(matrices, program.limits, diagonals, strict=True):
            weight = 1 / self.size if limit.maximum == np.inf else self.unit**-2
            matrix[:] = limit.hessian(np.arange(n)) / 2
            matrix.flat[:: n + 1] -= limit.scale * diagonal / 2
            towards = matrix @ mean
            slope, square = limit.linear + 2 * towards, limit.scale * diagonal / 2
            matrix -= towards
            matrix -= (towards - mean @ towards)[:, None]
            slope += np.where(is_binary(program), square * domain.floor, 0.0)
            shift = mean @ (slope + 2 * matrix @ proof.x)
            matrix *= weight * step
            matrix *= step[:, None]
            own.append(np.where(is_binary(program), 0.0, square) * step**2 * weight)
            linear.append((slope - shift) * step * weight)
            most.append((budget(limit) + mean @ towards - shift) * weight)
        rows, edges, _ = scaled_rows(program, np.arange(n), step)
        if program.minimize:
            self.level, most[0] = most[0] * self.size, 0.0
        else:
            self.level = float(program.merit @ mean)
            linear, most = [-(program.merit - self.level) * step / self.size, *linear], [0.0, *most]
        layers = np.vstack([*linear, rows])
        edges = np.hstack([[np.full(len(most), -np.inf), most], edges])

        first = 1 - int(program.minimize)
        prices = np.append([1.0] * first, proof.prices.limits * self.unit**2 / self.size)
        prices[0] = 1.0
        slopes = layers.copy()
        slopes[first : len(prices)] += 2 * matrices @ self._start[VALUE]
        bend = max(float(prices[first:] @ matrices.diagonal(axis1=1, axis2=2) @ mean), 0.02)
        penalties = _PENALTY * 2 * bend / np.maximum(slopes**2 @ mean, 0.05)
        self._multipliers = np.append(prices, np.zeros(len(rows)))
        self._model = Model(
            matrices,
            first,
            np.array(own),
            layers,
            edges,
            penalties,
            self.first_kink,
            _NEAR * step / self.unit,
        )
        reach = (
            np.abs(layers[0] / step).max()
            + (1 - first) * (np.abs(matrices[0]).max() + own[0].max()) / step.min() ** 2
        )
        self.worst = -float(reach) - 1
        self.work = 0

    def root(self, cutoff: float) -> Node | None:
        return self._solve(self._start.copy(), self._multipliers.copy(), np.inf, cutoff, 10 * _ROUNDS)

    def load(self, node: Node) -> None:
        """A node holds all that its children need."""

    def child(self, node: Node, item: int, side: int, edge: float, cutoff: float) -> Node | None:
        items = node.items.astype(float)
        items[side, item] = edge
        items[VALUE, item] = min(max(items[VALUE, item], items[LOWER, item]), items[UPPER, item])
        return self._solve(items, node.state.copy(), node.bound, cutoff, _ROUNDS)

    def _solve(
        self, items: Floats, multipliers: Floats, ceiling: float, cutoff: float, rounds: int
    ) -> Node | None:
        bound, sweeps = solve_node(self._model, items, multipliers, cutoff, _TOL, rounds)
        self.work += sweeps
        return Node(min(bound, ceiling), items.astype(np.float32), multipliers) if bound > cutoff else None

    def contributions(self, k: Floats) -> Floats:
        return k * self.steps
