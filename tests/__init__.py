"""The tests mirror the package. This file is imported before NumPy, so it sets the threads."""

import os

# Tests run on every core at once, where the idle threads of BLAS and OpenMP spin and make some
# tests ten times slower. A test about threads starts a Python with settings of its own.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
