"""Names for the array and argument types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

# A `random_seed` argument.
Seed = int | np.random.Generator | None
# A `by` argument: a column's name, or one value for each row.
Grouping = str | ArrayLike
