"""The numerator relationship of a pedigree, never formed as a matrix."""

from collections.abc import Iterable
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from ocs_conic.arrays import Flags, Floats, Ints
from ocs_conic.errors import InputError
from ocs_conic.relationship import recursions
from ocs_conic.relationship.ids import text_ids
from ocs_conic.relationship.links import incidence, link, parents_first
from ocs_conic.relationship.protocol import ConeFactor, Relationship

_WORK_CELLS = 4_000_000
_FEW_COLUMNS = 3


class Pedigree(Relationship):
    """Relationships by descent.

    Rows may come in any order, and a parent needs no row of its own. An unknown parent is missing, empty,
    0, NA or a dot. The same individual may be both sire and dam.

    >>> pedigree = Pedigree(["c", "d"], ["a", "c"], ["b", "c"])
    >>> pedigree.inbreeding().to_dict()
    {'c': 0.0, 'd': 0.5, 'a': 0.0, 'b': 0.0}

    `members` lists `ids` and their ancestors, parents first. `sire`, `dam` and `mendelian_variance` follow
    that order, with −1 for an unknown parent, and `place` tells where each of `ids` stands in it.
    """

    kind = "pedigree"

    def __init__(self, ids: Iterable[object], sires: Iterable[object], dams: Iterable[object]) -> None:
        everyone, sire, dam = link(text_ids(ids), sires, dams)
        self._names, self._named = everyone, parents_first(everyone, sire, dam)
        self._arrange(sire, dam, self._named, np.arange(len(everyone)))

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> Self:
        """From a frame with the columns `id`, `sire` and `dam`."""
        absent = [name for name in ("id", "sire", "dam") if name not in frame]
        if absent:
            raise InputError(f"A pedigree needs the columns id, sire and dam. Add {' and '.join(absent)}.")
        return cls(frame["id"], frame["sire"], frame["dam"])

    def _arrange(self, sire: Ints, dam: Ints, kept: Ints, shown: Ints) -> None:
        # The spare last slot maps an unknown parent, −1, to itself.
        renumber = np.full(len(sire) + 1, -1, dtype=np.int64)
        renumber[kept] = np.arange(len(kept))
        self.sire: Ints = renumber[sire[kept]]
        self.dam: Ints = renumber[dam[kept]]
        self.place: Ints = renumber[shown]

    # Solvers take many parts of a pedigree and never ask for their names, so those are looked up on demand.
    @cached_property
    def members(self) -> pd.Index:
        return self._names[self._named]

    @cached_property
    def ids(self) -> pd.Index:
        return self._names[self._named[self.place]]

    def __len__(self) -> int:
        return len(self.place)

    def take(self, positions: Ints) -> Self:
        shown = self.place[positions]
        marked = np.zeros(len(self.sire), dtype=bool)
        marked[shown] = True
        recursions.mark_ancestors(self.sire, self.dam, marked)
        kept = np.flatnonzero(marked)
        part = object.__new__(type(self))
        part._names, part._named = self._names, self._named[kept]
        part._arrange(self.sire, self.dam, kept, shown)
        if "mendelian_variance" in self.__dict__:
            part.mendelian_variance = self.mendelian_variance[kept]
        return part

    @cached_property
    def is_parent(self) -> Flags:
        """Which members have offspring among the members."""
        marked = np.zeros(len(self.sire) + 1, dtype=bool)
        marked[self.sire] = marked[self.dam] = True
        return marked[:-1]

    @cached_property
    def mendelian_variance(self) -> Floats:
        """D in A = T D T′. It needs the inbreeding of parents only."""
        f = np.append(self._inbreed(self.is_parent), -1.0)
        return 0.5 - 0.25 * (f[self.sire] + f[self.dam])

    def _inbreed(self, wanted: Flags) -> Floats:
        f = np.zeros(len(self.sire))
        offspring = np.flatnonzero(wanted & (self.sire >= 0) & (self.dam >= 0))
        sire, dam = self.sire[offspring], self.dam[offspring]
        # One product serves all the matings of one parent, so it is taken for the busier of the two.
        uses = np.bincount(np.concatenate([sire, dam]))
        pivot = np.where(uses[sire] >= uses[dam], sire, dam)
        mate = sire + dam - pivot
        depth = recursions.depths(self.sire, self.dam)[offspring]
        order = np.lexsort((pivot, depth))
        recursions.inbreed(self.sire, self.dam, offspring[order], pivot[order], mate[order], depth[order], f)
        return f

    @cached_property
    def _inbreeding(self) -> Floats:
        return self._inbreed(np.ones(len(self.sire), dtype=bool))[self.place]

    def inbreeding(self) -> pd.Series:
        """Each individual's coefficient of inbreeding."""
        return pd.Series(self._inbreeding, index=self.ids, name="inbreeding", copy=True)

    def parents(self) -> pd.DataFrame:
        """Each individual's `sire` and `dam`, empty where unknown."""
        names = np.append(self.members.to_numpy(), "")
        columns = {"sire": names[self.sire[self.place]], "dam": names[self.dam[self.place]]}
        return pd.DataFrame(columns, index=self.ids, dtype=object)

    def diagonal(self) -> Floats:
        return 1.0 + self._inbreeding

    def gene_flow(self, x: Floats) -> Floats:
        """T′x: the share of the genes in plan x that descend from or through each member."""
        t = np.zeros(len(self.sire))
        t[self.place] = x
        recursions.pass_up(self.sire, self.dam, t)
        return t

    def inherit(self, own: Floats) -> Floats:
        """T·own at `ids`: a term for each member, handed down by halves. Overwrites `own`."""
        recursions.pass_down(self.sire, self.dam, own)
        return own[self.place]

    def quadratic(self, x: Floats) -> float:
        t = self.gene_flow(x)
        return float(np.einsum("i,i,i", self.mendelian_variance, t, t))

    def matvec(self, x: Floats) -> Floats:
        if np.ndim(x) == 1:
            t = self.gene_flow(x)
            t *= self.mendelian_variance
            return self.inherit(t)
        if x.shape[1] <= _FEW_COLUMNS:
            return np.array([self.matvec(column) for column in x.T]).reshape(x.shape[::-1]).T
        work = np.zeros((len(self.sire), x.shape[1]))
        work[self.place] = x
        recursions.multiply_columns(self.sire, self.dam, self.mendelian_variance, work, len(work))
        return work.take(self.place, axis=0)

    def block(self, rows: Ints, columns: Ints | None = None) -> Floats:
        columns = rows if columns is None else columns
        # Worked out here, the variances are kept, and every later block inherits them.
        _ = self.mendelian_variance
        part = self.take(np.concatenate([rows, columns]).astype(np.int64))
        row_place, column_place = part.place[: len(rows)], part.place[len(rows) :]
        width = int(np.clip(_WORK_CELLS // max(len(part.sire), 1), 8, 64))
        block = np.empty((len(rows), len(columns)))
        for first in range(0, len(columns), width):
            chosen = column_place[first : first + width]
            work = np.zeros((len(part.sire), len(chosen)))
            work[chosen, np.arange(len(chosen))] = 1.0
            recursions.multiply_columns(part.sire, part.dam, part.mendelian_variance, work, chosen.max() + 1)
            block[:, first : first + width] = work[row_place]
        return block

    def factor(self) -> ConeFactor:
        size, n = len(self.sire), len(self)
        system = sparse.eye_array(size, format="csr") - 0.5 * incidence(self.sire, self.dam).T
        load = sparse.csr_array((np.ones(n), (self.place, np.arange(n))), shape=(size, n))
        return ConeFactor(sparse.csr_array(system), load, self.mendelian_variance)

    def inverse(self) -> sparse.csr_array:
        """The sparse A⁻¹ over `members`, by Henderson's rules with inbreeding."""
        system = self.factor().system
        return sparse.csr_array(system @ sparse.diags_array(1.0 / self.mendelian_variance) @ system.T)
