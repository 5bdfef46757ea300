"""The search engine, which learns from finished trials and proposes the next point.

Everything here minimises, and works on points in the unit box: the search space with each parameter
scaled to the interval from 0 to 1. A "row" is the index of a finished trial in `History`. Read
``search.py`` first.

- ``search.py`` has `Search`, the class that the front ends call.
- ``domain.py`` defines the search's options and its view of the space.
- ``history.py`` and ``pending.py`` hold the finished trials and the running trials.
- ``design.py`` draws the start-up points.
- ``guided.py`` is the default strategy. It takes moves from ``proposals.py`` and ranks them with
  ``screening.py``.
- ``modelling.py`` fits the Gaussian processes to the values that ``targets.py`` prepares.
- ``active_set.py`` chooses the results that the guided strategy uses, and decides when to restart.
- ``cma_phase.py`` and ``covariance.py`` switch a long search to CMA-ES.
- ``rounds.py`` runs the two strategies without a model, ``"paper"`` and ``"adaptive"``.
- ``failures.py`` recognises failures that the parameters did not cause.
- ``allowed_region.py`` finds points that satisfy a ``where`` rule.
- ``cost_awareness.py`` predicts what proposals will cost, for the ``cost_aware`` option.
- ``warm_start.py`` and ``unseen.py`` use the results of earlier searches.
"""
