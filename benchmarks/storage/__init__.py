"""Benchmarks of stored studies. Each file stands alone; start with crashes.py.

- crashes.py kills searches and counts the results that are lost.
- resuming.py counts how often a study is refused, on a changed problem and on the same one.
"""
