"""Array aliases for annotations, and ways from arrays to Python's own types."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The aliases tell the reader what an array holds. Their dtype is left open because NumPy's stubs
# widen it on nearly every operation.
Floats = NDArray[Any]
Ints = NDArray[Any]
Flags = NDArray[Any]


def how_many(values: Floats | Flags) -> int:
    """The number that are not zero."""
    return int(np.count_nonzero(values))


def plain(value: Any) -> Any:
    """`value` in JSON's own types, with None for what is not finite. A frame becomes a list of its rows."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
