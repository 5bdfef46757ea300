"""Resume from earlier fits: those in a study, or those of a warm start on the same problem.

Read ``opening.py`` first.

- ``opening.py`` opens the run of a search, and decides which earlier trials it starts with.
- ``same_problem.py`` copies the trials of a warm start that had the same data, model and metric.
- ``recheck.py`` repeats one small stored fit, to check that the earlier scores still hold.
"""
