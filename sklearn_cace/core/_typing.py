"""Names for the array types that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# The element types are for readers: NumPy's stubs lose track of them through arithmetic.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]

#: Whatever users hold their data in: NumPy, pandas, Polars or lists.
Data: TypeAlias = Any
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | np.random.RandomState | None
