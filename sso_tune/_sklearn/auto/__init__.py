"""`SSOAutoSearch`: a search that plans its own evaluation, and ends on time.

``search.py`` is the estimator, and ``staged_search.py`` has the course of one ``fit``. Each fit of
the search is a trial of one run: ``trials.py`` says how it is stored, and ``stage.py`` reads who
wins from those trials.
"""
