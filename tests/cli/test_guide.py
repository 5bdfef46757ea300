"""The guide to the shell, run from top to bottom."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from sso_tune import Tuner

pytestmark = pytest.mark.slow

GUIDE = Path(__file__).parents[2] / "docs/shell.md"
TRAIN = """#!/bin/sh
if [ "$SLURM_ARRAY_TASK_ID" ] && mkdir preempted; then echo loss: -1; kill $PPID; sleep 600; fi
echo "$@" | awk '{ print "loss: 9"; print "loss:", (log($2) + 7) ^ 2 + $4 }'
"""
# It runs an array's tasks at once, and then the first again, as after a requeue.
SBATCH = """#!/bin/bash
set -e
for task in $(seq "${2#--array=1-}"); do SLURM_ARRAY_TASK_ID=$task bash "${@:3}" & done
for job in $(jobs -p); do wait $job || [ $? = 143 ]; done
SLURM_ARRAY_TASK_ID=1 bash "${@:3}"
"""


def test_every_file_and_command_of_the_guide_works():
    for name, script in {"train": TRAIN, "sbatch": SBATCH}.items():
        Path(name).write_text(script)
        Path(name).chmod(0o755)
    path = os.pathsep.join([os.getcwd(), str(Path(sys.executable).parent), os.environ["PATH"]])
    text = GUIDE.read_text(encoding="utf-8")
    for code in re.findall(r"^```(?:bash|yaml)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if file := re.search(r"^# (\S+)$", code, re.MULTILINE):
            Path(file[1]).write_text(code)
        else:
            subprocess.run(["bash", "-ec", code], check=True, env=os.environ | {"PATH": path})

    by_hand = Tuner.from_file("tune.yaml")
    assert [candidate.state for candidate in by_hand.history[:12]] == ["complete"] * 12
    assert [(c.id, c.value) for c in by_hand.history[12:]] == [(12, 0.31), (14, None), (13, 0.27)]
    cluster = Tuner.from_file("cluster.yaml")
    assert Path("preempted").exists()
    assert [c.value >= c.params["depth"] for c in cluster.history] == [True] * 8
