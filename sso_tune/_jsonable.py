"""Convert values to strict JSON, which has no NaN and no infinity."""

import math
from typing import Any

import numpy as np


def jsonable(value: Any) -> Any:
    """Turn arrays into lists, and non-finite floats into text that ``float`` reads back."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list):
        return [jsonable(item) for item in value]
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
