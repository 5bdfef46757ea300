"""Evaluate candidates fold by fold, and stop those that are clearly behind.

Start with ``evaluator.py``, which says what an estimator must supply. ``jobs.py`` runs one
candidate, and ``race.py`` knows whom it is compared with.
"""
