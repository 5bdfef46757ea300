import datetime
import io
import math

import matplotlib
import numpy as np
import optuna
import pytest
from matplotlib import pyplot
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV

from sso_tune import Colony, Float, SSOSampler, SSOSearchCV, Tuner, plot
from tests.helpers import (
    MIXED,
    bowl,
    descent,
    mixed_loss,
    run_generations,
    run_python,
    suggest_plane,
)
from tests.sklearn.models import ROWS, X, Y, race, search

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("direction", "best"), [("minimize", [3, 3, 1, 1]), ("maximize", [3, 3, 3, 5])]
)
def test_progress_shows_the_best_so_far_and_marks_failures(direction, best):
    tuner = Tuner(MIXED, direction=direction)
    tuner.tell(tuner.ask(4), [3, None, 1, 5])
    ax = plot.progress(tuner)
    line, crosses = ax.lines
    assert (line.get_ydata().tolist(), crosses.get_xdata().tolist()) == (best, [1])
    assert labels(ax) == ["best so far", "failed"]


def timed_study(*spans):
    """Each span is a start, an end and a value."""
    study, midnight = optuna.create_study(), datetime.datetime(2020, 1, 1)
    for start, end, value in spans:
        trial = optuna.create_trial(value=value)
        trial.datetime_start = midnight + datetime.timedelta(seconds=start)
        trial.datetime_complete = midnight + datetime.timedelta(seconds=end)
        study.add_trial(trial)
    return study


def test_progress_in_time_follows_the_endings_and_skips_long_breaks():
    ax = plot.progress(timed_study((5, 35, 1), (6, 15, 3), (40, 45, 2), (9000, 9010, 0)), x="time")
    assert ax.lines[0].get_xydata().tolist() == [[10, 3], [30, 1], [40, 1], [50, 0]]
    assert (ax.get_xlabel(), ax.get_xlim()[0] <= 0) == ("time (seconds)", True)


def test_runs_share_the_unit_of_time():
    ax = plot.progress([timed_study((0, 30, 1)), timed_study((0, 1200, 1))], x="time")
    assert [ax.lines[0].get_xdata()[0], ax.get_xlabel()] == [0.5, "time (minutes)"]
    with pytest.raises(ValueError, match="x must be one of 'trial', 'time'; got 'cost'"):
        plot.progress(timed_study((0, 1, 1)), x="cost")


def test_raced_out_candidates_are_hollow():
    fitted = race().fit(ROWS)
    ax = plot.progress(fitted, x="time")
    assert len(ax.collections[1].get_offsets()) == (fitted.cv_results_["n_folds"] < 5).sum()
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(fitted.best_score_)


def test_pruned_and_infeasible_trials_are_never_the_best():
    def objective(trial):
        trial.report(-9, 0)
        if trial.number == 1:
            raise optuna.TrialPruned
        return -trial.number

    study = optuna.create_study(sampler=SSOSampler(constraints_func=lambda t: [t.number == 2]))
    study.optimize(objective, 4)
    assert plot.progress(study).lines[0].get_ydata().tolist() == [0, 0, 0, -3]


def test_all_three_front_ends_share_one_plot():
    tuner, study = Tuner(MIXED), optuna.create_study(sampler=SSOSampler())
    tuner.optimize(mixed_loss, 3)
    study.optimize(lambda trial: bowl(suggest_plane(trial)), 12)
    fitted = search().fit(X, Y)
    assert labels(plot.progress([tuner, study, fitted])) == ["run 1", "run 2", "run 3"]
    for run in (study, fitted):
        assert plot.colony(run, "x", "y").collections[0].get_array().tolist()[9:11] == [0, 1]


def test_the_colony_is_drawn_on_real_scales_generation_by_generation():
    tuner = Tuner(MIXED, seed=0)
    run_generations(tuner, 3)
    ax = plot.colony(tuner, "n", "kind", generation=1)
    earlier, current, _ = (dots.get_offsets() for dots in ax.collections)
    assert current[:, 0].tolist() == [c.params["n"] for c in tuner.history[10:20]]
    assert (len(earlier), ax.get_xscale()) == (10, "log")
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["a", "b", "c"]


def test_a_colonys_females_males_and_broods_are_told_apart():
    colony = Colony([(0, 1)] * 3, population_size=30, strategy="paper", seed=0)
    for _ in range(2):
        colony.tell(colony.ask().sum(axis=1))
    ax = plot.colony(colony, 0, 2)
    females, males, broods = (dots.get_offsets() for dots in ax.collections)
    assert labels(ax) == ["females", "males", "broods"]
    assert len(females) + len(males) == 30
    np.testing.assert_array_equal(broods, colony.ask()[:, [0, 2]])


def test_names_with_dollars_and_brackets_stay_text():
    tuner = Tuner({r"$\bad{$": Float(0, 1), "<b>": ["$a^$", "</svg>"]}, seed=0)
    run_generations(tuner, 1, lambda _: math.inf)
    picture = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        for ax in (plot.colony(tuner, r"$\bad{$", "<b>"), plot.progress({"_$x^$": tuner})):
            ax.figure.savefig(picture, format="svg")
    for text in (r"$\bad{$", "&lt;b&gt;", "$a^$", "&lt;/svg&gt;", "_$x^$"):
        assert f">{text}</text>" in picture.getvalue()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda t: plot.colony(t, "x", "knd"), "Did you mean 'kind'"),
        (lambda t: plot.colony(t, "x", "n", generation=5), "generation must be at most 0"),
        (lambda t: plot.progress(Tuner(MIXED)), "nothing to draw"),
        (lambda t: plot.progress(3), "Expected a Tuner"),
        (lambda t: plot.progress(search()), "not fitted"),
        (lambda t: plot.colony(Colony([(0, 1)] * 2), 0, 2), "y must be at most 1"),
    ],
)
def test_mistakes_are_named_and_open_no_figure(draw, message):
    tuner = Tuner(MIXED)
    run_generations(tuner, 1)
    with pytest.raises((TypeError, ValueError), match=message):
        draw(tuner)
    assert pyplot.get_fignums() == []


def test_without_matplotlib_the_error_says_what_to_install():
    code = """
        import sys
        sys.modules["matplotlib"] = None
        try:
            import sso_tune.plot
        except ImportError as error:
            print(error)
    """
    assert "pip install matplotlib" in run_python(code)


def test_optunas_own_importances_and_contours_work_on_our_studies():
    tuner = Tuner({**MIXED, "layers": [(8,), (8, 8)]}, seed=0)
    run_generations(tuner, 3)
    study = tuner.to_study()
    assert optuna.importance.get_param_importances(study).keys() == {*MIXED, "layers"}
    contour = optuna.visualization.matplotlib.plot_contour(study, ["x", "n"])
    assert {contour.get_xlabel(), contour.get_ylabel()} == {"x", "n"}


def test_curves_tell_the_best_from_the_finished_and_the_pruned_and_a_diverged_one_runs_off():
    tuner = Tuner({"x": Float(0, 1)})
    for curve in (descent(0.3), descent(0.2), [1.2] * 20, [math.nan], [1, 1e12]):
        tuner.optimize(lambda _, curve=curve: iter(curve), 1)
    ax = plot.curves(tuner)
    assert [len(line.get_xdata()) for line in ax.lines] == [20, 20, 2, 1, 2]
    assert [line.get_color() for line in ax.lines][:3] == ["tab:blue", "tab:red", "0.6"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "best",
        "finished",
        "pruned",
    ]
    assert 0 < ax.get_ylim()[0] < 0.2 < 1.3 < ax.get_ylim()[1] < 2


def test_curves_need_reports():
    tuner = Tuner({"x": Float(0, 1)})
    tuner.optimize(lambda params: params["x"], 2)
    with pytest.raises(ValueError, match=r"no curves.*report\(\)"):
        plot.curves(tuner)


def _with_two_objectives():
    direction = {"$error$": "minimize", "speed": "maximize"}
    tuner = Tuner({"x": Float(0, 9)}, direction=direction, limits={"mb": (None, 5)})
    for x, (error, speed, mb) in enumerate([(2, 4, 1), (1, 3, 1), (3, 3, 1), (0, 9, 6)]):
        tuner.observe({"x": x}, {"$error$": error, "speed": speed, "mb": mb})
    tuner.observe({"x": 9}, None)
    return tuner


def test_the_front_stands_apart_from_dominated_and_infeasible_trials():
    ax = plot.front(_with_two_objectives())
    points = [dots.get_offsets().tolist() for dots in ax.collections]
    assert points == [[[1, 3], [2, 4]], [[3, 3]], [[0, 9]]]
    assert (ax.get_xlabel(), ax.xaxis.label.get_parse_math()) == ("$error$ (minimize)", False)


def test_objectives_are_chosen_by_name_or_place():
    tuner = _with_two_objectives()
    assert plot.front(tuner, "speed", 0).collections[0].get_offsets().tolist() == [[3, 1], [4, 2]]
    assert plot.progress(tuner, objective="speed").lines[0].get_ydata()[-1] == 4
    with pytest.raises(ValueError, match=r"y='sped' is none of.*Did you mean 'speed'"):
        plot.front(tuner, 0, "sped")
    with pytest.raises(ValueError, match="the same objective"):
        plot.front(tuner, "speed")


def test_a_front_needs_two_objectives():
    tuner = Tuner({"x": Float(0, 9)})
    tuner.observe({"x": 1}, 1)
    with pytest.raises(ValueError, match=r"Use plot\.progress"):
        plot.front(tuner)


def test_a_search_keeps_the_name_of_the_metric_that_it_was_fitted_with():
    fitted = SSOSearchCV(Ridge(), {"alpha": [1, 2]}, n_iter=2, cv=2, scoring="r2").fit(X, Y)
    assert "r2" in plot.progress(fitted.set_params(scoring="max_error")).get_ylabel()


def test_a_search_of_scikit_learns_is_drawn_too():
    grid = GridSearchCV(Ridge(), {"alpha": [1, 2, 3]}, cv=2).fit(X, Y)
    line = plot.progress(grid).lines[0]
    assert line.get_ydata()[-1] == grid.best_score_
