"""Names for array types."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]
Texts = NDArray[np.str_]
