"""A benchmark of whether an option does harm on awkward problems. Read compare.py first.

- compare.py runs each problem with the option on and off.
- cost_aware.py, pruner.py, race.py and warm_start.py each hold the problems for one option. Each
  has the problem families ``TUNED_ON`` and ``UNSEEN``, a default ``N_SEEDS`` and a ``run``.
"""
