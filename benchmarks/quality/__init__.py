"""Benchmarks of how good a result `SSOSampler` finds. Read samplers.py first.

- samplers.py compares it with Optuna's samplers, and pictures.py draws the results.
- failures.py compares it with TPE when trials fail.
- regressions.py compares it with an earlier release.
"""
