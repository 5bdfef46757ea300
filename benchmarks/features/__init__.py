"""Benchmarks of single features. Each file stands alone, so start with any of them.

- conditions.py measures `When`, and rules.py measures ``where``.
- cost_aware.py and warm_start.py measure the options with those names.
- edges.py measures how well `summary` finds a range that cuts off the optimum.
"""
