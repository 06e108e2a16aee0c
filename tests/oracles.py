"""Answers from textbook formulas and brute force, sharing no code with the package."""

import numpy as np
import pandas as pd


def random_pedigree(rng, n, *, founders=3):
    """Parents first, with selfing, single parents, full sibs, and tied and negative EBVs."""
    ids = [f"t{i}" for i in range(n)]
    parents = [(None, None)] * min(founders, n)
    for i in range(len(parents), n):
        sire, dam = (ids[k] for k in rng.integers(0, rng.integers(min(founders, i), i + 1), 2))
        kinds = [parents[-1], (sire, dam), (sire, sire), (None, dam), (sire, None), (None, None)]
        parents.append(kinds[rng.choice(6, p=[0.35, 0.37, 0.08, 0.1, 0.05, 0.05])])
    ebv = np.round(rng.normal(rng.choice([-3, 0, 10]), 2, n), rng.choice([0, 3]))
    return pd.DataFrame(
        {"id": ids, "sire": [p[0] for p in parents], "dam": [p[1] for p in parents], "ebv": ebv}
    )


def tabular_a(frame):
    """The dense A of a frame whose parents all have an earlier row."""
    row = {id_: i for i, id_ in enumerate(frame["id"])}
    a = np.zeros((len(frame), len(frame)))
    for i, (sire, dam) in enumerate(zip(frame["sire"], frame["dam"], strict=True)):
        known = [row[parent] for parent in (sire, dam) if parent in row]
        a[i, :i] = a[:i, i] = a[known, :i].sum(axis=0) / 2
        a[i, i] = 1 + (a[known[0], known[1]] / 2 if len(known) == 2 else 0)
    return a


def compositions(total, caps):
    """Every vector of whole numbers that is within `caps` and sums to `total`, one a row."""
    rows = np.zeros((1, 0), dtype=int)
    for cap in caps:
        grown = [np.column_stack([rows, np.full(len(rows), k)]) for k in range(min(cap, total) + 1)]
        rows = np.vstack(grown)
        rows = rows[rows.sum(axis=1) <= total]
    return rows[rows.sum(axis=1) == total]


def coancestries(plans, a):
    return np.einsum("pi,ij,pj->p", plans, a, plans) / 2
