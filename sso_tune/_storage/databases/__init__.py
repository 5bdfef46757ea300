"""Open each kind of database, and work around its faults.

Read ``database.py`` first.

- ``database.py``: `Database`, which opens the user's ``storage`` and reports its failures.
- ``sqlite.py``: make SQLite safe for several processes.
- ``journal.py``: repair a journal file after an interrupted write.
- ``lookalikes.py``: keep apart the names that MySQL and MariaDB treat as equal.
"""
