"""Open each kind of database, and work around its faults."""
