"""`Colony`, the ask/tell front end for a box of real numbers.

Read ``colony.py`` first.

- ``colony.py`` has the public class, which drives a colony from ``_swarm``.
- ``checkpoint.py`` converts a colony's state to and from JSON.

`Colony` is also exported here, because unversioned pickles look for it in this module.
"""

from sso_tune._colony.colony import Colony

__all__ = ["Colony"]
