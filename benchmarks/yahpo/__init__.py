"""A benchmark on YAHPO Gym, which predicts the results of real trainings. Read compare.py first.

- compare.py compares the default search with Optuna's samplers and with an earlier release.
- runs.py runs one searcher on one task. The tasks are in benchmarks/shared/yahpo_tasks.py.
"""
