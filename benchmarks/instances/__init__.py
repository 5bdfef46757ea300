"""Tuning one setting for many instances, and confirming that it beats a baseline.

- compare.py compares the race with other searchers. tasks.py and searchers.py serve it.
- confirming.py measures how often `Tuner.confirm` is right.
- minisat.py tunes a real solver from the shell.
"""
