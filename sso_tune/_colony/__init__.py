"""`Colony`, the ask/tell front end for a box of real numbers.

Read ``colony.py`` first.

- ``colony.py`` has the public class, which drives a colony from ``_swarm``.
- ``checkpoint.py`` converts a colony's state to and from JSON.
"""
