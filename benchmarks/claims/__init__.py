"""How often the statements of `recommend` and `summary` are false.

- statements.py is the benchmark. Start there. runs.py judges each run.
- problems.py generates the noisy and the exact problems.
- fold_searches.py runs the cross-validated searches.
"""
