"""The Social Spider Optimization algorithm itself, without a model.

Read ``operators.py`` first.

- ``operators.py`` has the equations of Cuevas et al. (2013) as pure functions.
- ``spiders.py`` has the base class of the two colonies.
- ``paper.py`` has the colony that follows the paper exactly.
- ``adaptive.py`` has the elitist colony that `Colony` uses by default.
"""
