"""Go on from earlier fits: those in a study, or those of a warm start on the same problem.

Start with ``opening.py``.
"""
