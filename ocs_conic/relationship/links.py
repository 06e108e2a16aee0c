"""From rows of ID, sire and dam to parent links by position, refusing what no pedigree can hold."""

import numpy as np
import pandas as pd
from scipy import sparse

from ocs_conic.arrays import Ints
from ocs_conic.errors import InputError, listing
from ocs_conic.relationship.ids import UNKNOWN_PARENT
from ocs_conic.relationship.recursions import ancestors_first


def link(ids: pd.Index, sires: pd.Index, dams: pd.Index) -> tuple[pd.Index, Ints, Ints]:
    """The distinct IDs, followed by the parents that have no row, and each one's parents by position."""
    if not len(ids) == len(sires) == len(dams):
        raise InputError(
            f"Got {len(ids)} IDs, {len(sires)} sires and {len(dams)} dams. Give one of each a row."
        )
    reserved = len(UNKNOWN_PARENT)
    codes, names = pd.factorize(np.concatenate([np.array(UNKNOWN_PARENT, dtype=object), ids, sires, dams]))
    own, sire, dam = np.maximum(codes[reserved:] - reserved, -1).reshape(3, -1)
    if (own < 0).any():
        raise InputError(
            f"Row {listing(np.flatnonzero(own < 0) + 1)} of the pedigree has an ID that is empty or means "
            "'unknown parent' (0, NA or a dot). Give it another ID, or remove the row.",
            ids=ids[own < 0],
        )
    everyone = pd.Index(names[reserved:], dtype=object)
    parents = np.full((2, len(everyone)), -1, dtype=np.int64)
    parents[0, own], parents[1, own] = sire, dam
    differs = (parents[0, own] != sire) | (parents[1, own] != dam)
    if differs.any():
        twice = ids[differs].unique()
        raise InputError(
            f"Listed more than once, with different parents: {listing(twice)}. Keep one row for each, or "
            "give distinct individuals distinct IDs.",
            ids=twice,
        )
    return everyone, parents[0], parents[1]


def parents_first(ids: pd.Index, sire: Ints, dam: Ints) -> Ints:
    """An order in which parents precede their offspring; rows already in such an order keep it."""
    n = len(ids)
    order, stack = np.empty(n, np.int64), np.empty(n, np.int64)
    if ancestors_first(sire, dam, np.arange(n), np.full(n, -1), order, 0, stack) >= 0:
        return order
    found = [ids[members] for members in loops(sire, dam)]
    raise InputError(
        *(
            f"Loop in the pedigree: {listing(members, most=30)} "
            f"{'is its own parent' if len(members) == 1 else 'are their own ancestors'}. "
            "Correct or erase the wrong parent."
            for members in found
        ),
        ids=np.concatenate(found),
    )


def loops(sire: Ints, dam: Ints) -> list[Ints]:
    """The positions of the members of each loop: individuals who are all ancestors of one another."""
    from scipy.sparse.csgraph import connected_components

    own = np.arange(len(sire))
    _, component = connected_components(incidence(sire, dam), connection="strong")
    looped = (np.bincount(component)[component] > 1) | (sire == own) | (dam == own)
    members = np.flatnonzero(looped)
    return [members[component[members] == label] for label in pd.unique(component[members])]


def incidence(sire: Ints, dam: Ints) -> sparse.csr_array:
    """Offspring by parent, counting a selfed parent twice."""
    n = len(sire)
    parent, offspring = np.concatenate([sire, dam]), np.tile(np.arange(n), 2)
    known = parent >= 0
    return sparse.csr_array((np.ones(known.sum()), (offspring[known], parent[known])), shape=(n, n))
