"""A replication of the experiment of Cuevas et al. (2013). Read experiment.py first.

- experiment.py prints the tables, and picture.py draws the convergence figure.
- functions.py holds the test functions, and methods.py holds the optimisers.
- authors_program.py follows the rules of the authors' MATLAB program.
- runs.py runs each optimiser on each function and caches the results.
"""
