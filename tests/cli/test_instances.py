import pickle
from pathlib import Path

import pytest

from sso_tune import Tuner
from sso_tune._tuner.file_instances import find_instances

FILE = "space: {x: {low: 1, high: 9, type: int}}\nseed: 0\ninitial_params: {x: 9}\n"
# The result is x times the number that the instance's file holds.
SOLVE = ["--", "sh", "-c", 'echo value: $(( $0 * $(cat "$1") ))', "{x}", "{instance}"]


@pytest.fixture(autouse=True)
def _instances(_in_a_folder_with_a_run):
    for folder, sizes in (("train", [1, 2, 3, 10]), ("new set", [4, 5, 6, 7])):
        Path(folder).mkdir()
        for size in sizes:
            Path(folder, f"{size}.txt").write_text(str(size))
    Path("tune.yaml").write_text(FILE + "instances: train/*.txt")


def test_a_run_races_its_instances_and_is_confirmed_on_others(cli):
    ran = cli("run", "--trials", 9, *SOLVE)
    assert "Best: 4, in trial" in ran.out
    assert "32 better than the baseline (36)" in ran.out
    assert "was behind after" in ran.err
    # A shell may have expanded the pattern, or not.
    for words in (["new set/*.txt"], sorted(Path("new set").iterdir())):
        report = cli("confirm", "--instances", *words, *SOLVE).out
        assert "averaged 5.5 and the baseline 49.5" in report
        assert "None of the instances was tuned on" in report
    assert "on all of the instances" in cli("confirm", "--instances", "./train/*", *SOLVE).out
    assert "Confirmation: " in cli("show").out


def test_python_goes_on_with_the_files_instances_from_another_folder(cli, monkeypatch):
    cli("run", "--trials", 2, *SOLVE)
    monkeypatch.chdir("train")
    tuner = Tuner.from_file("../tune.yaml")
    tuner.optimize(lambda params, path: params["x"] * int(Path(path).read_text()), 7)
    assert (len(tuner.history), tuner.best.value) == (9, 4)


def test_initial_params_are_asked_for_first_and_once(cli):
    assert cli("ask", "-n", 1).objects[0]["params"] == {"x": 9}
    assert {"x": 9} not in [one["params"] for one in cli("ask", "-n", 9).objects]


@pytest.mark.parametrize(
    ("more", "command", "message"),
    [
        ("instances: none/*.txt", SOLVE, "matches no file"),
        ("instances: [1, 2]", SOLVE[:-1], "Add {instance}"),
        ("", SOLVE, "has no instances"),
        ("instances: [1, 2]", ["--prune", *SOLVE], "raced instead"),
    ],
)
def test_a_run_that_cannot_work_is_refused_and_leaves_no_study(cli, more, command, message):
    Path("tune.yaml").write_text(FILE + more)
    assert message in cli("run", *command, status=1).err
    assert not Path("tune.db").exists()


def test_a_new_file_among_the_instances_is_refused(cli):
    cli("run", "--trials", 1, *SOLVE)
    Path("train/8.txt").write_text("8")
    assert "1 new, such as 'train/8.txt'" in cli("run", "--trials", 2, *SOLVE, status=1).err


def test_a_range_may_be_narrowed_past_the_baseline(cli):
    cli("run", "--trials", 3, *SOLVE)
    Path("tune.yaml").write_text(Path("tune.yaml").read_text().replace("high: 9", "high: 5"))
    cli("run", "--trials", 5, *SOLVE)
    assert "the baseline 36" in cli("confirm", *SOLVE).out
    Path("tune.yaml").write_text(Path("tune.yaml").read_text().replace("{x: 9}", "{x: '2*5'}"))
    assert "the baseline 40" in cli("confirm", *SOLVE).out


def test_seeds_on_the_command_line_are_those_of_the_file_and_a_file_counts_once(cli):
    Path("tune.yaml").write_text(FILE + "instances: [1, 2]")
    echo = ["--", "echo", "value: {x}", "{instance}"]
    cli("run", "--trials", 2, *echo)
    assert "on all of the instances" in cli("confirm", "--instances", 1, 2, *echo).out
    assert "In 4 fresh pairs" in cli("confirm", "--instances", "train/*", "train/1*", *echo).out


def test_another_command_never_finishes_the_instances_of_a_trial(cli):
    stops = "mkdir once || { kill $PPID; sleep 60; }; echo value: $0"
    cli("run", "--trials", 1, "--", "sh", "-c", stops, "{x}", "{instance}", status=143)
    assert "--accept-changes" in cli("run", "--trials", 1, *SOLVE, status=1).err


def test_the_shell_and_python_take_the_same_edited_baseline(cli):
    cli("run", "--trials", 9, *SOLVE)
    Path("tune.yaml").write_text(Path("tune.yaml").read_text().replace("{x: 9}", "{x: 1}"))
    assert "It is the baseline" in cli("show").out
    tuner = pickle.loads(pickle.dumps(Tuner.from_file("tune.yaml")))
    assert tuner.confirm(lambda params, _: params["x"]).baseline == 1


def test_a_partial_baseline_keeps_what_the_search_chose_for_it(cli):
    text = "space: {x: {low: 1, high: 9}, k: [1, 2]}\ninitial_params: [{k: 1}, {k: 1, x: 5}]"
    Path("tune.yaml").write_text(text)
    tuner = Tuner.from_file("tune.yaml")
    first, *others = tuner.ask(2)
    tuner.tell([*others, first], [1, 2])
    tuner.observe({"x": 1, "k": 2}, 0)
    for choices in ("[1, 2]", "[2]"):
        Path("tune.yaml").write_text(text.replace("[1, 2]", choices))
        check = Tuner.from_file("tune.yaml").confirm(lambda params: params["x"])
        assert check.baseline == pytest.approx(first.params["x"])


def test_instances_are_found_from_a_folder_that_is_a_link(monkeypatch):
    Path("far/away").mkdir(parents=True)
    Path("link").symlink_to("far/away")
    [found] = find_instances("train/1.txt", "link/t.yaml", folder=Path(), workplace=Path("link"))
    monkeypatch.chdir("link")
    assert Path(found.value).read_text() == "1"
