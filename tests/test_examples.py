import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import DEPRECATED_IS_AN_ERROR

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[1] / "examples"
EXPECTED = {
    "dask_search.py": "with {'C'",
    "manual_loop.py": "22 finished, 0 pending",
    "optuna_pruning.py": "of 40 pruned",
    "paper_algorithm.py": "50,000 evaluations",
    "pictures.py": "wrote plots.png",
    "pipeline_search.py": "held out 0.9",
    "quickstart.py": "manual loop   held-out r2",
    "shared_database.py": "30 finished, 0 pending",
}


@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_the_example_runs(name, tmp_path):
    env = {**os.environ, "PYTHONWARNINGS": DEPRECATED_IS_AN_ERROR}
    command = [sys.executable, EXAMPLES / name]
    output = subprocess.check_output(command, cwd=tmp_path, env=env, text=True)
    assert EXPECTED[name] in output
    if name == "quickstart.py":
        untuned, *tuned = map(float, re.findall(r"r2 (\S+)", output))
        assert len(tuned) == 4
        assert min(tuned) > untuned
