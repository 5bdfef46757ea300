"""Store a run as an Optuna study, and check that a stored study is for the same problem.

Read ``study_store.py`` first.

- ``study_store.py``: `StudyStore`, which reads and writes a run's records as trials.
- ``copied_study.py``: copy the records into a study in memory.
- ``study.py``: find or create a study by name, and notice if it has been replaced.
- ``signature.py``: store a description of the problem, and compare it when a run resumes.
- ``trials.py``: convert records to and from Optuna trials.
- ``codec.py``, ``labels.py``: convert parameter values to and from what Optuna can store.
- ``attributes.py``: store versioned system attributes of any length.
- ``retractions.py``: keep retracted results from being the best in Optuna.
- ``cursor.py``: find the trials that have changed since the last read.
- ``leases.py``, ``owners.py``: track who holds each pending trial, and detect dead workers.
- ``private.py``: the uses of Optuna's private API.
- ``databases/``: open each kind of database, and work around its faults.
- ``warm_start/``: read earlier searches from studies, fitted searches and tables.
"""
