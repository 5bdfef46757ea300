"""Benchmarks of the library's own time and memory. Each file stands alone; start with samplers.py.

- samplers.py measures the cost of a trial, and pruner.py measures the cost of a pruning decision.
- scaling.py measures how the costs grow with the parameters and with the stored trials.
- shell.py times the command line, and workers.py measures how busy parallel workers are.
"""
