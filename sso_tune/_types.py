"""Aliases shared by every layer."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Params: TypeAlias = dict[str, Any]
# A part is the result of one of a trial's tasks, such as the scores of one fold. Each front end has
# its own kind, which must be JSON data if it is stored.
Part: TypeAlias = Any
# A function of this type takes points in the search space. For each point, it returns the seconds
# by which a trial there would overrun the time limit, or 0 if the trial would end in time.
Overshoot = Callable[[Array], Array]
