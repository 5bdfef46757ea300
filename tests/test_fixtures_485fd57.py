"""What release 485fd57 stored must open and continue: studies 3 and pickles 3.

Never regenerate these files.
"""

import gzip
import json
import pickle
import shutil
import subprocess
from pathlib import Path

import optuna
import pytest

from sso_tune import Colony, Float, SSOAutoSearch, SSOPruner, SSOSearchCV, Tuner, summary
from tests import released
from tests.cli.conftest import MODULE
from tests.helpers import FIXTURES, restore_database

PICKLES = FIXTURES / "pickles_485fd57"
X, Y = released.long_table()


@pytest.fixture(autouse=True)
def _beside_the_storages(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(PICKLES / "run.journal", "run.journal")
    restore_database(PICKLES / "run.sql", "run.db")


def load(name):
    return pickle.loads(gzip.decompress((PICKLES / f"{name}.pkl.gz").read_bytes()))


def assert_whole_and_continues(tuner, saved):
    """Check the results, of which one was retracted, and then an open ask and a queued setting."""
    assert released.rows(tuner.history) == saved["history"]
    assert released.rows(tuner.pending) == saved["pending"] != []
    [queued] = tuner.ask(1)
    assert queued.params == {"optimizer": "sgd", "momentum": 0.6, "shape": released.double}
    tuner.tell(tuner.pending, [1, -1])
    tuner.optimize(released.friction, 3)
    assert (tuner.best.id, len(tuner.history)) == (queued.id, len(saved["history"]) + 5)


@pytest.mark.parametrize("kind", ["guided", "adaptive", "paper", "sqlite", "journal"])
def test_a_pickled_tuner_opens_and_continues(kind):
    saved = load(f"tuner_{kind}")
    assert_whole_and_continues(saved["object"], saved)


@pytest.mark.parametrize(("kind", "path"), [("sqlite", "run.db"), ("journal", "run.journal")])
def test_a_widened_study_opens_and_continues(kind, path):
    assert_whole_and_continues(Tuner(released.conditional(), storage=path), load(f"tuner_{kind}"))


def test_a_summary_reads_as_it_did():
    saved = load("summary")
    for opened in saved["object"], pickle.loads(pickle.dumps(saved["object"])):
        assert (str(opened), opened.at_edge) == (saved["text"], saved["at_edge"])
        assert opened._repr_html_() == saved["html"]


def test_a_recommendation_keeps_its_figures():
    saved = load("recommendation")
    pick = saved["object"]
    assert (pick.params, pick.value, pick.error) == saved["fields"]


def test_the_small_classes_open():
    assert load("values")["object"] == released.conditional()
    assert released.rows([load("candidate")["object"]]) == load("candidate")["row"]
    assert pickle.dumps(load("pruner")["object"]) == pickle.dumps(SSOPruner(n_warmup_steps=3))


def test_a_pruned_study_continues_with_its_sampler():
    saved = load("sampler")
    study = optuna.load_study(
        study_name="sampler", storage="sqlite:///run.db", sampler=saved["object"]
    )
    assert [(t.params, t.value, t.state.name) for t in study.trials] == saved["trials"]
    study.optimize(released.train_in_optuna, 4)
    assert len({trial.params["x"] for trial in study.trials}) == 18


def test_a_colony_continues_as_its_checkpoint_does():
    saved = load("colony")
    colonies = saved["object"], Colony.from_dict(saved["checkpoint"])
    for colony in colonies:
        colony.tell((colony.ask() ** 2).sum(axis=1))
    assert colonies[0].to_dict() == colonies[1].to_dict() != saved["checkpoint"]


@pytest.mark.parametrize(
    ("name", "kind", "options"),
    [("search", SSOSearchCV, {"cv": 3, "race": True}), ("auto", SSOAutoSearch, {"seconds": None})],
)
def test_a_search_opens_from_its_pickle_and_resumes_from_its_study(name, kind, options):
    saved = load(name)
    search = saved["object"]
    assert search.predict(X) == pytest.approx(saved["predictions"])
    assert (search.cv_results_["params"], search.best_params_) == (saved["params"], saved["best"])
    assert str(summary(search)).startswith(f"{len(saved['params'])} trials")
    place = {"storage": "run.db", "study_name": name}
    resumed = kind(released.Slope(), {"slope": Float(0, 1)}, n_iter=10, **place, **options)
    tried = resumed.fit(X, Y).cv_results_["params"]
    assert tried[: len(saved["params"])] == saved["params"] != tried


@pytest.mark.slow
def test_a_run_of_the_command_takes_its_sheet_and_resumes():
    def sso(command, *words):
        words = [*MODULE, command, "tune.yaml", *words]
        return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout

    def trials(text):
        return [json.loads(line) for line in text.splitlines()]

    Path("tune.yaml").write_text(released.RUN_FILE)
    before = trials((PICKLES / "shell.jsonl").read_text())
    assert trials(sso("show", "--all", "--format", "json")) == before
    Path("sheet.csv").write_text((PICKLES / "sheet.csv").read_text().replace(",\n", ",7\n"))
    sso("tell", "--from", "sheet.csv")
    sso("run", "--trials", "8", "--", "echo", "loss: 9", "{args}")
    after = trials(sso("show", "--all", "--format", "json"))
    assert (after[:5], [trial["value"] for trial in after[5:]]) == (before[:5], [7, 7, 9])
