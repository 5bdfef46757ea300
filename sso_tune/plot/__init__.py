"""Plots of a search. They need matplotlib, which the ``plot`` extra installs.

Begin with `progress`, which draws each trial's value and the best so far. `effects` draws how each
parameter matters, `colony` draws where the search has been, `curves` draws the learning curves, and
`front` draws the trade-off between two objectives.
"""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "sso_tune.plot needs matplotlib. Install sso_tune's 'plot' extra, or run: "
        "pip install matplotlib"
    ) from error

from sso_tune.plot._colony import colony
from sso_tune.plot._curves import curves
from sso_tune.plot._effects import effects
from sso_tune.plot._front import front
from sso_tune.plot._progress import progress

__all__ = ["colony", "curves", "effects", "front", "progress"]

# Each function is defined in the file of its name. They share ``_drawing.py`` and ``_outliers.py``.
# Setting the module makes the functions pickle and print under their public names.
for _function in (colony, curves, effects, front, progress):
    _function.__module__ = __name__
