"""What every kind of relationship offers to the solvers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ocs_conic.arrays import Floats, Ints
from ocs_conic.errors import InputError, listing
from ocs_conic.relationship.ids import text_ids


@dataclass(frozen=True)
class ConeFactor:
    """x′Ax = Σ weights·t², where t solves `system @ t = load @ x`.

    A pedigree's system is sparse and triangular. Elsewhere it is the identity and `load` is a factor of A.
    """

    system: sparse.csr_array
    load: sparse.csr_array
    weights: Floats


class Relationship(ABC):
    """A positive semidefinite matrix A on the relationship scale (twice the kinship), indexed by `ids`."""

    kind: ClassVar[str]
    """How messages name it: "pedigree", "genotypes" or "matrix"."""

    ids: pd.Index

    def __len__(self) -> int:
        return len(self.ids)

    @abstractmethod
    def matvec(self, x: Floats) -> Floats:
        """A·x, for a vector or for each column of a matrix."""

    @abstractmethod
    def block(self, rows: Ints, columns: Ints | None = None) -> Floats:
        """A fresh dense A[rows][:, columns], by position; square where `columns` is left out."""

    @abstractmethod
    def diagonal(self) -> Floats:
        """The diagonal of A: one plus each individual's inbreeding."""

    @abstractmethod
    def factor(self) -> ConeFactor:
        """A as a sum of squares, for a conic model."""

    @abstractmethod
    def take(self, positions: Ints) -> Self:
        """The relationship among the individuals at these distinct positions, in that order."""

    def quadratic(self, x: Floats) -> float:
        """x′Ax."""
        return float(x @ self.matvec(x))

    def positions(self, ids: Iterable[object]) -> Ints:
        """Where each ID stands. IDs that are absent are refused by name."""
        wanted = text_ids(ids)
        found = np.asarray(self.ids.get_indexer(wanted))
        if (found < 0).any():
            absent = wanted[found < 0].unique()
            raise InputError(
                f"Missing from the {self.kind}: {listing(absent)}. Add them there, or check that the IDs "
                "are spelled alike (007 is not 7).",
                ids=absent,
            )
        return found

    def subset(self, ids: Iterable[object]) -> Self:
        """The relationship among these IDs, in that order."""
        return self.take(self.positions(ids))
