"""Aliases shared by every layer."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Params: TypeAlias = dict[str, Any]
# A function of this type takes points in the search space. For each point, it returns the seconds
# by which a trial there would overrun the time limit, or 0 if the trial would end in time.
Overshoot = Callable[[Array], Array]
