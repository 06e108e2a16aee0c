"""IDs as text, whatever type a frame holds them in."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ocs_conic.errors import InputError

UNKNOWN_PARENT = ("", "0", "NA", ".")
"""The ways to write that a parent is not known."""

_LARGEST_EXACT_FLOAT = 2.0**53


def text_ids(values: Iterable[object]) -> pd.Index:
    """IDs as an index of strings, with "" for a missing one.

    pandas turns a column of whole numbers into floats when one is missing, so 7.0 is read as "7".

    >>> list(text_ids([7.0, None, "007"]))
    ['7', '', '007']
    """
    if isinstance(values, pd.Index) and values.dtype == object and values.inferred_type == "string":
        return values if values.name is None else values.rename(None)  # It keeps its hash table.
    cells = as_cells(values)
    if pd.api.types.infer_dtype(cells, skipna=False) != "string":
        cells = np.where(pd.isna(cells), "", cells)
        if pd.api.types.infer_dtype(cells, skipna=False) != "string":
            cells = np.array([_as_text(cell) for cell in cells], dtype=object)
    return pd.Index(cells, dtype=object)


def as_cells(values: Iterable[object]) -> NDArray[np.object_]:
    """Any sequence as an array of objects, without a copy where it is one."""
    is_array = isinstance(values, pd.Index | pd.Series | np.ndarray)
    return np.asarray(values if is_array else list(values), dtype=object)


def _as_text(cell: object) -> str:
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        if abs(float(cell)) >= _LARGEST_EXACT_FLOAT:
            raise InputError(f"The ID {cell} lost digits as a float. Read ID columns as text (dtype=str).")
        return str(int(cell))
    return str(cell)
