"""The arrays' types. Single-precision complex samples are `proto.stream.Samples`."""

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]
Floats = NDArray[np.float32]
Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
