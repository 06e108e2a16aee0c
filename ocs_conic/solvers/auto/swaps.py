"""Better plans by tabu search, among the candidates that a relaxation puts nearest the margin."""

from collections.abc import Callable

import numpy as np

from ocs_conic.arrays import Floats, Ints
from ocs_conic.models.program import Program
from ocs_conic.models.verify import TOLERANCE
from ocs_conic.solvers.auto import families
from ocs_conic.solvers.auto.continuous import best_few, objective_size
from ocs_conic.solvers.auto.swap_kernel import tabu_search
from ocs_conic.solvers.certificate import usable_row_prices

_POOL_FOR_EACH_SELECTED = 5
_POOL_RANGE = (250, 1200)
_PAIRS_A_SLICE = 20_000_000


class SwapSearch:
    """A search from the plan x, which need not be valid. Continuous contributions move in small steps."""

    def __init__(
        self, program: Program, x: Floats, appeal: Floats, limit_prices: Floats, row_prices: Floats
    ) -> None:
        """`appeal` is each candidate's reduced gain, which is zero at the margin."""
        self._x, self._pool = x.copy(), _pool(program, x, appeal)
        pool, size = self._pool, objective_size(program)
        used = np.union1d(pool, np.flatnonzero(x))
        whole, inside = program.take(used), np.searchsorted(used, pool)
        part, groups = whole.take(inside), families.sib_groups(whole)[inside]
        self._x[pool] = families.best_sibs_first(part, groups, x[pool])
        x, domain = self._x[used], part.domain
        step = domain.step if domain.step is not None else np.full(len(pool), 0.2 / np.count_nonzero(x))
        self._step = domain.step

        # Everything is scaled so that the objective, each limit and each row is of size 1.
        rows, first = program.rows, int(program.minimize)
        row_prices, value = usable_row_prices(rows, row_prices)
        rent = np.append(row_prices @ part.rows.matrix, row_prices @ (whole.rows.matrix @ x) - value) / size
        gain = np.zeros(len(used)) if first else whole.merit / size
        maxima = np.array([limit.maximum for limit in program.limits[first:]]) * (1 + TOLERANCE / 2)
        prices = limit_prices[first:] * maxima / size
        scales = np.append([size] * first, maxima)
        hessians = (
            np.stack([limit.hessian(np.arange(len(pool))) for limit in part.limits]) / scales[:, None, None]
        )
        gradients = np.stack([limit.gradient(x)[inside] for limit in whole.limits]) / scales[:, None]
        levels = np.array([limit.value(x) for limit in whole.limits]) / scales
        levels[first:] -= 1
        weights = np.append([1.0] * first, prices)
        lagrangian = gain @ x - rent[-1] - weights @ levels

        kept = np.arange(1, len(rows))
        matrix, sums = part.rows.matrix[kept].toarray(), whole.rows.matrix[kept] @ x
        spread = np.ptp(matrix, axis=1)
        spread = np.where(spread > 0, spread, 1.0)
        self._best = x[inside]
        self._values = np.array([lagrangian, -np.inf])
        self._state = (
            x[inside],
            np.stack([domain.lower, domain.upper, domain.floor, step]),
            np.stack([_move_groups(part, step, sums), *_sib_links(part, groups)]),
            rent,
            np.concatenate([np.tensordot(weights, hessians, 1)[None], hessians[first:]]),
            np.vstack([weights @ gradients - gain[inside] + rent[:-1], gradients[first:]]),
            levels[first:].copy(),
            prices,
            np.ones(len(maxima) + 1),
            _entries(matrix),
            matrix / spread[:, None],
            sums / spread,
            np.stack([rows.lower[kept], rows.upper[kept]]) / spread,
            np.array(
                [
                    np.count_nonzero(x),
                    program.min_selected,
                    program.max_selected if program.counts_selected else 2**40,
                ]
            ),
            self._values,
            self._best,
            np.zeros((2, len(pool)), dtype=np.int64),
        )
        self._pairs = (np.count_nonzero(self._best) + 10) * (len(pool) + 10)

    def run(self, moves: int, seed: int, stop: Callable[[], bool]) -> Floats | None:
        """Search on, and return the best valid plan seen so far."""
        at_once = max(_PAIRS_A_SLICE // self._pairs, 1)
        for done in range(0, moves, at_once):
            tabu_search(*self._state, min(at_once, moves - done), (seed + done) % 2**31)
            if stop():
                break
        if self._values[1] == -np.inf:
            return None
        plan = self._x.copy()
        plan[self._pool] = (
            self._best if self._step is None else np.round(self._best / self._step) * self._step
        )
        return plan


def _pool(program: Program, x: Floats, appeal: Floats) -> Ints:
    movable = program.domain.lower < program.domain.upper
    size = int(np.clip(_POOL_FOR_EACH_SELECTED * np.count_nonzero(x), *_POOL_RANGE))
    inside = best_few(np.where(movable & (x > 0), -appeal, -np.inf), size // 2)
    outside = best_few(np.where(movable & (x == 0), appeal, -np.inf), size - len(inside))
    pool = np.union1d(inside, outside)
    return pool if len(pool) else np.flatnonzero(x)


def _move_groups(part: Program, step: Floats, sums: Floats) -> Ints:
    """Moves stay within the groups that have shares, once those shares are met."""
    rows = part.rows
    equalities = np.flatnonzero(rows.lower == rows.upper)[1:]
    met = np.allclose(sums[equalities - 1], rows.upper[equalities], rtol=0, atol=1e-10)
    return families.group_alike([step, *(families.row_signature(part, equalities) if met else [])])


def _sib_links(part: Program, groups: Ints) -> tuple[Ints, Ints]:
    order, rank = families.ranked(part, groups)
    better, worse = np.full(len(part), -1), np.full(len(part), -1)
    follows = np.flatnonzero(rank > 0)
    better[order[follows]], worse[order[follows - 1]] = order[follows - 1], order[follows]
    return better, worse


def _entries(matrix: Floats) -> Ints:
    """For each column, the rows in which it is not zero, padded with −1."""
    present = matrix.T != 0
    rows = np.argsort(~present, axis=1, kind="stable")[:, : present.sum(axis=1).max(initial=0)]
    return np.ascontiguousarray(np.where(np.take_along_axis(present, rows, axis=1), rows, -1))
