"""Run tasks on workers. A task is one function call, such as the fit of one fold.

Read ``pool.py`` first.

- ``pool.py`` defines the pool interface, and the inline, thread and generic joblib pools.
- ``backends.py`` chooses a pool from ``n_jobs`` and joblib's active back end.
- ``processes.py`` is the pool of worker processes. ``worker.py`` is the parent's handle on one
  process, and ``serving.py`` is the code that runs inside it.
- ``dask_pool.py`` is the pool for a Dask cluster.
- ``timed.py`` adds time limits to a pool, and ``families.py`` stops a tree of processes.
- ``arrays.py`` and ``errors.py`` carry large arrays and exceptions between processes.
- ``private.py`` wraps the private API of joblib and multiprocessing.
"""
