import math
import re
from html.parser import HTMLParser

import numpy as np
import optuna
import pytest
from lightgbm import LGBMClassifier
from sklearn.datasets import load_iris, make_classification
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV, RandomizedSearchCV
from sklearn.svm import SVC

from sso_tune import Float, SSOAutoSearch, SSOSearchCV, Tuner, summary
from tests.helpers import PLANE, bowl, run_python
from tests.summary.runs import scattered, text_of

IRIS = load_iris(return_X_y=True)
GRID = {"C": [0.001, 0.01, 0.1, 1], "gamma": [0.01, 0.1, 1]}


def observed(values, **options):
    tuner = Tuner({"x": Float(0, 100)}, **options)
    for index, value in enumerate(values):
        tuner.observe({"x": index}, value)
    return tuner


def test_it_gives_the_best_settings_and_presents_no_other_trial_as_a_baseline():
    text = text_of(observed([0.5, 0.75, None, 0.6], direction="maximize"))
    assert text.startswith("4 trials to maximize the value: 3 complete, 1 failed.")
    assert "Best: 0.75, in trial 1. x 1 " in text


def test_an_infeasible_trial_is_never_the_best():
    tuner = Tuner({"x": [0, 1]}, limits={"mb": (None, 5)})
    tuner.enqueue({"x": 0})
    tuner.optimize(lambda params: {"value": 1 + params["x"], "mb": 9 - 8 * params["x"]})
    text = text_of(tuner)
    assert "Best: 2, in trial 1. That is 1 worse than the baseline (1, beyond the limits)" in text


@pytest.mark.parametrize(
    ("values", "verdict"),
    [
        (range(20, 0, -1), "yes. The last 5 trials gained 5."),
        (range(40), "no. The last 10 trials found nothing better."),
        ([*range(39), -0.001], "hardly. The last 10 trials gained only 0.001."),
        (range(20), "too early to say, after 20 trials."),
        ([*range(19), -0.001], "too early to say, after 20 trials."),
        ([*[None] * 19, 1], "too early to say, after 1 trial that did not fail."),
        (range(5), "too early to say"),
    ],
)
def test_it_says_whether_the_search_was_still_improving(values, verdict):
    assert f"Still improving: {verdict}" in text_of(observed(values))


def test_the_first_result_within_the_limits_is_an_improvement():
    results = [{"value": 1, "mb": mb} for mb in [9] * 19 + [1]]
    text = text_of(observed(results, limits={"mb": (None, 5)}))
    assert "Still improving: yes. The last 5 trials found the first usable result." in text


@pytest.mark.parametrize("values", [range(6, 0, -1), range(20, 0, -1), range(20), range(40)])
def test_failures_never_change_whether_the_search_was_still_improving(values):
    def verdict(results):
        return re.search(r"Still improving: (\w+)", text_of(observed(results)))[1]

    for place in (0, len(values) // 2, len(values)):
        assert verdict([*values[:place], *[None] * 40, *values[place:]]) == verdict(values)


def test_a_small_grid_that_is_used_up_is_finished():
    tuner = Tuner({"n": range(14)})
    for n in range(14):
        tuner.observe({"n": n}, n)
    assert "Still improving: no." in text_of(tuner)


def test_a_late_gain_within_the_noise_is_hardly_one():
    values = np.random.default_rng(0).normal(size=60)
    assert "which is within the noise" in text_of(observed([*values, values.min() - 0.2]))


@pytest.mark.parametrize(
    ("n_trials", "verdict"), [(15, "So far the results could be"), (60, "The results look like")]
)
def test_pure_noise_is_named_and_no_parameter_is_ranked(n_trials, verdict):
    runs = (scattered(PLANE, lambda _, rng: rng.normal(), n_trials, seed) for seed in range(7))
    assert (
        sum(f"{verdict} pure noise." in text and "%" not in text for text in map(text_of, runs)) > 3
    )


@pytest.mark.parametrize(
    ("n_pruned", "verdict"), [(20, "pure noise."), (40, "most trials pruned.")]
)
def test_the_rough_values_of_pruned_trials_are_no_evidence_of_pure_noise(n_pruned, verdict):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    for number, value in enumerate(np.random.default_rng(0).normal(size=60)):
        trial = study.ask()
        trial.suggest_float("x", 0, 1)
        trial.report(value, 0)
        if number < 60 - n_pruned:
            study.tell(trial, value)
        else:
            study.tell(trial, state=optuna.trial.TrialState.PRUNED)
    assert verdict in text_of(study)


def test_the_few_parameters_that_matter_are_found_among_forty():
    used = {"x3", "x11", "x17", "x25", "x38"}
    space = {f"x{i}": Float(0, 1) for i in range(40)}

    def loss(params, _):
        return sum((params[name] - 0.3) ** 2 for name in sorted(used))

    texts = (text_of(scattered(space, loss, 120, seed)) for seed in range(3))
    assert sum(set(re.findall(r"(x\d+) \d+%", text)) == used for text in texts) >= 2


def test_a_parameter_of_one_branch_is_assessed_too():
    tuner = Tuner([{"kind": ["a"], "x": Float(0, 1)}, {"kind": ["b"], "y": Float(0, 1)}])
    for place in np.linspace(0, 1, 20):
        tuner.observe({"kind": "a", "x": place}, 4 * place)
        tuner.observe({"kind": "b", "y": place}, 2)
    mattered = re.findall(r"(\w) \d+%", text_of(tuner))
    assert "x" in mattered
    assert "y" not in mattered


def test_the_parameter_that_matters_comes_first_despite_a_diverged_trial():
    shares = []
    for seed in range(5):
        tuner = scattered(PLANE, lambda params, _: (params["y"] - 1) ** 2, 30, seed)
        tuner.observe({"x": 5, "y": 0}, 1e300)
        shares.append(sum(map(int, re.findall(r"What mattered: y (\d+)%", text_of(tuner)))))
    assert np.median(shares) > 70
    assert text_of(tuner) == text_of(tuner)


@pytest.mark.parametrize("is_stored", [False, True])
def test_failures_are_grouped_by_their_message(is_stored, tmp_path):
    errors = iter([MemoryError("needs 1.5 GB"), KeyError("a"), MemoryError("needs 12 GB"), None])

    def objective(_):
        if error := next(errors):
            raise error

    tuner = Tuner(PLANE, storage=tmp_path / "run.db" if is_stored else None)
    with pytest.warns(UserWarning, match="Every trial"):
        tuner.optimize(objective, 4, catch=Exception)
    text = text_of(tuner.to_study())
    assert "Failures: 4. 2 such as MemoryError: needs 1.5 GB 1 KeyError: 'a' 1 no message" in text


@pytest.mark.parametrize("kind", [SSOSearchCV, RandomizedSearchCV, GridSearchCV])
@pytest.mark.parametrize(
    "options", [{}, {"scoring": ["f1_macro", "accuracy"], "refit": "accuracy"}]
)
def test_a_searchs_gain_stands_beside_the_noise_of_its_folds(kind, options):
    options = options | ({} if kind is GridSearchCV else {"n_iter": 12, "random_state": 0})
    # A poor first candidate leaves a gain to describe.
    options |= {"initial_params": {"C": 0.001, "gamma": 0.01}} if kind is SSOSearchCV else {}
    search = kind(SVC(), GRID, **options).fit(*IRIS)
    metric = options.get("refit", "score")
    folds = np.array([search.cv_results_[f"split{i}_test_{metric}"] for i in range(5)])
    gaps, text = folds[:, search.best_index_] - folds[:, 0], text_of(search)
    assert f"Best: {search.best_score_:.5g}, in trial {search.best_index_}." in text
    if kind is not SSOSearchCV:
        assert "Over its 5 folds, the standard error is" in text
        return
    assert f"That is {gaps.mean():.3g} better" in text
    noise = float(re.search(r"The folds' noise is (\S+)", text)[1])
    assert 0.95 <= noise / (gaps.std(ddof=1) / 5**0.5) < 3


@pytest.mark.filterwarnings("ignore")
def test_a_failed_fit_shows_its_error_without_the_traceback():
    search = SSOSearchCV(SVC(), {"C": [-2, -1, 1]}, cv=2).fit(*IRIS)
    assert "Failures: 2. 2 such as InvalidParameterError: The 'C' parameter of SVC" in text_of(
        search
    )


def test_a_halving_search_is_summarised_by_its_winner():
    search = HalvingGridSearchCV(SVC(), GRID, cv=2, random_state=0).fit(*IRIS)
    assert f"Best: {search.best_score_:.5g}," in text_of(search)
    assert text_of(search).startswith(f"{sum(search.n_candidates_)} trials to maximize accuracy")


@pytest.mark.slow
def test_an_auto_search_is_compared_with_the_untuned_model_and_its_rounds_are_no_range():
    options = {"seconds": None, "n_iter": 20, "cv": 3, "random_state": 0}
    search = SSOAutoSearch(LGBMClassifier(n_jobs=1), scoring="neg_log_loss", **options)
    text = text_of(search.fit(*make_classification(400, flip_y=0.2, random_state=0)))
    assert f"Best: {search.best_score_:.5g}," in text
    assert "the untuned model" in text
    assert not re.search("n_estimators|learning_rate", text.partition("Still improving")[2])


def test_several_objectives_show_the_front_and_what_mattered_for_each():
    tuner = Tuner(PLANE, direction={"error": "minimize", "speed": "maximize"}, seed=0)
    tuner.optimize(lambda p: {"error": bowl(p), "speed": p["y"]}, 25)
    text = text_of(tuner)
    assert f"Front: {len(tuner.front)} trials that none beats." in text
    assert re.search(r"for speed y (9\d|100)%", text)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_names_values_and_messages_stay_text():
    name, choice = "<script>$a$&amp;\x1b[2J", "<img src=x>"

    def objective(params):
        if params[name] < 3:
            raise ValueError("<i>no</i>")
        return {"<u>": -params[name]}

    tuner = Tuner({name: Float(2, 9), "c": [choice]}, direction={"<u>": "minimize"}, seed=0)
    tuner.optimize(objective, 20, catch=ValueError)
    report = summary(tuner)
    page = Page(report._repr_html_())
    assert page.tags == {"div", "p", "b", "table", "tr", "td"}
    assert all(text in page.text for text in ("<script>$a$&amp;\\x1b[2J", choice, "<i>no", "<u>"))
    assert (report.at_edge, "\x1b" in str(report)) == ([name], False)


def test_a_large_search_fits_on_one_screen():
    def objective(params):
        if (worst := max(params, key=params.get)) < "p2":
            raise ValueError(chr(ord(worst[1]) + 50) * 300 + chr(ord(worst[-1]) + 50))
        return sum(params.values())

    tuner = Tuner({f"p{index}": Float(-5, 5) for index in range(30)}, seed=0)
    tuner.optimize(objective, 70, catch=ValueError)
    lines = str(summary(tuner)).splitlines()
    assert (len(lines) <= 36, max(map(len, lines)) <= 100) == (True, True)


@pytest.mark.parametrize(
    "values",
    [[], [None], [1], [1] * 20, [math.inf] * 20, [-math.inf, *range(20)], [1e308, -1e308] * 10],
)
def test_odd_histories_get_a_summary_and_no_advice(values):
    report = summary(observed(values))
    assert report.at_edge == []
    assert "nan" not in str(report)
    assert str(report).startswith(f"{len(values)} trial" if values else "No trial has finished")


def test_it_reads_a_study_and_writes_nothing(capfd):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    study.optimize(lambda trial: trial.suggest_float("x", 0, trial.number + 1), 20)
    before, _ = study.trials, capfd.readouterr()
    assert "What mattered: x 100%" in text_of(study)
    assert (study.trials, capfd.readouterr().err) == (before, "")


def test_anything_else_is_refused():
    with pytest.raises(TypeError, match="Expected a Tuner, a fitted search or an Optuna study"):
        summary({"x": 1})
    with pytest.raises(ValueError, match="not fitted"):
        summary(SSOSearchCV(SVC(), GRID))


def test_it_does_not_need_matplotlib():
    code = """
        import sys
        sys.modules["matplotlib"] = None
        from sso_tune import Float, Tuner, summary
        tuner = Tuner({"x": Float(2, 5)}, seed=0)
        tuner.optimize(lambda params: params["x"], 20)
        print(summary(tuner).at_edge)
    """
    assert run_python(code) == "['x']"
