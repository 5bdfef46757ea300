"""Aliases shared by every layer."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Params: TypeAlias = dict[str, Any]
# This function returns by how much a trial at each point would overrun the time limit, or else 0.
Overshoot = Callable[[Array], Array]
