"""Compiled passes over a pedigree.

`sire` and `dam` hold each individual's parents by position, −1 where unknown. Except in `ancestors_first`,
parents stand before their offspring. A = T D T′, with T⁻¹ = I − ½(parent incidence) and D the Mendelian
variances.
"""

import numpy as np

from ocs_conic.arrays import Flags, Floats, Ints
from ocs_conic.compiled import kernel

_PARENTS_AT_ONCE = 32


@kernel
def ancestors_first(
    sire: Ints, dam: Ints, starts: Ints, place: Ints, order: Ints, filled: int | np.int64, stack: Ints
) -> int:
    """Append `starts` and their ancestors to `order[:filled]`, parents first, and return the new length.

    `place` is each individual's index in `order`, −1 while it is not there. A loop returns −1.
    """
    on_path = -2
    for start in starts:
        if place[start] != -1:
            continue
        top = 0
        stack[0] = start
        place[start] = on_path
        while top >= 0:
            i = stack[top]
            parent = sire[i]
            if parent < 0 or place[parent] >= 0:
                parent = dam[i]
            if parent < 0 or place[parent] >= 0:
                place[i] = filled
                order[filled] = i
                filled += 1
                top -= 1
            elif place[parent] == on_path:
                return -1
            else:
                place[parent] = on_path
                top += 1
                stack[top] = parent
    return int(filled)


@kernel
def mark_ancestors(sire: Ints, dam: Ints, marked: Flags) -> None:
    """Extend `marked` to every ancestor of a marked individual."""
    for i in range(len(sire) - 1, -1, -1):
        if marked[i]:
            if sire[i] >= 0:
                marked[sire[i]] = True
            if dam[i] >= 0:
                marked[dam[i]] = True


@kernel
def depths(sire: Ints, dam: Ints) -> Ints:
    """The longest path from each individual up to a founder."""
    depth = np.zeros(len(sire), np.int64)
    for i in range(len(sire)):
        if sire[i] >= 0:
            depth[i] = depth[sire[i]] + 1
        if dam[i] >= 0 and depth[dam[i]] >= depth[i]:
            depth[i] = depth[dam[i]] + 1
    return depth


@kernel
def pass_up(sire: Ints, dam: Ints, x: Floats) -> None:
    """Overwrite x with T′x: each individual's own share plus half of its offspring's."""
    for i in range(len(sire) - 1, -1, -1):
        if x[i] != 0.0:
            if sire[i] >= 0:
                x[sire[i]] += 0.5 * x[i]
            if dam[i] >= 0:
                x[dam[i]] += 0.5 * x[i]


@kernel
def pass_down(sire: Ints, dam: Ints, x: Floats) -> None:
    """Overwrite x with Tx: each individual's own term plus the mean of its parents'."""
    for i in range(len(sire)):
        if sire[i] >= 0:
            x[i] += 0.5 * x[sire[i]]
        if dam[i] >= 0:
            x[i] += 0.5 * x[dam[i]]


@kernel
def multiply_columns(sire: Ints, dam: Ints, variance: Floats, x: Floats, reached: int) -> None:
    """Overwrite the columns of x with A·x. The rows of x from `reached` on are zero on entry."""
    width = x.shape[1]
    for i in range(reached - 1, -1, -1):
        for parent in (sire[i], dam[i]):
            if parent >= 0:
                for k in range(width):
                    x[parent, k] += 0.5 * x[i, k]
        for k in range(width):
            x[i, k] *= variance[i]
    for i in range(len(sire)):
        for parent in (sire[i], dam[i]):
            if parent >= 0:
                for k in range(width):
                    x[i, k] += 0.5 * x[parent, k]


@kernel
def inbreed(sire: Ints, dam: Ints, offspring: Ints, pivot: Ints, mate: Ints, depth: Ints, f: Floats) -> None:
    """Set f[offspring] = ½A[pivot, mate], by Colleau's products with several pivots' columns at once.

    The matings come sorted by `depth` and then by pivot, so every ancestor's inbreeding is known in time.
    Each product runs over the ancestors of its own matings only, which keeps shallow pedigrees linear.
    """
    n = len(sire)
    place = np.full(n, -1, np.int64)
    order, stack = np.empty(n, np.int64), np.empty(n, np.int64)
    local_sire, local_dam, variance = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n)
    column = np.empty(len(offspring), np.int64)
    work = np.empty((0, _PARENTS_AT_ONCE))
    first = 0
    while first < len(offspring):
        column[first] = 0
        last = first + 1
        while last < len(offspring) and depth[last] == depth[first]:
            column[last] = column[last - 1] + (pivot[last] != pivot[last - 1])
            if column[last] == _PARENTS_AT_ONCE:
                break
            last += 1
        reached = ancestors_first(sire, dam, pivot[first:last], place, order, np.int64(0), stack)
        size = ancestors_first(sire, dam, mate[first:last], place, order, reached, stack)
        if size > len(work):
            work = np.empty((min(n, 2 * size), _PARENTS_AT_ONCE))
        for j in range(size):
            s, d = sire[order[j]], dam[order[j]]
            local_sire[j] = place[s] if s >= 0 else -1
            local_dam[j] = place[d] if d >= 0 else -1
            variance[j] = 0.5 - 0.25 * ((f[s] if s >= 0 else -1.0) + (f[d] if d >= 0 else -1.0))
            for k in range(_PARENTS_AT_ONCE):
                work[j, k] = 0.0
        for m in range(first, last):
            work[place[pivot[m]], column[m]] = 1.0
        multiply_columns(local_sire[:size], local_dam[:size], variance, work, reached)
        for m in range(first, last):
            f[offspring[m]] = 0.5 * work[place[mate[m]], column[m]]
        for j in range(size):
            place[order[j]] = -1
        first = last
