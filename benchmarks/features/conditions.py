"""Compare a space written with When against the same space written as a list of dicts."""

from __future__ import annotations

import itertools
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from benchmarks.shared import cache, yahpo_tasks
from benchmarks.shared.report import print_table, win_rate
from sso_tune import Float, Tuner, When

Params = dict[str, Any]
LOOKS = (30, 100)
OPTIONS = ["a", "b", "c"]
# Each suite has its tasks and the number of seeds for each task.
SUITES = {
    "XGBoost's three boosters (YAHPO)": ([t for t in yahpo_tasks.TASKS if "xgboost" in t], 12),
    "one choice of three": ([f"choices/1/{index}" for index in range(15)], 12),
    "three choices of three": ([f"choices/3/{index}" for index in range(15)], 12),
}


class Problem(NamedTuple):
    dicts: list[Params]
    loss: Callable[[Params], float]
    least_loss: float = 0.0


def problem_of(task: str) -> Problem:
    kind, *arguments = task.split("/")
    if kind == "choices":
        return generated(*map(int, arguments))
    network = yahpo_tasks.network(kind)
    return Problem(network.space, lambda params: network.error_rate(arguments[0], params))


def generated(n_choices: int, index: int) -> Problem:
    """Generate a problem with ``n_choices`` categorical parameters.

    Each option of a choice has its own penalty and its own parameter. Two more parameters always
    apply.
    """
    rng, choices = np.random.default_rng(index), [f"choice{i}" for i in range(n_choices)]
    owned = [f"{choice}_{option}" for choice in choices for option in OPTIONS]
    optimum = {name: rng.random() for name in [*owned, "x", "y"]}
    weight = {name: rng.uniform(0.5, 3) for name in optimum}
    penalty = {name: rng.uniform(0, 0.3) for name in owned}

    def loss(params: Params) -> float:
        active = [name for name in optimum if name in params]
        misses = sum(weight[name] * (params[name] - optimum[name]) ** 2 for name in active)
        return misses + sum(penalty.get(name, 0) for name in active)

    dicts = []
    for options in itertools.product(OPTIONS, repeat=n_choices):
        chosen = dict(zip(choices, options, strict=True))
        floats = ["x", "y", *(f"{choice}_{option}" for choice, option in chosen.items())]
        dicts.append(
            {c: [option] for c, option in chosen.items()} | dict.fromkeys(floats, Float(0, 1))
        )
    least = sum(min(penalty[f"{choice}_{option}"] for option in OPTIONS) for choice in choices)
    return Problem(dicts, loss, least)


def with_conditions(dicts: list[Params]) -> Params:
    """Merge a list of dicts into one space that uses `When`.

    Each optional parameter must depend on one of the choices that the dicts hold fixed.
    """
    parents = [
        name for name, entry in dicts[0].items() if isinstance(entry, list) and len(entry) == 1
    ]
    space: Params = {name: list(dict.fromkeys(one[name][0] for one in dicts)) for name in parents}
    for name in dict.fromkeys(name for one in dicts for name in one if name not in parents):
        having = [one for one in dicts if name in one]
        values = {parent: list({one[parent][0] for one in having}) for parent in parents}
        conditions = {p: some for p, some in values.items() if len(some) < len(space[p])}
        space[name] = When(having[0][name], **conditions) if conditions else having[0][name]
    return space


def run_written_as(form: str, task: str, seed: int) -> list[float]:
    dicts, loss, _ = problem_of(task)
    space = with_conditions(dicts) if form == "When" else dicts
    tuner = Tuner(space, seed=zlib.crc32(f"{task} {seed}".encode()))
    tuner.optimize(loss, n_trials=max(LOOKS))
    return [min(candidate.value for candidate in tuner.history[:look]) for look in LOOKS]


def main() -> None:
    options = cache.parser(__doc__).parse_args()
    rows = []
    for name, (tasks, n_seeds) in SUITES.items():
        tasks, n_seeds = (tasks[:2], 2) if options.quick else (tasks, n_seeds)
        seeds = range(1000, 1000 + n_seeds)
        jobs = list(itertools.product(["When", "dicts"], tasks, seeds))
        done = cache.run_cached(
            run_written_as, jobs, version=cache.source_digest(), label=name, n_jobs=options.jobs
        )
        ours, theirs = np.reshape(list(done.values()), (2, len(tasks), n_seeds, len(LOOKS)))
        pairs = list(zip(ours, theirs, strict=True))
        rates = [np.mean([win_rate(a[:, i], b[:, i]) for a, b in pairs]) for i in (0, 1)]
        least = np.array([problem_of(task).least_loss for task in tasks])
        medians = [np.median(runs[..., 1], axis=1) - least for runs in (ours, theirs)]
        # The floor is needed because some error rates reach 0.
        ratios = np.divide(*np.maximum(medians, 1e-12))
        rows.append([name, *map(float, rates), f"{np.median(ratios) - 1:+.1%}"])
    print_table("When against dicts", ["space", *(f"at {n}" for n in LOOKS), "late loss"], rows)


if __name__ == "__main__":
    main()
