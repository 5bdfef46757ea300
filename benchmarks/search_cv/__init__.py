"""Benchmarks of `SSOSearchCV`. Read equal_time.py first.

- equal_time.py compares it with its peers at equal CPU time, and picture.py draws the results.
- equal_candidates.py compares it with its peers at an equal number of candidates.
- racing.py measures what is lost by dropping candidates before their last fold.
- tasks.py, searchers.py, runs.py and work_clock.py hold the tasks, the searchers, the cached runs
  and the clock for equal_time.py and racing.py.
"""
