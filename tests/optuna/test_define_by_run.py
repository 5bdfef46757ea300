import numpy as np
import optuna
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sso_tune import SSOSampler
from tests.helpers import n_distinct
from tests.optuna.test_sampler import _model_never_fails, studied  # noqa: F401

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_the_best_branch_is_found_and_tuned():
    def objective(trial):
        family = trial.suggest_categorical("family", ["a", "b", "c"])
        offset = {"a": 1, "b": 0, "c": 2}[family]
        return offset + sum(
            (trial.suggest_float(f"{family}{i}", 0, 1) - 0.8) ** 2 for i in range(3)
        )

    assert np.median([studied(objective, 60, seed=seed).best_value for seed in range(3)]) < 1e-3


def test_layers_that_come_and_go_are_tuned():
    def objective(trial):
        depth = trial.suggest_int("depth", 1, 4)
        units = [trial.suggest_float(f"units{i}", 0, 1) for i in range(depth)]
        return abs(depth - 3) + sum((u - 0.2) ** 2 for u in units)

    assert studied(objective, 60).best_value < 1e-2


def test_a_late_parameter_is_tuned():
    def objective(trial):
        loss = abs(trial.suggest_int("x", 0, 5) - 4)
        return loss + ((trial.suggest_float("late", 0, 1) - 0.3) ** 2 if trial.number >= 20 else 0)

    assert min(trial.value for trial in studied(objective, 45).trials[20:]) < 1e-3


@pytest.mark.parametrize("second", [(0, 30), (20, 30), (2, 3)])
def test_a_changed_range_is_searched(second):
    target = second[1] - 0.7

    def objective(trial):
        x = trial.suggest_float("x", *((0, 10) if trial.number < 20 else second))
        return (x - target) ** 2 + trial.suggest_float("y", 0, 1)

    late = studied(objective, 45).trials[20:]
    assert all(second[0] <= trial.params["x"] <= second[1] for trial in late)
    assert min(trial.value for trial in late) < 0.02


def test_a_bound_computed_from_another_parameter_is_respected_and_searched():
    def objective(trial):
        a = trial.suggest_int("a", 0, 100)
        return (a - 70) ** 2 + (trial.suggest_int("b", 0, 100 - a) - 40) ** 2

    study = studied(objective, 60)
    assert all(sum(trial.params.values()) <= 100 for trial in study.trials)
    assert n_distinct(study.trials) == 60
    assert study.best_value <= 60  # 50, at (65, 35), is the least


def grid(trial):
    return trial.suggest_int("a", 0, 3) + len(trial.suggest_categorical("b", ["x", "yy", "zzz"]))


def tree(trial):
    if trial.suggest_categorical("kind", ["leaf", "few", "many"]) == "leaf":
        return 0
    if trial.params["kind"] == "few":
        return trial.suggest_int("few", 1, 2)
    return trial.suggest_int("many", 1, 3) + (
        trial.params["many"] == 2 and trial.suggest_int("more", 0, 4)
    )


def triangle(trial):
    a = trial.suggest_int("a", 0, 3)
    return -a - trial.suggest_int("b", 0, 3 - a)


@pytest.mark.parametrize(("objective", "size"), [(grid, 12), (tree, 10), (triangle, 10)])
@pytest.mark.parametrize("seed", range(4))
def test_a_finite_space_is_covered_before_anything_repeats(strategy, objective, size, seed):
    trials = studied(objective, size + 3, strategy, seed).trials
    assert n_distinct(trials[:size]) == size


@pytest.mark.parametrize(("objective", "size"), [(grid, 12), (tree, 10)])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("finished", [0, 2, 5])
def test_a_parallel_batch_has_no_repeats_even_at_the_start(objective, size, seed, finished):
    study = studied(objective, finished, seed=seed)
    for _ in range(size - finished):
        objective(study.ask())
    assert n_distinct(study.trials) == size


def test_choices_that_optuna_cannot_tell_apart_count_once():
    study = studied(lambda trial: float(trial.suggest_categorical("v", [1, 1.0, True, 0])), 2)
    assert sorted(trial.value for trial in study.trials) == [0, 1]


def test_a_step_that_changes_is_respected():
    def objective(trial):
        return abs(trial.suggest_int("n", 1, 61, step=2 if trial.number < 15 else 5) - 33)

    late = studied(objective, 22).trials[15:]
    assert all(trial.params["n"] % 5 == 1 for trial in late)


def test_a_trial_that_asks_for_nothing_is_harmless():
    study = studied(lambda trial: trial.suggest_float("x", 0, 1) if trial.number % 2 else 5, 30)
    assert {trial.state for trial in study.trials} == {optuna.trial.TrialState.COMPLETE}
    assert study.best_value < 0.01


def steps_by_branch(trial):
    if trial.suggest_categorical("model", ["a", "b"]) == "a":
        return abs(trial.suggest_int("n", 50, 200, step=50) - 120) + trial.suggest_int("d", 1, 3)
    return abs(trial.suggest_int("n", 100, 400, step=100) - 120) + trial.suggest_int("d", 1, 3)


def steps_by_parent(trial):
    depth, heads = trial.suggest_int("depth", 1, 2), trial.suggest_int("heads", 1, 3)
    return abs(trial.suggest_int("width", 8 * heads, 11 * heads, step=heads) - 19) + depth


def float_steps(trial):
    step = trial.suggest_categorical("step", [0.1, 0.15])
    return abs(trial.suggest_float("p", 0, 0.6, step=step) - 0.33) + trial.suggest_int("d", 1, 2)


def steps_by_a_parent_that_may_be_absent(trial):
    depth = trial.suggest_int("depth", 1, 2)
    step = trial.suggest_int("step", 2, 3) if trial.suggest_int("fine", 0, 1) else 6
    return abs(trial.suggest_int("n", 0, 3 * step, step=step) - 4) + depth


@pytest.mark.parametrize(
    "objective",
    [steps_by_branch, steps_by_parent, float_steps, steps_by_a_parent_that_may_be_absent],
)
@pytest.mark.parametrize("seed", range(3))
def test_one_name_with_several_steps_is_covered_before_anything_repeats(strategy, objective, seed):
    assert n_distinct(studied(objective, 24, strategy, seed).trials) == 24


@pytest.mark.parametrize("steps", [(16, 8), (8, 16), (16, 12)])
def test_a_step_changed_on_resuming_causes_no_repeats(steps):
    def objective(trial):
        units = trial.suggest_int("units", 16, 256, step=steps[trial.number >= 20])
        return abs(units - 150) / 100 + abs(trial.suggest_int("depth", 1, 8) - 5) / 10

    study = studied(objective, 20)
    study.sampler = SSOSampler(seed=0)
    study.optimize(objective, 30)
    assert n_distinct(study.trials) == 50


@st.composite
def programs(draw):
    """Statements whose bounds, steps and presence depend on one earlier value."""
    return [
        {
            "parent": draw(st.integers(0, place)) - 1,
            "kind": draw(st.sampled_from(["int", "float", "choice"])),
            "use": draw(st.sampled_from(["branch", "loop", "low", "high", "step", "none"])),
            "size": draw(st.integers(2, 4)),
        }
        for place in range(draw(st.integers(2, 4)))
    ]


def execute(program, pick):
    """``pick(name, kind, low, step, size)`` gives the index of a value."""
    indices = {}
    for place, line in enumerate(program):
        parent = indices.get(line["parent"], 0)
        moved = {line["use"]: parent} if line["kind"] != "choice" else {}
        low, step = 3 * moved.get("low", 0), 2 + moved.get("step", 0)
        count = {"branch": parent % 2, "loop": parent % 3}.get(line["use"], 1)
        for turn in range(count if line["parent"] >= 0 else 1):
            size = line["size"] + moved.get("high", 0)
            indices[place] = pick(f"p{place}_{turn}", line["kind"], low, step, size)
    return sum((index - 1) ** 2 / (1 + place) for place, index in indices.items())


def count_settings(program, prefix=()):
    sizes = []
    execute(program, lambda *a: sizes.append(a[-1]) or (*prefix, *[0] * 9)[len(sizes) - 1])
    if len(sizes) == len(prefix):
        return 1
    return sum(count_settings(program, (*prefix, i)) for i in range(sizes[len(prefix)]))


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=40)
@given(programs(), st.integers(0, 9))
def test_no_generated_objective_gets_a_setting_twice_while_half_are_untried(program, seed):
    def objective(trial):
        def pick(name, kind, low, step, size):
            high = low + step * (size - 1)
            if kind == "choice":
                return "abcd".index(trial.suggest_categorical(name, list("abcd"[:size])))
            if kind == "int":
                return (trial.suggest_int(name, low, high, step=step) - low) // step
            value = trial.suggest_float(name, low / 10, high / 10, step=step / 10)
            return round((10 * value - low) / step)

        return execute(program, pick)

    n_trials = min(count_settings(program) // 2 + 1, 30)
    assert n_distinct(studied(objective, n_trials, seed=seed).trials) == n_trials
