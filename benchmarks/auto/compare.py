"""Compare `SSOAutoSearch` with other tuners, given the same model, metric, core and time."""

import os
from typing import Any

import numpy as np

from benchmarks.auto.runs import BAGGED_FOLDS, FLAMLS_NAMES, run_tuner
from benchmarks.auto.tables import TABLES
from benchmarks.shared import cache
from benchmarks.shared.report import print_table

Task = tuple[str, str]  # a model and a table
# The runs are keyed by model, table and split.
Runs = dict[tuple[str, str, int], dict[str, Any]]

OTHER_MODELS = {
    "XGBoost": ["titanic", "Computers", "adult", "movies"],
    "histogram boosting": ["College", "grid stability", "TV16"],
    "forest": ["Chile", "Computers", "CASP"],
    "SVM": ["Computers", "puma32h", "CASP"],
    "network": ["grid stability", "satimage"],
}
TASKS = [("LightGBM", table) for table in TABLES]
TASKS += [(model, table) for model, tables in OTHER_MODELS.items() for table in tables]
OURS = "SSOAutoSearch"
PEERS = ["untuned", "SSOSearchCV", "TPE", "FLAML", *BAGGED_FOLDS]
# The slow peers run on only half of the splits.
SLOW_PEERS = ("SSOSearchCV", "TPE", "AutoGluon, bagged")
LARGE = 40_000  # rows


def can_tune(tuner: str, model: str) -> bool:
    if tuner in BAGGED_FOLDS:
        return model == "LightGBM" and "AUTOGLUON_PYTHON" in os.environ
    return tuner != "FLAML" or model in FLAMLS_NAMES


def runs_of(tuner: str, seconds: dict[Task, float], seeds: range, n_jobs: int) -> Runs:
    tasks = [task for task in seconds if can_tune(tuner, task[0])]
    peers_version = "_".join(map(cache.peer_version, ["flaml", "lightgbm", "optuna"]))
    done = cache.run_cached(
        run_tuner,
        [(tuner, *task, seconds[task], seed) for seed in seeds for task in tasks],
        version=cache.source_digest() if tuner.startswith("SSO") else peers_version,
        label=tuner,
        n_jobs=n_jobs,
    )
    return {(model, table, seed): run for (_, model, table, _, seed), run in done.items()}


def changes(ours: Runs, theirs: Runs, loss: str = "loss") -> np.ndarray:
    """Return the change in held-out loss, in percent, on each split where both have a model."""
    shared = (key for key in ours if "loss" in theirs.get(key, {}))
    return np.array([100 * (ours[key][loss] / theirs[key]["loss"] - 1) for key in shared])


def compared(ours: Runs, theirs: Runs, loss: str = "loss") -> str:
    """Format the share of splits won, with ties counting half, and the median change in loss."""
    if not len(change := changes(ours, theirs, loss)):
        return ""
    return f"{np.mean(1 - np.sign(change.round(9))) / 2:.2f} ({np.median(change):+.1f}%)"


def print_wins(ours: Runs, hurried: Runs, peers: dict[str, Runs]) -> None:
    groups = {
        "all": lambda table: True,
        "set aside": lambda table: table.is_set_aside,
        f"over {LARGE:,} rows": lambda table: table.n_rows > LARGE,
    }
    matches = [("one model", ours, "loss", peer) for peer in peers]
    matches += [
        ("ensemble", ours, "ensemble loss", peer)
        for peer in ("FLAML", *BAGGED_FOLDS)
        if peer in peers
    ]
    matches += [("one model, a quarter of the time", hurried, "loss", "FLAML")]
    print_table(
        "Share of splits won (median change in held-out loss)",
        ["ours", "against", *groups],
        (
            [name, peer]
            + [
                compared({k: r for k, r in runs.items() if has(TABLES[k[1]])}, peers[peer], loss)
                for has in groups.values()
            ]
            for name, runs, loss, peer in matches
        ),
    )


def print_tasks(ours: Runs, peers: dict[str, Runs], seconds: dict[Task, float]) -> None:
    def row(task: Task) -> list[str]:
        mine = {key: run for key, run in ours.items() if key[:2] == task}
        gaps = [changes(mine, theirs) for theirs in peers.values()]
        gaps.append(changes(mine, mine, "ensemble loss"))
        cells = [f"{gap.mean():+.1f}%" if len(gap) else "" for gap in gaps]
        return [*task, f"{TABLES[task[1]].n_rows:,}", f"{seconds[task]:g}", *cells]

    header = ["model", "table", "rows", "seconds", *peers, "ensemble, against one model"]
    print_table("Mean change in held-out loss", header, map(row, seconds))
    above = {key: run for key, run in ours.items() if TABLES[key[1]].n_rows > 2000}
    if above:
        worst = changes(above, peers["untuned"]).max()
        print(f"\nAbove 2,000 rows, the worst change against the untuned model is {worst:+.1f}%.")
    costs = [
        run["ensemble seconds to predict"] / run["seconds to predict"] for run in ours.values()
    ]
    print(
        f"An ensemble takes {np.median(costs):.1f}× as long to predict; at most {max(costs):.1f}×."
    )


def print_lateness(tuners: dict[str, Runs], seconds: dict[Task, float]) -> None:
    rows = []
    for tuner, runs in tuners.items():
        shares = np.array([run["seconds"] / seconds[key[:2]] for key, run in runs.items()])
        if len(shares) and tuner != "untuned":
            lost = f"{sum('loss' not in run for run in runs.values())} of {len(runs)}"
            rows.append([tuner, float(np.mean(shares <= 1.1)), float(shares.max()), lost])
    print_table("On time", ["tuner", "share within 1.1×", "the latest", "without a model"], rows)


def main() -> None:
    parser = cache.parser(__doc__)
    parser.add_argument("--tuning", action="store_true", help="other splits; no table set aside")
    parser.add_argument("--splits", type=int, default=2, help="of each table (default: 2)")
    parser.add_argument("--ten-minutes", metavar="TABLE", choices=TABLES, help="one long run")
    given = parser.parse_args()
    tasks = [task for task in TASKS if not (given.tuning and TABLES[task[1]].is_set_aside)]
    seconds = {task: TABLES[task[1]].seconds for task in tasks}
    if given.quick or given.ten_minutes:
        seconds = {("LightGBM", given.ten_minutes or "titanic"): 4 if given.quick else 600}
    first = 100 if given.tuning else 0
    seeds = range(first, first + (1 if given.quick or given.ten_minutes else given.splits))
    ours = runs_of(OURS, seconds, seeds, given.jobs)
    hurried = runs_of(OURS, {task: time / 4 for task, time in seconds.items()}, seeds, given.jobs)
    rivals = ["untuned", "FLAML"] if given.ten_minutes else PEERS
    peers = {
        peer: runs_of(peer, seconds, seeds[:: 2 if peer in SLOW_PEERS else 1], given.jobs)
        for peer in rivals
    }
    print_wins(ours, hurried, peers)
    print_tasks(ours, peers, seconds)
    print_lateness({OURS: ours, **peers}, seconds)


if __name__ == "__main__":
    main()
