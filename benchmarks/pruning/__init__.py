"""A benchmark of samplers and pruners on real learning curves. Read compare.py first.

- compare.py prints the win rates, and runs.py runs one sampler with one pruner.
- tasks.py holds the tasks, and trainers.py holds the models that they train.
"""
