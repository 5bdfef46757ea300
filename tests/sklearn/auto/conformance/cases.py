"""What users bring to a model that trains in rounds, and cases that cover every pair of it."""

import itertools
import random
from typing import NamedTuple

LIBRARIES = ("lightgbm", "xgboost", "catboost")
BOOSTERS = (*LIBRARIES, "histogram", "gradient")

# The first value of each factor is the plain one.
FACTORS = {
    "model": (*BOOSTERS, "forest", "network"),
    "pipeline": (False, True),
    "target": ("0/1", "numbers", "1/2", "no/yes", "flags", "three categories"),
    "container": ("array", "lists", "pandas", "polars", "sparse"),
    "weights": (False, True),
    "class_weights": (None, "by class", "balanced", "positive"),
    "offsets": (False, True),
    "objective": (None, "other", "own"),
    "reported": (None, "gain", "nothing"),
    "stopping": (None, "own", "callback"),
    "constraints": (None, "list", "names"),
    "aliases": (False, True),
    "continued": (False, True),
}


class Case(NamedTuple):
    model: str
    pipeline: bool = False
    target: str = "0/1"
    container: str = "array"
    weights: bool = False
    class_weights: str | None = None
    offsets: bool = False
    objective: str | None = None
    reported: str | None = None
    stopping: str | None = None
    constraints: str | None = None
    aliases: bool = False
    continued: bool = False

    def __str__(self):
        changed = (f"{n}={v}" for n, v in self._asdict().items() if v != FACTORS[n][0])
        return " ".join([self.model, *(text for text in changed if not text.startswith("model"))])


# The models that have a feature, where not all do.
_HAVE = {
    ("target", "1/2"): set(FACTORS["model"]) - {"xgboost"},
    ("target", "no/yes"): set(FACTORS["model"]) - {"xgboost"},
    ("container", "sparse"): set(FACTORS["model"]) - {"histogram"},
    ("class_weights", "by class"): {"lightgbm", "catboost", "histogram", "forest"},
    ("class_weights", "balanced"): {"lightgbm", "catboost", "histogram", "forest"},
    ("class_weights", "positive"): set(LIBRARIES),
    ("offsets", True): set(LIBRARIES),
    ("objective", "own"): set(LIBRARIES),
    ("reported", "gain"): {*LIBRARIES, "histogram"},
    ("reported", "nothing"): {"lightgbm", "catboost"},
    ("stopping", "own"): {*BOOSTERS, "network"},
    ("stopping", "callback"): {*LIBRARIES, "gradient"},
    ("constraints", "list"): {*LIBRARIES, "histogram", "forest"},
    ("constraints", "names"): {*LIBRARIES, "histogram"},
    ("aliases", True): set(LIBRARIES),
}


def is_possible(case):
    """Return whether the libraries offer this combination at all."""
    if any(case.model not in _HAVE.get(pair, {case.model}) for pair in case._asdict().items()):
        return False
    has_three = case.target == "three categories"
    return not (
        (case.class_weights and case.target == "numbers")
        or (has_three and (case.class_weights == "positive" or case.objective == "own"))
        or (has_three and case.constraints and case.model != "lightgbm")
        or (has_three and case.objective and case.model == "gradient")
        or (case.constraints == "names" and case.container not in ("pandas", "polars"))
        or (case.model, case.class_weights, case.objective) == ("catboost", "positive", "own")
        or (case.model == "catboost" and case.continued and case.offsets)
    )


def pairs_of(case):
    return set(itertools.combinations(case._asdict().items(), 2))


def random_cases(count, **fixed):
    """Yield possible cases. A feature that the drawn model lacks takes its plain value."""
    rng = random.Random(0)
    for _ in range(count):
        drawn = {name: rng.choice(values) for name, values in FACTORS.items()} | fixed
        model = drawn["model"]
        case = Case(**{n: v for n, v in drawn.items() if model in _HAVE.get((n, v), {model})})
        if is_possible(case):
            yield case


def covering(cases, covered=()):
    """Choose, greedily, some of these cases that have every pair of values that any of them has."""
    new_pairs = {case: pairs_of(case).difference(*map(pairs_of, covered)) for case in cases}
    chosen = []
    while new_pairs := {case: pairs for case, pairs in new_pairs.items() if pairs}:
        chosen.append(best := max(new_pairs, key=lambda case: len(new_pairs[case])))
        done = new_pairs[best]
        new_pairs = {case: pairs - done for case, pairs in new_pairs.items()}
    return chosen


def all_pairs():
    """Return the cases of the suite.

    A booster that continues another is searched as an ordinary model, which would hide a fault
    in any other feature. So every other pair is first covered without that.
    """
    cases = covering(random_cases(1500, continued=False))
    return cases + covering(random_cases(500, continued=True), cases)
