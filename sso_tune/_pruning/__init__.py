"""Decide whether to stop a trial early, from its learning curve or from its first folds.

Read ``pruning.py`` first.

- ``pruning.py`` decides whether to stop a trial that reports a learning curve.
- ``curves.py`` represents one learning curve and measures its trend.
- ``extrapolation.py`` relates a curve to those of completed trials, and forecasts its final loss.
- ``racing.py`` decides whether to stop a cross-validation, and does not use the other files.
"""
