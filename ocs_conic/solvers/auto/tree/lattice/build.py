"""From a program with whole steps to the simplex's model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import spsolve_triangular

from ocs_conic.arrays import Flags, Floats, Ints
from ocs_conic.models.program import Program
from ocs_conic.solvers.auto import families
from ocs_conic.solvers.auto.continuous import objective_size
from ocs_conic.solvers.auto.lagrangian import Proof, budget
from ocs_conic.solvers.auto.squares import Squares
from ocs_conic.solvers.auto.tree.lattice.layout import (
    FREE,
    LOWER,
    NO_KINK,
    START,
    TARGET,
    UPPER,
    Basis,
    Model,
)
from ocs_conic.solvers.auto.tree.relaxation import Relaxation, scaled_rows

_ERROR_RANGE = (1e-5, 0.05)
_BRANCHING_COEFFICIENT = 4


@dataclass
class _Pieces:
    """A limit in terms of the numbers k: at least base·k + Σ curvature·secant(rows·k) + own·k² − excess."""

    base: Floats
    own: Floats
    rows: Floats
    curvature: Floats
    on_lattice: Flags
    excess: float


class LatticeModel(Relaxation):
    """One whole number for each group of interchangeable sibs, or each candidate that has none.

    The objective is counted in `size`s above `level`. `allowance` is how much of it may be given away to
    coarser secants, which make for fewer pivots.
    """

    def __init__(self, program: Program, squares: Sequence[Squares], proof: Proof, allowance: float) -> None:
        super().__init__(program, proof)
        domain = program.domain
        assert domain.step is not None
        self._steps, groups = domain.step, families.sib_groups(program)
        self._order, self._rank = families.ranked(program, groups)
        first = self._order[self._rank == 0]
        self._number = np.cumsum(self._rank == 0) - 1
        self._grouped = np.bincount(self._number)[self._number] > 1
        step, n = domain.step[first], len(first)
        self.unit = unit = float(step.max())
        self.size = objective_size(program) * unit
        self.level = 0.0 if program.minimize else float(program.merit @ proof.x)
        lower, upper, centre = (self.count(each) for each in (domain.lower, domain.upper, proof.x))
        lower, upper = np.round(lower), np.round(upper)

        pieces = []
        for limit, each, price in zip(program.limits, squares, proof.prices.limits, strict=True):
            error = allowance / len(squares) / max(price, 1e-300) / unit**2
            pieces.append(_take_apart(each, first, step, centre, unit, float(np.clip(error, *_ERROR_RANGE))))
            pieces[-1].base += limit.linear[first] * step / unit**2
        linear, edges, _ = scaled_rows(program, first, step)
        terms = np.vstack([piece.rows for piece in pieces])
        rows = np.vstack([terms, linear])
        self.squared = n + len(terms)

        skipped = int(program.minimize)
        layers = len(pieces) + 1 - skipped
        count = n + len(rows) + layers
        curvature, base, at = np.zeros((layers, count)), np.zeros((layers, n)), n
        for layer, piece in enumerate(pieces, 1 - skipped):
            weight = unit**2 / self.size if layer == 0 else 1.0
            curvature[layer, :n], base[layer] = weight * piece.own, weight * piece.base
            curvature[layer, at : at + len(piece.rows)] = weight * piece.curvature
            at += len(piece.rows)
        room = np.array(
            [
                budget(limit) / unit**2 + piece.excess
                for limit, piece in zip(program.limits, pieces, strict=True)
            ]
        )
        self.level += skipped * room[0] * unit**2

        on_lattice = np.concatenate([piece.on_lattice for piece in pieces])
        floor = np.maximum(np.round(domain.floor[first] / step), 1)
        first_kink = np.concatenate(
            [floor, np.where(on_lattice, 1.0, -NO_KINK), np.full(count - self.squared, NO_KINK)]
        )
        gains = (
            (1 - skipped) * (program.merit - self.level)[self._order] * domain.step[self._order] / self.size
        )
        noise = np.random.default_rng(0).uniform(-1, 1, n) * max(1e-3 * allowance / self.size * unit, 1e-9)
        self.n, self.first_kink, self.blur = n, first_kink, float(np.abs(noise).sum())
        gain_starts = np.append(np.flatnonzero(self._rank == 0), len(gains))
        self.model = Model(
            np.vstack([rows, np.zeros((layers, n))]),
            np.ascontiguousarray(rows.T),
            first_kink,
            curvature,
            base,
            gains,
            gain_starts,
            noise,
        )

        # Every item gets finite bounds, so that any prices prove a finite bound. Σ step·k = 1 supplies them.
        least, most = np.floor((rows / step).min(axis=1)) - 1, np.ceil((rows / step).max(axis=1)) + 1
        least[: len(terms)][on_lattice] = -1
        least[len(terms) :], most[len(terms) :] = (
            np.maximum(least[len(terms) :], edges[0]),
            np.minimum(most[len(terms) :], edges[1]),
        )
        self._items = np.zeros((6, count))
        self._items[LOWER] = np.concatenate(
            [
                lower,
                np.where(np.append(on_lattice, np.zeros(len(linear), bool)), 0.0, least),
                np.full(layers, -NO_KINK),
            ]
        )
        self._items[UPPER] = np.concatenate([upper, most, [NO_KINK], room[skipped:]])
        self._items[START, n : self.squared] = np.floor(terms @ centre + 1e-9)
        coarse = on_lattice & (np.abs(terms).max(axis=1, initial=0) <= _BRANCHING_COEFFICIENT)
        self.branchable: Ints = np.append(np.arange(n), n + np.flatnonzero(coarse))
        self.scales = np.concatenate(
            [np.ones(n), 1 / np.maximum(np.abs(rows).max(axis=1), 1e-9), np.ones(layers)]
        )
        reach = np.maximum(-self._items[LOWER, : self.squared], self._items[UPPER, : self.squared])
        self.worst = float(
            min(gains.min(), 0) / step.min()
            - curvature[0, : self.squared] @ reach**2
            - np.abs(base[0]) @ upper
            - 1
        )
        """Below the objective of every plan."""

    def count(self, x: Floats) -> Floats:
        """Contributions as the model's numbers."""
        return np.bincount(self._number, (x / self._steps)[self._order])

    def contributions(self, k: Floats) -> Floats:
        """The model's numbers, whole or not, as contributions."""
        x, each = np.empty(len(self._order)), k[self._number]
        x[self._order] = np.where(self._grouped, np.clip(each - self._rank, 0, 1), each)
        return x * self._steps

    def first_basis(self) -> Basis:
        """No row held, and each number held at its bound, where its price will put it right."""
        model, items = self.model, self._items.copy()
        n, room = len(model.columns), min(len(model.columns), len(model.rows)) + 1
        items[TARGET, n:] = FREE
        return Basis(
            items, model.rows[-len(model.base) :], np.zeros((2, room + 1), np.int64), np.empty((room, room))
        )


def _take_apart(
    squares: Squares, first: Ints, step: Floats, centre: Floats, unit: float, error: float
) -> _Pieces:
    """Keep the terms whose lattice is worth having, and put what is left on a grid along its eigenvectors."""
    n, terms, scale = len(first), squares.terms(first), step / unit
    rows = terms.load.toarray() * step
    if terms.system.nnz > len(rows):
        rows = spsolve_triangular(terms.system, rows, lower=False, unit_diagonal=True)
    # A grid of spacing h understates c·t² by c·h²/12 on average, and there may be n such terms.
    coarseness = 12 * error / n
    kept = terms.weight * (terms.step / unit) ** 2 > coarseness / 4
    whole = np.round(rows[kept] / terms.step[kept, None]).astype(np.int64)
    divisor = np.maximum(np.gcd.reduce(whole, axis=1), 1)
    whole, alike = np.unique(whole // divisor[:, None], axis=0, return_inverse=True)
    curvature = np.bincount(
        alike.ravel(), (terms.weight * (terms.step / unit) ** 2)[kept] * divisor**2, len(whole)
    )
    single = np.count_nonzero(whole, axis=1) <= 1
    own, base = curvature[single] @ whole[single] + np.zeros(n), terms.own * step / unit**2
    pieces = _Pieces(
        base, own, whole[~single].astype(float), curvature[~single], np.ones((~single).sum(), bool), 0.0
    )
    if kept.all() and terms.rest is None:
        return pieces

    rest = squares.remainder(first, terms) * np.outer(scale, scale) - (whole.T * curvature) @ whole
    # Around the centre only directions that keep Σx matter. The part along Σx is linear, as Σx is fixed.
    pull = rest @ centre
    pieces.base += 2 * pull
    pieces.excess += centre @ pull
    projector = np.eye(n) - np.outer(scale, scale) / (scale @ scale)
    values, vectors = np.linalg.eigh(projector @ rest @ projector)
    # The slightest directions stay as their tangent at the centre.
    used = np.cumsum(np.maximum(values, 0)) > error
    values, vectors = values[used], vectors[:, used].T
    spacing = np.minimum(np.sqrt(12 * error / max(len(values), 1) / values), 0.5)
    # Each is (t − t₀)² for t₀ its value at the centre, shifted by a multiple of Σx so that t₀ = ½. Its secants
    # lie above the square by at most ¼.
    grid = vectors / spacing[:, None]
    grid += np.outer(0.5 - grid @ centre, step)
    weight = values * spacing**2
    pieces.base -= weight @ grid
    pieces.rows, pieces.curvature = np.vstack([pieces.rows, grid]), np.append(pieces.curvature, weight)
    pieces.on_lattice = np.append(pieces.on_lattice, np.zeros(len(grid), bool))
    return pieces
