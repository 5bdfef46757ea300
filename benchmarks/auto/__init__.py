"""Benchmarks of `SSOAutoSearch`. Read compare.py first.

- compare.py compares it with other tuners, and resume.py measures a resumed search.
- deadline.py, memory.py and preprocessing.py measure its timeliness, memory and reuse of steps.
- runs.py runs one tuner on one split, and starts fit_autogluon.py for AutoGluon.
- models.py and tables.py hold the models and the data sets.
"""
