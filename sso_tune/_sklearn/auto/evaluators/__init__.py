"""The fits of a stage, as jobs of the shared loop.

Start with ``base.py``. A stage first evaluates ``baseline.py``, then races ``candidates.py``.
"""
