"""Compare samplers and pruners on real learning curves, with a budget of training steps."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from benchmarks.pruning.runs import BUDGET, run_pruned
from benchmarks.pruning.tasks import LONGER, TASKS, TUNED_ON, UNSEEN
from benchmarks.shared import cache
from benchmarks.shared.report import print_table, win_rate

Pair = tuple[str, str]  # a sampler and a pruner
OPTUNAS = ("median", "Hyperband", "halving")
OURS = "SSO", "SSOPruner"
MATCHES: list[tuple[Pair, Pair]] = [
    *((("SSO", pruner), ("TPE", pruner)) for pruner in OPTUNAS),
    *((OURS, ("TPE", pruner)) for pruner in (*OPTUNAS, "none")),
    (OURS, ("SSO", "none")),
    *((("TPE", "SSOPruner"), ("TPE", pruner)) for pruner in ("median", "none")),
]


def runs_of(pair: Pair, tasks: list[str], seeds: range, n_jobs: int) -> dict[str, list[Any]]:
    is_peer = pair[0] == "TPE" and pair[1] != "SSOPruner"
    done = cache.run_cached(
        run_pruned,
        [(*pair, task, seed) for seed in seeds for task in tasks],
        version=cache.peer_version("optuna") if is_peer else cache.source_digest(),
        label=" + ".join(pair),
        n_jobs=n_jobs,
    )
    return {task: [done[(*pair, task, seed)] for seed in seeds] for task in tasks}


def main() -> None:
    parser = cache.parser(__doc__)
    parser.add_argument("--first-seed", type=int, default=1000, help="tune on others than these")
    options = parser.parse_args()
    tasks = list(TASKS)[::12] if options.quick else list(TASKS)
    seeds = range(options.first_seed, options.first_seed + (2 if options.quick else 6))
    pairs = dict.fromkeys(pair for match in MATCHES for pair in match)
    runs = {pair: runs_of(pair, tasks, seeds, options.jobs) for pair in pairs}

    def rate(match: tuple[Pair, Pair], budget: int, among: Iterable[str] = TASKS) -> float:
        def bests(pair: Pair, task: str) -> list[float]:
            return [run["best"][budget - 1] for run in runs[pair][task]]

        chosen = [task for task in among if task in tasks]
        return float(np.mean([win_rate(*(bests(pair, t) for pair in match)) for t in chosen]))

    print_table(
        "Win rates",
        ["this", "against", "¼", "½", "all", "all: tuned on", "all: unseen"],
        (
            [
                *map(" + ".join, match),
                *(rate(match, BUDGET // part) for part in (4, 2, 1)),
                *(rate(match, BUDGET, among) for among in (TUNED_ON, UNSEEN)),
            ]
            for match in MATCHES
        ),
    )
    peers = [*(("TPE", pruner) for pruner in OPTUNAS), ("SSO", "none")]
    print_table(
        "SSOSampler with SSOPruner, at a quarter of the budget / with all of it",
        ["task", *map(" + ".join, peers)],
        (
            [task]
            + [
                " / ".join(f"{rate((OURS, peer), at, [task]):.2f}" for at in (BUDGET // 4, BUDGET))
                for peer in peers
            ]
            for task in tasks
        ),
    )
    longer = list(LONGER)[:1] if options.quick else list(LONGER)
    ours, tpe = (runs_of((s, "Hyperband"), longer, seeds, options.jobs) for s in ("SSO", "TPE"))
    rates = [win_rate(*([run["best"][-1] for run in of[t]] for of in (ours, tpe))) for t in longer]
    rows = [*zip(longer, rates, strict=True), ("mean", float(np.mean(rates)))]
    print_table("SSO against TPE, both under Hyperband, on longer trainings", ["task", "all"], rows)
    print_table(
        "Trials in a run",
        ["", "median"],
        (
            [
                " + ".join(pair),
                int(np.median([r["n_trials"] for t in tasks for r in runs[pair][t]])),
            ]
            for pair in pairs
        ),
    )


if __name__ == "__main__":
    main()
