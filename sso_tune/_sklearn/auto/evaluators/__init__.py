"""Evaluate the settings of one stage.

Read ``base.py`` first.

- ``base.py`` has what the two evaluators share.
- ``baseline.py`` evaluates the estimator's settings as given, which a stage does first.
- ``candidates.py`` then races the candidates against that baseline.
"""
