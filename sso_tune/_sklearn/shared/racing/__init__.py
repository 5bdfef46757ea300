"""Evaluate candidates fold by fold, and stop those that are clearly behind.

- ``evaluator.py`` defines what each estimator must supply. Read it first.
- ``jobs.py`` runs the folds of one candidate.
- ``race.py`` orders the folds, and tracks the best candidates that the others are compared with.
- ``deadline.py`` predicts whether a candidate can finish before the timeout.
"""
