"""Resume a stored search, if it is about the same problem.

- ``study.py`` opens the study and runs the checks. Read it first.
- ``recheck.py`` refits some stored folds to see whether their scores are still valid.
- ``significance.py`` has the statistical tests that compare stored and refitted scores.
"""
