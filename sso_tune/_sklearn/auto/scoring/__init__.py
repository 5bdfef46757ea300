"""Decide how `SSOAutoSearch` scores a model, and tell one scorer from another.

Read ``metric.py`` first.

- ``metric.py`` chooses the scorer of a search.
- ``own_loss.py`` finds the loss of a model that R² would misjudge.
- ``predictions.py`` scores a model with its offsets added, or with made-up predictions.
"""
