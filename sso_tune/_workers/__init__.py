"""Run trials on workers, keep the workers busy, and recover when a worker dies.

Read ``loop.py`` first. It has the evaluation loop, which hands tasks to workers and collects their
results. A task is one function call, such as the fit of one fold.

- ``schedule.py`` decides which trials the loop starts next.
- ``evaluator.py`` defines how a front end splits its trials into tasks.
- ``pool.py`` defines the pool interface, and the inline, thread and generic joblib pools.
- ``backends.py`` chooses a pool from ``n_jobs`` and joblib's active back end.
- ``processes.py`` is the pool of worker processes. ``worker.py`` is the parent's handle on one
  process, and ``serving.py`` is the code that runs inside it.
- ``dask_pool.py`` is the pool for a Dask cluster.
- ``timed.py`` adds time limits to a pool, and ``descendants.py`` kills a worker's process tree.
- ``arrays.py`` and ``errors.py`` carry large arrays and exceptions between processes.
- ``private.py`` wraps the private API of joblib and multiprocessing.
"""
