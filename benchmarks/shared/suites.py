"""The suites, each of which says which tasks run against which peers, and on how many seeds."""

from __future__ import annotations

from dataclasses import dataclass, field

TABLES = [
    "HPOBench/car",
    "HPOBench/phoneme",
    "HPOBench/vehicle",
    "HPOBench/australian",
    "HPOLib/naval_propulsion",
    "HPOLib/parkinsons_telemonitoring",
    "NASBench201/cifar10",
]
ALL_PEERS = ("TPE", "CMA-ES", "GP", "random")


@dataclass(frozen=True)
class Suite:
    tasks: list[str]
    seeds: int
    peers: tuple[str, ...] = ("TPE",)
    rhythm: str = "serial"
    n_trials: int = 100
    # A searcher that is slow to run gets the number of seeds given here.
    fewer_seeds: dict[str, int] = field(default_factory=dict)


def _tables(kind: str, names: list[str] = TABLES) -> list[str]:
    return [f"{kind}/{name}" for name in names]


def _bbob(kind: str, *dimensions: int) -> list[str]:
    return [f"{kind}/{function}/{n}" for n in dimensions for function in range(1, 25)]


_CONSTRAINED = [f"constrained_bbob/{function}/5" for function in (1, 2, 8, 14, 20, 32, 38, 44)]

SUITES = {
    "tables": Suite(_tables("table"), 20, ALL_PEERS, fewer_seeds={"GP": 4}),
    "bbob": Suite(_bbob("bbob", 5, 10), 6, ALL_PEERS, fewer_seeds={"GP": 1}),
    "tables-batch10": Suite(_tables("table"), 20, rhythm="batch10"),
    "noisy": Suite(_tables("noisy_table") + _bbob("noisy_bbob", 5), 6),
    "5-of-30": Suite(_bbob("padded_bbob", 5), 4),
    "ties": Suite(_bbob("tied_bbob", 5), 6),
    "conditional": Suite(["any_regressor/diabetes", "any_regressor/friedman"], 12),
    "constrained": Suite(_tables("small_table", TABLES[4:]) + _CONSTRAINED, 10),
    "hpolib-two-objectives": Suite(_tables("loss_and_size", TABLES[4:6]), 20),
    "zdt": Suite(["zdt/1", "zdt/2"], 10),
    "async8": Suite(_tables("table") + _bbob("bbob", 5), 6, rhythm="async8"),
    "bbob-2d": Suite(_bbob("bbob", 2), 6, ("TPE", "GP"), fewer_seeds={"GP": 1}),
    "bbob-20d": Suite(_bbob("bbob", 20), 4, ("TPE", "GP"), fewer_seeds={"GP": 1}),
    "bbob-1000": Suite(
        _bbob("solved_bbob", 5, 10),
        5,
        ("TPE", "CMA-ES"),
        n_trials=1000,
        fewer_seeds={"TPE": 1, "paper": 2, "adaptive": 2, "model only": 2, "gaussian": 3},
    ),
}
