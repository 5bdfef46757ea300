"""Tune MiniSat from the shell on generated formulas, and confirm the result on fresh ones."""

from __future__ import annotations

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.shared import cache

# Random 3-SAT formulas are hardest at this many clauses for each variable.
CLAUSES_PER_VARIABLE = 4.26
RUN_FILE = r"""
direction: {seconds: minimize}
space:
  var_decay: {low: 0.75, high: 0.999}
  clause_decay: {low: 0.9, high: 0.9999}
  random: {low: 0, high: 0.2}
  first_restart: {low: 10, high: 10000, type: int, log: true}
  restarts: [-luby, -no-luby]
  phase_saving: [0, 1, 2]
initial_params:
  {var_decay: 0.95, clause_decay: 0.999, random: 0, first_restart: 100, restarts: -luby,
   phase_saving: 2}
instances: train/*.cnf
command: >
  minisat -var-decay={var_decay} -cla-decay={clause_decay} -rnd-freq={random}
  -rfirst={first_restart} {restarts} -phase-saving={phase_saving} {instance}
exit_codes: [10, 20]
result: {pattern: 'CPU time +: (\S+)'}
"""


def write_formulas(folder: Path, n_formulas: int, rng: np.random.Generator) -> None:
    folder.mkdir()
    for index, size in enumerate(rng.integers(150, 211, n_formulas)):
        n_clauses = round(CLAUSES_PER_VARIABLE * size)
        lines = [f"p cnf {size} {n_clauses}"]
        for _ in range(n_clauses):
            literals = (rng.choice(size, 3, replace=False) + 1) * rng.choice([-1, 1], 3)
            lines.append(" ".join(map(str, [*literals, 0])))
        (folder / f"{index}.cnf").write_text("\n".join(lines) + "\n")


def main() -> None:
    parser = cache.parser(__doc__, parallel=False)
    parser.add_argument("--command", default="sso-tune", help="the sso-tune of another venv")
    parser.add_argument("--seed", type=int, default=1000)
    options = parser.parse_args()
    n_train, n_test, n_trials = (4, 4, 3) if options.quick else (24, 100, 50)
    rng = np.random.default_rng(options.seed)
    with tempfile.TemporaryDirectory() as folder:
        write_formulas(Path(folder, "train"), n_train, rng)
        write_formulas(Path(folder, "test"), n_test, rng)
        Path(folder, "tune.yaml").write_text(f"{RUN_FILE}seed: {options.seed}\n")
        for words in (f"run tune.yaml --trials {n_trials}", "confirm tune.yaml --instances test/*"):
            subprocess.run([options.command, *words.split()], cwd=folder, check=True)


if __name__ == "__main__":
    main()
