"""The Social Spider Optimization algorithm itself, without a model.

Each spider is a point, and a better point has a higher weight. A brood is an offspring that copies
each of its coordinates from one of its parents. Read ``operators.py`` first.

- ``operators.py`` has the equations of Cuevas et al. (2013) as pure functions.
- ``spiders.py`` has the base class of the two colonies.
- ``paper.py`` has the colony that follows the paper exactly.
- ``adaptive.py`` has the elitist colony that `Colony` uses by default.
"""
