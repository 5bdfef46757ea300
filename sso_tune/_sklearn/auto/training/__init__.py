"""Decide how each kind of model is trained, and predict how long that takes.

Read ``plain.py`` first. Each of the next two files extends the class of the file before.

- ``plain.py`` defines `Training`, for a model whose fit cannot be stopped midway.
- ``stopped.py`` handles models that can be stopped between rounds, such as forests and networks.
- ``boosted.py`` handles boosters, whose number of rounds is found by early stopping.
- ``allowed_rounds.py`` keeps those rounds within the user's space.
- ``pace.py`` predicts the time of a fit from its number of rows.
- ``rules.py`` applies the user's ``where`` rule to values that are not searched.
"""
