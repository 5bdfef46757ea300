"""Read earlier searches from studies, fitted searches and tables.

Read ``sources.py`` first.

- ``sources.py``: turn whatever the user passes as ``warm_start`` into ranked results.
- ``tables.py``: find the parameters, values and states in a table of results.
- ``csv_files.py``: read a CSV file of trials, for a warm start or for ``sso-tune tell``.
"""
