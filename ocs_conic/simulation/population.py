"""A simulated population, as the tables that the rest of the package reads."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ocs_conic.arrays import Flags, Floats, Ints
from ocs_conic.relationship.genotypes import Genotypes
from ocs_conic.relationship.recursions import mark_ancestors
from ocs_conic.simulation.breeding import UNKNOWN, Cohort, Programme

_DECIMALS = 5
_SITES = 4


@dataclass(frozen=True, repr=False, eq=False)
class Population:
    """What `simulate` returns.

    `table` is ready for `Problem`: the columns `id`, `sire`, `dam`, `ebv` (then `ebv2`, …) and `family`, and
    for livestock `sex` and `age`. Parents come first, and only candidates have an EBV. `phenotypes` is ready
    for `estimate`: `id`, the fixed effect `site`, and `trait1`, `trait2`, …. `true_values` holds the true
    breeding values under the same names, indexed by ID. `genotypes` is None without markers.
    """

    table: pd.DataFrame
    phenotypes: pd.DataFrame
    true_values: pd.DataFrame
    genotypes: Genotypes | None

    @property
    def candidates(self) -> pd.DataFrame:
        """The rows of `table` that have an EBV."""
        return self.table[self.table["ebv"].notna()]

    def __repr__(self) -> str:
        markers = "" if self.genotypes is None else f", {len(self.genotypes.markers):,} markers"
        return f"<Population: {len(self.candidates):,} candidates among {len(self.table):,}{markers}>"

    @classmethod
    def _of(cls, programme: Programme, candidates: Cohort, *, herd: bool, full_records: bool) -> Self:
        everyone = _in_birth_order([*programme.history, candidates], candidates, full_records)
        ids = _labels("A" if herd else "T", np.arange(len(everyone)))
        is_candidate = everyone.number >= candidates.number[0]
        recorded, first = (everyone, 0) if full_records else (candidates, len(everyone) - len(candidates))
        traits = [f"trait{k + 1}" for k in range(everyone.true.shape[1])]
        site = programme.rng.integers(0, _SITES, len(recorded))
        records = recorded.phenotype + programme.rng.normal(10, 1, (_SITES, len(traits)))[site]
        phenotypes = {"id": ids[first:], "site": _labels("S", np.arange(_SITES))[site]}
        names = programme.genome.marker_names()
        dosages = programme.genome.dosages(recorded.haplotypes) if names else None
        return cls(
            _table(everyone, ids, is_candidate, herd),
            pd.DataFrame(phenotypes | dict(zip(traits, records.round(_DECIMALS).T, strict=True))),
            pd.DataFrame(everyone.true, index=pd.Index(ids, name="id", dtype=object), columns=traits),
            None if dosages is None else Genotypes(ids[first:], dosages, markers=names),
        )


def _in_birth_order(cohorts: list[Cohort], candidates: Cohort, full_records: bool) -> Cohort:
    """Each individual once. Without full records, only the candidates and their ancestors."""
    joined = Cohort.join(cohorts)
    number, once = np.unique(joined.number, return_index=True)
    kept = (number >= candidates.number[0]) | full_records
    mark_ancestors(_positions(number, joined.sire[once]), _positions(number, joined.dam[once]), kept)
    return joined.take(once[kept])


def _positions(number: Ints, parent: Ints) -> Ints:
    return np.where(parent == UNKNOWN, UNKNOWN, np.searchsorted(number, parent))


def _labels(prefix: str, numbers: Ints) -> Floats:
    return np.array([f"{prefix}{k}" for k in (numbers + 1).tolist()], dtype=object)


def _table(everyone: Cohort, ids: Floats, is_candidate: Flags, herd: bool) -> pd.DataFrame:
    # A spare last entry turns UNKNOWN, which is −1, into an empty cell.
    named = np.append(ids, [None])
    columns = {
        "id": ids,
        "sire": named[_positions(everyone.number, everyone.sire)],
        "dam": named[_positions(everyone.number, everyone.dam)],
    }
    for k, ebv in enumerate(everyone.ebv.round(_DECIMALS).T):
        columns[f"ebv{k + 1}" if k else "ebv"] = np.where(is_candidate, ebv, np.nan)
    family, distinct = pd.factorize(np.where(is_candidate & (everyone.family >= 0), everyone.family, np.nan))
    columns["family"] = np.append(_labels("F", np.arange(len(distinct))), [None])[family]
    if herd:
        columns["sex"] = np.array(["male", "female"], dtype=object)[everyone.number % 2]
        columns["age"] = pd.arrays.IntegerArray(everyone.born.max() + 1 - everyone.born, ~is_candidate)
    return pd.DataFrame(columns)
