"""The real arrays' types. Complex samples are `proto.stream.Samples`."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Reals = NDArray[np.float64]
