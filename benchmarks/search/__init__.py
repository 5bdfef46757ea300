"""The default search on measured tables, cross-validations and YAHPO Gym. Read compare.py first.

- compare.py compares the default search with Optuna's samplers, with Ax and with a release.
- parts.py measures what each part of the search adds.
- runs.py runs one searcher on one task. The tasks are in benchmarks/shared/.
- peers.py gives the other searchers our interface.
"""
