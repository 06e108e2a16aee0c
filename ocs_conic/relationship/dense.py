"""What markers and given matrices share: their IDs, their numbers, and factors of dense matrices."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import sparse

from ocs_conic.arrays import Floats
from ocs_conic.errors import InputError, listing
from ocs_conic.relationship.ids import text_ids
from ocs_conic.relationship.protocol import ConeFactor

EPSILON = float(np.finfo(float).eps)


def distinct_ids(ids: Iterable[object], kind: str) -> pd.Index:
    """The IDs as text, each present and given once."""
    names = text_ids(ids)
    if len(names) == 0:
        raise InputError(f"There is no individual in the {kind}. Give one row for each.")
    if "" in names:
        row = listing(np.flatnonzero(names == "") + 1)
        raise InputError(f"Row {row} of the {kind} has no ID. Give it one, or remove the row.", ids=[""])
    if not names.is_unique:
        twice = names[names.duplicated()].unique()
        raise InputError(
            f"Listed more than once in the {kind}: {listing(twice)}. Keep one row for each.", ids=twice
        )
    return names


def numeric_rows(ids: pd.Index, values: object, kind: str) -> Floats:
    """A table of numbers with one row for each ID and NaN in empty cells. It may share the input's memory."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        table = np.asarray(values.toarray() if isinstance(values, sparse.sparray) else values)
    except ValueError:
        raise InputError(f"The rows of the {kind} differ in length. Give each every column.") from None
    if table.ndim != 2 or len(table) != len(ids) or table.size == 0:
        raise InputError(
            f"Got {len(ids)} IDs for the {kind}, but values of shape {table.shape}. Give a table with one "
            "row for each ID."
        )
    if table.dtype.kind in "fiub":
        return table
    cells = pd.Series(table.ravel(), dtype=object)
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    text = np.isnan(numbers) & cells.notna().to_numpy()
    if text.any():
        wrong = ids[text.reshape(table.shape).any(axis=1)]
        raise InputError(
            f"Cells of the {kind} are not numbers, such as {cells[text].iloc[0]!r}, for {listing(wrong)}. "
            "Correct them, and keep the IDs out of the values (in a frame, make them the index).",
            ids=wrong,
        )
    return numbers.reshape(table.shape)


def root(matrix: Floats) -> Floats:
    """U with U′U = matrix and as many rows as its rank, by pivoted Cholesky. Overwrites the PSD `matrix`."""
    from scipy.linalg.lapack import dpstrf

    triangle, order, rank, _ = dpstrf(matrix.T, overwrite_a=True)
    return np.triu(triangle[:rank])[:, np.argsort(order)]


def cone_factor(load: Floats) -> ConeFactor:
    """x′Ax = |load·x|². A zero matrix keeps one row, since backends refuse an empty cone."""
    if len(load) == 0:
        load = np.zeros((1, load.shape[1]))
    return ConeFactor(sparse.eye_array(len(load), format="csr"), sparse.csr_array(load), np.ones(len(load)))
