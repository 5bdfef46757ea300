"""The Optuna front end: a sampler and a pruner for use in ordinary Optuna studies.

Read ``sampler.py`` first.

- ``sampler.py``: the public `SSOSampler`.
- ``synchroniser.py``: keep a search up to date with a study's trials, and propose values from it.
- ``distributions.py``: merge Optuna's distributions, and convert them to axes.
- ``pruner.py``: the public `SSOPruner`.
"""
