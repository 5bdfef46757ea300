"""Models that train in rounds, and so can be stopped: boosters, forests and networks.

Read ``family.py`` first, which says what must be known of a library. Each library then has a file,
and ``model.py`` finds the right one for an estimator.
"""
