"""Data frames and CSV files as ``warm_start``."""

import functools
import gzip
import pickle

import numpy as np
import optuna
import pandas as pd
import polars as pl
import pytest
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.tree import DecisionTreeClassifier

from sso_tune import Float, Int, SSOSampler, SSOSearchCV, StorageError, Tuner
from tests.helpers import MIXED, descent, mixed_loss, settings, suggest_mixed, trained


@functools.cache
def old_study():
    def objective(trial):
        loss = mixed_loss(suggest_mixed(trial))
        trial.set_user_attr("note", "a, b; c")
        return trained(trial, descent(loss)) if trial.number % 7 != 3 else np.nan

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, 25)
    study.ask()
    return study


def first_asks(source, space=MIXED, count=2, **options):
    return settings(Tuner(space, seed=0, warm_start=source, **options).ask(count))


def saved(frame, path, **options):
    frame.to_csv(path, **options)
    return path


SAVINGS = {
    "plain": {},
    "no index": {"index": False},
    "Excel": {"encoding": "utf-8-sig", "lineterminator": "\r\n"},
    "Excel in Germany": {"sep": ";", "decimal": ","},
    "Unicode text": {"sep": "\t", "encoding": "utf-16"},
    "quoted": {"quoting": 1, "na_rep": "NA"},
}


@pytest.mark.parametrize("multi_index", [False, True])
def test_a_studys_frame_starts_at_its_best(multi_index, tmp_path):
    frame = old_study().trials_dataframe(multi_index=multi_index)
    for source in (frame, saved(frame, tmp_path / "old.csv")):
        assert first_asks(source)[0] == pytest.approx(old_study().best_params)


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_file_guides_as_its_frame_does_however_it_was_saved(saving, tmp_path):
    frame = old_study().trials_dataframe()
    path = saved(frame, tmp_path / "Old.CSV", **SAVINGS[saving])
    assert first_asks(str(path), count=5) == first_asks(frame, count=5)


@pytest.mark.parametrize(
    "text",
    [
        'Params N,Value,State\n"1,024",0.5,COMPLETE\n8,0.75,COMPLETE\nTotal,0.1,',
        "n;value\n1.024;0,5\n8;0,75",
        "N;value\n1 024,0;-1.000,5\n8;0,75",
    ],
)
def test_numbers_and_headings_are_read_as_spreadsheets_format_them(text, tmp_path):
    (tmp_path / "old.csv").write_text(text)
    assert first_asks(tmp_path / "old.csv", {"n": Int(1, 5000)})[0] == {"n": 1024}


def test_a_title_blank_lines_a_repeated_header_and_compression_change_nothing(tmp_path):
    frame, path = old_study().trials_dataframe(), tmp_path / "old.csv.gz"
    text = f"Run of May\n\n{frame[:9].to_csv()}\n,,\n{frame[9:].to_csv()}\n"
    path.write_bytes(gzip.compress(text.encode()))
    assert first_asks(path) == first_asks(frame)


def test_a_tuners_frame_keeps_objects_branches_none_and_names_that_are_taken(tmp_path):
    space = [{"value": Int(1, 9), "shape": [(8,), (8, 8), None]}, {"rate": Float(0, 1)}]
    for best in ({"value": 3, "shape": None}, {"value": 7, "shape": (8, 8)}, {"rate": 0.25}):
        old = Tuner(space, seed=0)
        old.tell(old.ask(8), [*range(1, 8), None])
        old.observe(best, 0)
        for source in (old.to_frame(), saved(old.to_frame(), tmp_path / "old.csv")):
            assert first_asks(source, space)[0] == best


def test_a_table_without_a_direction_takes_that_of_the_new_search():
    frame = pl.DataFrame({"x": [-4.0, 0.0, 4.0], "value": [1, 2, 3]})
    for direction, best in (("minimize", -4), ("maximize", 4)):
        assert first_asks(frame, direction=direction)[0]["x"] == pytest.approx(best)
        sampler = pickle.loads(pickle.dumps(SSOSampler(warm_start=frame)))
        trial = optuna.create_study(direction=direction, sampler=sampler).ask()
        assert trial.suggest_float("x", -5, 5) == best


def test_cv_results_show_their_own_direction(tmp_path):
    space = {"max_depth": [1, None], "criterion": ["gini"], "min_samples_leaf": [1, 60]}
    grid = GridSearchCV(DecisionTreeClassifier(random_state=0), space).fit(
        *load_iris(return_X_y=True)
    )
    frame = pd.DataFrame(grid.cv_results_)
    assert grid.best_params_["max_depth"] is None
    for source in (grid.cv_results_, frame, saved(frame, tmp_path / "old.csv")):
        assert first_asks(source, space, direction="minimize")[0] == grid.best_params_
    search = SSOSearchCV(grid.estimator, space, n_iter=1, warm_start=frame)
    assert search.fit(*load_iris(return_X_y=True)).best_params_ == grid.best_params_


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"x,loss\n1,2\n", r"no column 'value'.*\['x', 'loss'\]"),
        (b"params_x,values_0,values_1\n1,2,3\n", "several objectives"),
        (b"x,value\n1,2\n\n3,93%\n", "line 4: value is '93%'"),
        (b"x,value\n1,2,3\n", "line 2 has more cells"),
        (b"x,value\n\0,2\n", "not text in UTF-8"),
        (b"x,value,x\n1,2,3\n", "two columns called 'x'"),
        (b"x,value\n1,2\n3,5\nSumme,7\n", "line 4 has the totals"),
        (gzip.compress(b"x,value\n1,2\n", mtime=0)[:-9], "cut short"),
        (b"value,state\n1,complete\n", "no column for a parameter"),
        (b"", "no column 'value'"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_with_the_reason(content, message, tmp_path):
    (tmp_path / "old.csv").write_bytes(content)
    with pytest.raises(ValueError, match=rf"warm_start=.*old\.csv.*{message}"):
        Tuner(MIXED, warm_start=tmp_path / "old.csv")


def test_a_guessed_encoding_is_used_and_shown(tmp_path):
    (path := tmp_path / "old.csv").write_text("base,value\nthé,1\neau,2\n", encoding="cp1252")
    with pytest.warns(UserWarning, match="encoding was guessed, as in 'thé'"):
        assert first_asks(path, {"base": ["eau", "lait", "thé"]})[0] == {"base": "thé"}


@pytest.mark.parametrize("cell", ["5 mg", "5%", '"1,024"'])
def test_a_setting_that_is_no_plain_number_is_not_ignored_in_silence(cell, tmp_path):
    (path := tmp_path / "old.csv").write_text(f"n,value\n{cell},1\n8,2\n")
    with pytest.warns(UserWarning, match="values of 'n' that are not plain numbers"):
        first_asks(path, {"n": Int(1, 5000)})


def test_a_missing_file_is_named_and_not_created(tmp_path):
    with pytest.raises(StorageError, match=r"typo\.csv.*No such file"):
        Tuner(MIXED, warm_start=tmp_path / "typo.csv")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("good", [{"x": 1}, [{"x": 1}], {"value": 1}, pd.Series({"x": 1})])
def test_good_settings_are_pointed_to_where_they_belong(good):
    with pytest.raises(TypeError, match=r"(?s)warm_start must be.*enqueue.*initial_params"):
        Tuner(MIXED, warm_start=good)


def test_named_objectives_are_read_from_a_spreadsheet_without_its_total(tmp_path):
    (path := tmp_path / "front.csv").write_text(
        "Id;Generation;State;Test Error;Speed;X\n"
        "0;0;complete;2;1;0,2\n1;0;complete;1;2;0,8\nTotal;;;3;3;1\n"
    )
    direction = {"test_error": "minimize", "speed": "maximize"}
    tuner = Tuner({"x": Float(0, 1)}, direction=direction, warm_start=path, seed=0)
    assert [float(params["X"]) for params in tuner._run.sources[0].params] == [0.8, 0.2]


def frame_and_file(frame, folder, **options):
    return frame, saved(frame, folder / "old.csv", **options)


@pytest.mark.parametrize(
    ("before", "now", "limits", "other"),
    [
        ({"accuracy": "maximize"}, "seconds", None, "accuracy"),
        ({"loss": "minimize"}, "loss", {"loss": (None, 9)}, "value_loss"),
    ],
)
def test_a_named_objective_reads_the_column_of_that_name(before, now, limits, other, tmp_path):
    space = {"x": Float(0, 1)}
    old = Tuner(space, direction=before, limits=limits, seed=0)
    old.optimize(lambda p: {now: p["x"], other: p["x"] if limits is None else -p["x"]}, 10)
    for source in frame_and_file(old.to_frame(), tmp_path):
        first = first_asks(source, space, direction={now: "minimize"}, limits=limits)[0]
        assert first["x"] == pytest.approx(old.to_frame()["x"].min())


def test_a_table_needs_no_column_value_if_it_has_the_named_objective(tmp_path):
    (path := tmp_path / "old.csv").write_text("Runs of May\nx;Loss\n0,2;1,5\n0,8;0,5\n")
    for source in (path, {"x": [0.2, 0.8], "loss": [1.5, 0.5]}):
        first = first_asks(source, {"x": Float(0, 1)}, direction={"loss": "minimize"})[0]
        assert first["x"] == pytest.approx(0.8)


@pytest.mark.parametrize("best_row", [0, 1500, 2999])
def test_a_long_table_with_several_objectives_keeps_its_best_row(best_row):
    x = np.roll(np.linspace(0, 1, 3000), best_row)
    table = pd.DataFrame({"x": x, "error": x, "seconds": 1 + x})
    direction = {"error": "minimize", "seconds": "minimize"}
    assert first_asks(table, {"x": Float(0, 1)}, direction=direction)[0]["x"] == 0


@pytest.mark.slow
def test_a_long_table_keeps_its_whole_front():
    losses = np.random.default_rng(0).random((5000, 2))
    table = pd.DataFrame({"n": range(5000), "a": losses[:, 0], "b": losses[:, 1]})
    front = {n for n, row in enumerate(losses) if not (losses < row).all(axis=1).any()}
    direction = {"a": "minimize", "b": "minimize"}
    [source] = Tuner({"n": Int(0, 4999)}, direction=direction, warm_start=table)._run.sources
    assert {params["n"] for params in source.params[: len(front)]} == front


@pytest.mark.parametrize("direction", ["minimize", {"value": "minimize"}])
@pytest.mark.parametrize("as_list", [False, True])
def test_a_studys_frame_keeps_its_constraints(as_list, direction, tmp_path):
    x = np.linspace(0, 1, 11)
    frame = pd.DataFrame({"value": x, "params_x": x, "state": "COMPLETE"})
    if as_list:
        frame["system_attrs_constraints"] = [(excess, -1) for excess in (0.55 - x).tolist()]
    else:
        frame["system_attrs_constraints:at least"] = 0.55 - x
    for source in frame_and_file(frame, tmp_path):
        first = first_asks(source, {"x": Float(0, 1)}, direction=direction)[0]
        assert 0.55 < first["x"] < 0.75


def test_a_real_constrained_study_guides_as_its_frame_does():
    sampler = SSOSampler(seed=0, constraints_func=lambda trial: [0.6 - trial.params["x"]])
    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda trial: trial.suggest_float("x", 0, 1), 12)
    space = {"x": Float(0, 1)}
    assert first_asks(study.trials_dataframe(), space)[0] == first_asks(study, space)[0]
    assert first_asks(study, space)[0]["x"] >= 0.6


@pytest.mark.parametrize("names", [["loss"], ["loss", "time"]])
def test_a_tuners_frame_keeps_its_limits_unless_there_are_new_ones(names, tmp_path):
    space, direction = {"x": Float(0, 1)}, dict.fromkeys(names, "minimize")
    old = Tuner(space, direction=direction, limits={"size": (0.55, None)})
    for x in (0.2, 0.4, 0.6, 0.8):
        old.observe({"x": x}, {"loss": x, "time": x, "size": x})
    for source in frame_and_file(old.to_frame(), tmp_path):
        for limits, best in ((None, 0.6), ({"size": (0.3, None)}, 0.4)):
            first = first_asks(source, space, direction=direction, limits=limits)[0]
            assert first["x"] == pytest.approx(best)


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("best", ["128,256", "32,32", "1.100", "1 000", "007"])
def test_a_text_choice_that_looks_like_a_number_stays_text(best, saving, tmp_path):
    space = {"layers": ["64", "128,256", "32,32", "1.100", "1 000", "007"], "x": Float(0, 2000)}
    old = Tuner(space)
    for layers in space["layers"]:
        old.observe({"layers": layers, "x": 1.125}, 0.5 + (layers != best))
    path = saved(old.to_frame(), tmp_path / "old.csv", **SAVINGS[saving])
    assert first_asks(path, space)[0] == {"layers": best, "x": pytest.approx(1.125)}


@pytest.mark.parametrize("names", [["loss"], ["loss", "time"]])
@pytest.mark.parametrize("name", ["ID", "State", "Value", "id", "state", "value", "feasible"])
def test_a_parameter_may_have_the_name_of_one_of_a_frames_own_columns(name, names, tmp_path):
    space, direction = {name: ["CA", "NY", "TX"], "x": Int(0, 9)}, dict.fromkeys(names, "minimize")
    old = Tuner(space, direction=direction)
    for x, choice in enumerate(space[name]):
        old.observe({name: choice, "x": x}, dict.fromkeys(names, abs(x - 1)))
    by_hand = pd.DataFrame({name: space[name], "x": range(3)} | {n: [1, 0, 1] for n in names})
    for frame in (old.to_frame(), by_hand):
        for source in frame_and_file(frame, tmp_path):
            for seed in range(3):
                tuner = Tuner(space, direction=direction, warm_start=source, seed=seed)
                assert tuner.ask(1)[0].params == {name: "NY", "x": 1}
