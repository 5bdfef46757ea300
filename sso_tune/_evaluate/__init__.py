"""Evaluate trials for every front end: keep the workers busy, and stop trials that fall behind.

A trial is some number of parts, such as the folds of a cross-validation. One part is the plain
case. Each part is one task, which is one function call on a worker. Read ``evaluator.py`` first.

- ``evaluator.py`` defines what a front end supplies: how to evaluate a part, and what to store.
- ``loop.py`` hands tasks to the workers, and recovers when a worker dies.
- ``schedule.py`` decides which trials start next, and ``job.py`` runs the parts of one trial.
- ``race.py`` tracks the best trials, which the others are compared with part by part. ``rung.py``
  finds the first of those, and ``time_limit.py`` decides which trials go on when time is short.
- ``deadline.py`` predicts whether a trial can finish before the timeout.
- ``measuring.py`` evaluates trials for `Tuner` and the command, once or on each of the instances
  that ``instances.py`` reads. ``instance_race.py`` races over those.
- ``confirming.py`` runs two settings afresh, in pairs.
- ``workers/`` has the pools of threads, processes and Dask workers.
"""
