"""Code that benchmarks of several topics use. Read cache.py first.

- cache.py holds the common options and the cache of results, and report.py prints tables.
- releases.py runs jobs on another checkout, and ablation.py takes parts out of the search.
- studies.py runs one sampler on one task, and suites.py groups the tasks.
- tasks.py and the files whose names end in _tasks.py hold the tasks.
- real_data.py loads public data sets, and logistic.py copes with a renamed parameter.
"""
