"""Array aliases for annotations."""

from typing import Any

from numpy.typing import NDArray

# The aliases tell the reader what an array holds. Their dtype is left open because NumPy's stubs
# widen it on nearly every operation.
Floats = NDArray[Any]
Ints = NDArray[Any]
Flags = NDArray[Any]
