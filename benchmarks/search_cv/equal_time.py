"""Compare SSOSearchCV with its peers at equal CPU time, on real models and held-out rows."""

from __future__ import annotations

import numpy as np

from benchmarks.search_cv.runs import HALVING_SIZES, Run, leader_at, leader_runs, time_budgets
from benchmarks.search_cv.tasks import TASKS
from benchmarks.shared import cache
from benchmarks.shared.report import print_table, win_rate

Runs = dict[str, list[Run]]
SIDES = ("cross_validated", "held_out")
SEEDS = {
    "SSOSearchCV": 3,
    "TPE": 3,
    "TPE, pruning folds": 3,
    "FLAML": 2,
    "RandomizedSearchCV": 1,
    "halving 27": 1,
}
AGAINST_TPE = {
    "both at ¼": (0.25, 0.25),
    "ours at ¼, TPE with all": (0.25, 1),
    "ours at ½, TPE with all": (0.5, 1),
    "both with all": (1, 1),
}


def losses(runs: list[Run], share: float, side: str) -> list[float]:
    return [-getattr(leader_at(run, share), side) for run in runs]


def rates(ours: list[Run], theirs: list[Run], our_share: float, their_share: float) -> np.ndarray:
    return np.array(
        [win_rate(losses(ours, our_share, s), losses(theirs, their_share, s)) for s in SIDES]
    )


def both(pair: np.ndarray) -> str:
    return f"{pair[0]:.2f} / {pair[1]:.2f}"


def report_tpe(ours: Runs, tpe: Runs) -> None:
    table = np.array(
        [
            [rates(ours[task], tpe[task], *shares) for shares in AGAINST_TPE.values()]
            for task in ours
        ]
    )
    rows = [
        [task, f"{TASKS[task].n_train:,}", *map(both, row)]
        for task, row in zip(ours, table, strict=True)
    ]
    rows.append(["mean", "", *map(both, table.mean(axis=0))])
    rows.append(["standard error", "", *map(both, table.std(axis=0) / len(table) ** 0.5)])
    header = ["task", "rows", *AGAINST_TPE]
    print_table("Win rate against TPE: cross-validated / held out", header, rows)


def report_peers(ours: Runs, peers: dict[str, Runs]) -> None:
    rows = [
        [name]
        + [
            both(np.mean([rates(ours[task], runs[task], share, share) for task in ours], axis=0))
            for share in (0.25, 0.5, 1)
        ]
        for name, runs in peers.items()
        if not name.startswith("halving")
    ]
    print_table("Win rate at equal time", ["peer", "¼", "½", "all"], rows)
    rows = []
    for size in HALVING_SIZES:
        ends = [(task, run) for task, runs in peers[f"halving {size}"].items() for run in runs]
        shares = [run[0].share for _, run in ends]
        wins = [rates(ours[task], [run], run[0].share, run[0].share) for task, run in ends]
        rows.append([size, float(np.median(shares)), both(np.mean(wins, axis=0))])
    header = ["candidates", "median share of the budget", "win rate"]
    print_table("Against HalvingRandomSearchCV, at the moment when it ends", header, rows)


def main() -> None:
    parser = cache.parser(__doc__)
    parser.add_argument("--first-seed", type=int, default=3000, help="of our runs; tune on 0")
    parser.add_argument("--seeds", type=int, default=SEEDS["SSOSearchCV"], help="of our runs")
    parser.add_argument("--picture", help="where to save the held-out score against time")
    options = parser.parse_args()
    budgets = time_budgets(list(TASKS)[-1:] if options.quick else TASKS, options.jobs)

    def runs(name: str, first: int, count: int) -> Runs:
        seeds = range(first, first + (1 if options.quick else count))
        return leader_runs(name, budgets, seeds, options.jobs)

    ours = runs("SSOSearchCV", options.first_seed, options.seeds)
    peers = {name: runs(name, 3000, n) for name, n in SEEDS.items() if name != "SSOSearchCV"}
    report_tpe(ours, peers["TPE"])
    report_peers(ours, peers)
    if options.picture:
        from benchmarks.search_cv.picture import draw

        draw({"SSOSearchCV": ours, **peers}).savefig(options.picture, dpi=110)


if __name__ == "__main__":
    main()
