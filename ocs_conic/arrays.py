"""Array aliases for annotations, and a count that is a plain int."""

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
