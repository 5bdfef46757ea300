"""Choose the rows that each fit of `SSOAutoSearch` is trained and tested on.

Read ``splits.py`` first.

- ``splits.py`` makes stratified folds and nested samples.
- ``given_splits.py`` turns the user's ``cv`` and ``groups`` into splits.
- ``samples.py`` turns a `Plan` into the rows of each fit.
- ``queries.py`` and ``copied_rows.py`` find the rows that must stay on one side of a split: those
  of a ranker's query, and the copies of a row.
"""
