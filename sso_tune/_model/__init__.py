"""The Gaussian process that guides the search, and the smaller models around it.

Read ``surrogate.py`` first.

- ``surrogate.py`` makes the Gaussian process's predictions.
- ``kernel.py`` defines its features, hyperparameters and covariance.
- ``target.py`` holds the values that it is fitted to, and their warp.
- ``fitting.py`` chooses its hyperparameters.
- ``acquisition.py`` turns predictions into a score for each proposal.
- ``warm_start.py`` models the results of an earlier search.
- ``cost.py`` predicts what a trial will cost, by ridge regression.
- ``threads.py`` limits BLAS to one thread while the models run.
"""
