"""The compiled tabu search. A move hands some contribution from one candidate to another."""

import numpy as np

from ocs_conic.arrays import Floats, Ints
from ocs_conic.compiled import kernel, subroutine

_EDGE = 1e-12


@subroutine
def _excess(value: float, lower: float, upper: float) -> float:
    return max(lower - value, value - upper, 0.0) if max(lower - value, value - upper) > 1e-10 else 0.0


@subroutine
def _row_change(
    entries: Ints, matrix: Floats, sums: Floats, edges: Floats, i: int, j: int, a: float
) -> float:
    """How much more the rows are broken once i has handed `a` to j."""
    change = 0.0
    for giver in range(2):
        for e in range(entries.shape[1]):
            row = entries[i if giver else j, e]
            if row >= 0 and (giver or matrix[row, i] == 0.0):
                moved = sums[row] + a * (matrix[row, j] - matrix[row, i])
                change += _excess(moved, edges[0, row], edges[1, row])
                change -= _excess(sums[row], edges[0, row], edges[1, row])
    return change


@kernel
def tabu_search(
    x: Floats,
    bounds: Floats,
    links: Ints,
    merit: Floats,
    hessians: Floats,
    gradients: Floats,
    over: Floats,
    prices: Floats,
    penalties: Floats,
    entries: Ints,
    matrix: Floats,
    sums: Floats,
    edges: Floats,
    counts: Ints,
    values: Floats,
    best: Floats,
    barred: Ints,
    moves: int,
    seed: int,
) -> None:
    """Make `moves` moves from x, keeping the state in the arguments so that a search can be continued.

    `bounds` holds lower, upper, floor and step; `links` the group within which moves stay, and the next
    better and next worse interchangeable sib (−1 for none). Layer 0 of `hessians` and `gradients` is the
    Lagrangian's, which bounds a move's score from above and so rules out most moves in one multiplication.
    Layer k + 1 is limit k's, which is exceeded by `over[k]`. The last of `penalties` is that of the rows
    and of `counts`: the number selected, its least and its most. `values` holds the Lagrangian's value,
    and the objective of `best`, the best valid plan. `merit` is how the rows' prices enter the Lagrangian.
    """
    np.random.seed(seed)  # noqa: NPY002 (numba's own generator)
    n, limits = len(x), len(over)
    lower, upper, floor, step = bounds[0], bounds[1], bounds[2], bounds[3]
    takers, taken = np.empty(n, np.int64), np.empty(n)
    simple = counts[1] <= 0 and counts[2] >= n + counts[0]
    for i in range(n):
        simple = simple and floor[i] <= max(step[i], lower[i]) + _EDGE
    for _ in range(moves):
        broken = 0.0
        for row in range(len(sums)):
            broken += _excess(sums[row], edges[0, row], edges[1, row])
        m = 0
        for j in range(n):
            if x[j] + step[j] <= upper[j] + _EDGE and (links[1, j] < 0 or x[links[1, j]] > 0.0):
                takers[m] = j
                taken[m] = -step[j] * (gradients[0, j] + 0.5 * step[j] * hessians[0, j, j])
                m += 1
        top, top_i, top_j, top_a = -np.inf, -1, -1, 0.0
        for i in range(n):
            if x[i] - step[i] < lower[i] - _EDGE or (links[2, i] >= 0 and x[links[2, i]] > 0.0):
                continue
            given = values[0] + step[i] * (gradients[0, i] - 0.5 * step[i] * hessians[0, i, i])
            square, coupling = step[i] * step[i], hessians[0, i]
            needed = values[1] if barred[0, i] > 0 else min(top, values[1])
            for place in range(m):
                j = takers[place]
                if simple and given + taken[place] + square * coupling[j] <= needed:
                    continue
                if j == i or links[0, j] != links[0, i] or links[1, j] == i:
                    continue
                for whole in range(1 if simple else 2):
                    a = step[i] if x[j] > 0.0 else max(step[i], floor[j])
                    if whole or x[i] - a < floor[i] - _EDGE:
                        if x[i] < a - _EDGE or lower[i] > 0.0:
                            continue
                        a = x[i]
                    if x[j] + a > upper[j] + _EDGE:
                        continue
                    score, valid = values[0], True
                    for k in range(limits + 1):
                        bend = hessians[k, i, i] + hessians[k, j, j] - 2 * hessians[k, i, j]
                        change = a * (gradients[k, j] - gradients[k, i] + 0.5 * a * bend)
                        if k == 0:
                            score -= change
                            value = score + merit[n] + a * (merit[j] - merit[i])
                            continue
                        beyond = over[k - 1] + change
                        value += prices[k - 1] * beyond
                        if beyond > 0.0:
                            score -= penalties[k - 1] * beyond
                            valid = False
                        else:
                            score += min(penalties[k - 1], prices[k - 1]) * beyond
                    number = counts[0] + (x[j] == 0.0) - (a == x[i])
                    wrong = broken + _row_change(entries, matrix, sums, edges, i, j, a)
                    wrong += max(counts[1] - number, number - counts[2], 0) / counts[0]
                    record = valid and wrong < 1e-11 and value > values[1] + 1e-12 * abs(value)
                    if record:
                        values[1] = value
                        for c in range(n):
                            best[c] = x[c]
                        best[i] -= a
                        best[j] += a
                    score -= penalties[limits] * wrong
                    if score > top and (record or (barred[0, i] <= 0 and barred[1, j] <= 0)):
                        top, top_i, top_j, top_a = score, i, j, a
                        needed = min(needed, values[1]) if barred[0, i] > 0 else min(top, values[1])
        for c in range(n):
            barred[0, c] -= 1
            barred[1, c] -= 1
        if top_i < 0:
            continue
        i, j, a = top_i, top_j, top_a
        for k in range(limits + 1):
            bend = hessians[k, i, i] + hessians[k, j, j] - 2 * hessians[k, i, j]
            change = a * (gradients[k, j] - gradients[k, i] + 0.5 * a * bend)
            for c in range(n):
                gradients[k, c] += a * (hessians[k, j, c] - hessians[k, i, c])
            if k == 0:
                values[0] -= change
            else:
                over[k - 1] += change
                penalties[k - 1] *= 1.3 if over[k - 1] > 0.0 else 1 / 1.15
        merit[n] += a * (merit[j] - merit[i])
        counts[0] += (x[j] == 0.0) - (a == x[i])
        x[i] -= a
        x[j] += a
        broken = float(max(counts[1] - counts[0], counts[0] - counts[2], 0))
        for row in range(len(sums)):
            sums[row] += a * (matrix[row, j] - matrix[row, i])
            broken += _excess(sums[row], edges[0, row], edges[1, row])
        penalties[limits] *= 1.3 if broken > 0.0 else 1 / 1.15
        for k in range(limits + 1):
            penalties[k] = min(max(penalties[k], 1e-2), 1e4)
        barred[0, j] = 1 + int(np.random.random() * 4)  # noqa: NPY002
        barred[1, i] = 2 + int(np.random.random() * 10)  # noqa: NPY002
