import json
import subprocess
import sys
from pathlib import Path

import optuna
import pytest

from sso_tune import Tuner
from tests.cli.conftest import MODULE, SPACE, describe
from tests.helpers import run_python

TWO_NAMES = "direction: {accuracy: maximize}\nlimits: {mb: [null, 50]}\n"


def history():
    return {candidate.id: candidate for candidate in Tuner.from_file("tune.yaml").history}


def test_ask_prints_what_a_tuner_would_hand_out_and_nothing_else(cli):
    asked = cli("ask")
    twin = Tuner.from_file("tune.yaml")
    assert asked.objects == [{"id": c.id, "params": c.params} for c in twin.pending]
    assert (len(asked.objects), asked.err) == (10, "")
    assert [one["id"] for one in cli("ask", "-n", 2).objects] == [10, 11]


def test_ask_says_when_a_finite_space_has_run_out(cli):
    Path("tune.yaml").write_text("space: {a: [1, 2]}")
    assert "Asked for 2 trials" in cli("ask", "-n", 3).err
    assert cli("ask").out == ""


@pytest.mark.parametrize("word", ["0.31", "-0.31", "-1e-5", "value=-2", "-inf", " 7\r"])
def test_tell_takes_any_number(cli, word):
    cli("ask")
    assert cli("tell", 3, word).out == ""
    assert history()[3].value == float(word.removeprefix("value="))


@pytest.mark.parametrize("words", [["--failed"], ["nan"]])
def test_a_failure_can_be_told_twice(cli, words):
    cli("ask")
    cli("tell", 3, *words)
    assert "already had this result" in cli("tell", 3, *words).err
    assert history()[3].state == "failed"


def test_results_go_by_name_and_one_objective_needs_none(cli):
    describe(TWO_NAMES)
    cli("ask")
    cli("tell", 0, "accuracy=0.9", "mb=60")
    cli("tell", 1, "mb=12", "0.8", "seconds=3")
    assert history()[1].metrics == {"accuracy": 0.8, "mb": 12, "seconds": 3}
    [best] = cli("show", "--best", "--format", "json").objects
    assert (best["id"], best["value"], best["params"]) == (1, 0.8, history()[1].params)
    assert "lacks 'mb'" in cli("tell", 2, "0.9", status=1).err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ([3, ""], 1, "'' is not a result"),
        ([3, "0,31"], 1, "'0,31' is not a result. Give a number with a decimal point"),
        ([3, "--faild"], 1, "or else --failed"),
        ([3, "loss=1"], 1, "no objective called 'loss'"),
        ([3, 1, 2], 1, "given twice"),
        ([0.31, 3], 1, "'0.31' is not the id of a trial"),
        ([99, 1], 1, "sso-tune show tune.yaml --pending"),
        ([3], 2, "either its result or --failed"),
        ([3, 1, "--failed"], 2, "either its result or --failed"),
        ([3, "--from", "tune.yaml"], 2, "Give no id or result"),
    ],
)
def test_a_mistaken_tell_is_explained_and_records_nothing(cli, words, status, message):
    cli("ask")
    assert message in cli("tell", *words, status=status).err
    assert history() == {}


def test_another_result_is_refused_until_the_first_is_retracted(cli):
    cli("ask")
    cli("tell", 3, 31)
    cli("tell", 3, "31.0")
    refusal = cli("tell", 3, 0.31, status=1).err
    assert "(value=31.0), so this one (value=0.31) is refused" in refusal
    assert refusal.endswith("sso-tune retract tune.yaml 3\n")
    assert history()[3].value == 31
    cli("retract", 3)
    assert 3 in [one["id"] for one in cli("show", "--pending", "--format", "json").objects]
    cli("tell", 3, 0.31)
    cli("tell", 3, 0.31)
    assert [(c.id, c.value) for c in history().values()] == [(3, 0.31)]
    assert "No trial with the id 10 is open" in cli("tell", 10, 1, status=1).err
    assert "4 has no result to retract" in cli("retract", 4, status=1).err


def test_show_gives_the_summary_or_lists_trials(cli):
    cli("ask", "-n", 3)
    assert "no best trial yet" in cli("show", "--best", status=1).err
    cli("tell", 2, "inf")
    cli("tell", 1, 0.5)
    summary = cli("show")
    assert "Best: 0.5, in trial 1" in summary.out
    assert "Still open: 1 trial" in summary.err
    listed = cli("show", "--all", "--format", "json").objects
    assert [(one["id"], one["state"], one["value"]) for one in listed] == [
        (0, "pending", None),
        (1, "complete", 0.5),
        (2, "complete", "inf"),
    ]
    header, row = (line.split() for line in cli("show", "--best").out.splitlines())
    assert header == ["id", "state", "x", "optimizer", "momentum", "value"]
    assert (row[0], row[-1]) == ("1", "0.5")


def test_the_best_of_several_objectives_is_the_front(cli):
    describe("direction: {error: minimize, mb: minimize}")
    cli("ask")
    for id_, (error, mb) in enumerate([(1, 3), (3, 1), (4, 4)]):
        cli("tell", id_, f"error={error}", f"mb={mb}")
    assert "has no name" in cli("tell", 4, 1, 2, status=1).err
    front = cli("show", "--best", "--format", "json").objects
    assert [one["metrics"] for one in front] == [{"error": 1, "mb": 3}, {"error": 3, "mb": 1}]


def test_neither_show_nor_tell_begins_a_run(cli):
    assert "No trial has finished yet" in cli("show").out
    assert "Begin with: sso-tune ask tune.yaml" in cli("tell", 0, 1, status=1).err
    assert [path.name for path in Path().iterdir()] == ["tune.yaml"]


@pytest.mark.parametrize("name", ["sso_tune", "new", "plain"])
def test_show_writes_nothing_to_a_storage_that_exists(cli, name):
    cli("ask")
    optuna.create_study(study_name="plain", storage="sqlite:///tune.db").ask()
    describe(f"study_name: {name}")
    before = Path("tune.db").read_bytes()
    for options in [], ["--all"], ["--pending"]:
        cli("show", *options)
    assert Path("tune.db").read_bytes() == before


@pytest.mark.slow
def test_the_summary_advises_a_wider_range_in_the_words_of_the_file(cli):
    # The trials are fixed, because the advice misses a few searches and a seed's search differs
    # between versions of NumPy.
    tuner = Tuner.from_file("tune.yaml")
    for half_steps in range(-10, 11):
        tuner.enqueue({"x": half_steps / 2, "optimizer": "adam"})
    tuner.optimize(lambda p: (p["x"] - 8) ** 2, n_trials=21)
    advice = cli("show").out
    assert "try high: 15" in advice
    assert "Widen the ranges in tune.yaml, and resume" in advice
    Path("tune.yaml").write_text(SPACE.replace("high: 5", "high: 15"))
    assert max(one["params"]["x"] for one in cli("ask").objects) > 5


def test_a_mistake_in_the_file_ends_in_one_line_and_no_traceback():
    Path("tune.yaml").write_text(SPACE.replace("high: 5", "hihg: 5"))
    done = subprocess.run([*MODULE, "ask", "tune.yaml"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr == (
        "Error: tune.yaml: space.x: the key 'hihg', with the value 5, is unknown. "
        "Use low, high, type, log, step, when. Did you mean 'high'?\n"
    )


@pytest.mark.slow
def test_the_installed_command_runs():
    command = [Path(sys.executable).with_name("sso-tune"), "ask", "tune.yaml", "-n", "1"]
    assert json.loads(subprocess.check_output(command))["id"] == 0


@pytest.mark.slow
def test_a_tell_loads_neither_the_search_nor_the_other_trials(cli):
    cli("ask")
    code = """
        import sys, optuna
        from sso_tune._cli.commands import commands
        optuna.storages.RDBStorage._get_trials = None
        commands(["tell", "tune.yaml", "4", "0.5"], standalone_mode=False)
        print(sorted({"joblib", "pandas", "scipy", "sklearn"} & sys.modules.keys()))
    """
    assert run_python(code) == "[]"
    assert history()[4].value == 0.5


def test_results_keep_their_order_when_they_are_told_without_a_read(cli):
    tuner = Tuner.from_file("tune.yaml")
    tuner.cancel(tuner.ask()[7:])
    for id_ in (5, 1, 3):
        cli("tell", id_, id_)
        tuner.tell(id_ - 1, 0)
    assert list(history()) == [5, 4, 1, 0, 3, 2]


@pytest.mark.slow
@pytest.mark.parametrize("storage", ["tune.db", "tune.journal"])
def test_processes_that_ask_and_tell_at_once_lose_nothing_and_agree_on_one_result(storage):
    describe(f"storage: {storage}")

    def at_once(commands):
        started = [subprocess.Popen([*MODULE, *c], stdout=subprocess.PIPE) for c in commands]
        return [(process.communicate()[0], process.returncode) for process in started]

    asked = [json.loads(out) for out, _ in at_once([["ask", "tune.yaml", "-n", "1"]] * 4)]
    assert sorted(one["id"] for one in asked) == [0, 1, 2, 3]
    assert len({one["params"]["x"] for one in asked}) == 4
    told = [("0", "5"), ("0", "5"), ("1", "6"), ("1", "7"), ("2", "8")]
    statuses = [status for _, status in at_once([["tell", "tune.yaml", *pair] for pair in told])]
    assert statuses in ([0, 0, 0, 1, 0], [0, 0, 1, 0, 0])
    assert {id_: c.value for id_, c in history().items()} == {0: 5, 1: 6 + statuses[2], 2: 8}
