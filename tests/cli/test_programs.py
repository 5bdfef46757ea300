"""A program that nobody modified: its switches, its config file and its way of giving a result."""

import json
import re
import shlex
import sys
from pathlib import Path

import pytest
import yaml

from sso_tune import Tuner
from tests.cli.conftest import MODULE

X = "space: {x: {low: 1, high: 4, type: int}}\nseed: 0\n"


def describe(script, more="", *, space=X, arguments=("{x}",)):
    """Write a run's file whose command is a shell script, which gets its arguments from $0 on."""
    command = json.dumps(["sh", "-c", script, *arguments])
    Path("tune.yaml").write_text(f"{space}command: {command}\n{more}")


def values_by_x():
    return {one.params["x"]: one.value for one in Tuner.from_file("tune.yaml").history}


def test_the_files_command_runs_in_the_files_folder(cli, monkeypatch, tmp_path):
    Path("factor").write_text("10")
    describe("echo value: $(( $0 * $(cat factor) ))")
    cli("run", "--trials", 2)
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    cli("run", "--trials", 4, file="../tune.yaml")
    monkeypatch.chdir(tmp_path)
    assert values_by_x() == {1: 10, 2: 20, 3: 30, 4: 40}


def test_a_list_becomes_that_many_arguments(cli):
    space = "space: {x: [[], [--fast], [two words, 3]]}\n"
    describe('echo "$@" >> seen; echo value: $#', space=space, arguments=["-", "{*x}"])
    cli("run")
    assert sorted(Path("seen").read_text().splitlines()) == ["", "--fast", "two words 3"]
    assert all(one.value == len(one.params["x"]) for one in Tuner.from_file("tune.yaml").history)


@pytest.mark.parametrize(
    ("script", "more"),
    [
        ("echo value: 9; echo value: $0 >&2", "result: {from: stderr}"),
        ("echo CPU time : $0 s; echo value: 9", r"result: {pattern: 'CPU time +: (\S+)'}"),
        ("echo value: 9; echo value: $0; echo value: 8", "result: {take: best}"),
        ("echo L 9; echo L $0; echo L 8", r"result: {pattern: 'L (\d+)', take: best}"),
        ("echo value: 9; printf 'value: %s' $0 > out", "result: {from: out}"),
        ("""printf '{\\n "value": %s\\n}' $0 > out.json""", "result: {from: out.json}"),
        ("echo train value: 0; echo train value: 0; echo val value: $0", "result: {take: best}"),
        ("echo [{value: 9}, {value: $0}, {value: 8}]", "result: {take: best}"),
        (r"printf '\r1/9 value: 0\r9/9 value: %s\nvalue: 9' $0", "result: {take: best}"),
        ("echo epoch 1 value: 9; echo 'Saved (value='$0')'; echo value: 8", "result: {take: best}"),
        ("echo [val] value: 9; echo [val] value: $0; echo value: 8", "result: {take: best}"),
        (r"printf 'value: 0\033[A\nvalue: %s\nvalue: 9' $0", "result: {take: best}"),
        ("echo value: $0; exit 20", "exit_codes: [10, 20]"),
    ],
)
def test_each_way_of_giving_a_result(cli, script, more):
    describe(script, more)
    cli("run")
    assert values_by_x() == {1: 1, 2: 2, 3: 3, 4: 4}


@pytest.mark.parametrize(
    "script",
    [
        "echo [train] value: 0; echo [val] value: $0",
        "echo [train] epoch 1 value: 0; echo [val] epoch 1 value: $0",
        "echo epoch 1, train: value=0, val: value=$0",
        """echo '{"of": "train", "value": 0}'; echo '{"of": "val", "value": '$0'}'""",
    ],
)
def test_the_best_value_is_never_taken_from_two_series(cli, script):
    describe(script, "result: {take: best}")
    assert "both for train and for val" in cli("run", status=1).err
    assert not Tuner.from_file("tune.yaml").history


@pytest.mark.parametrize("redraw", [r"\r", r"\033[A\n"])
def test_the_best_value_is_never_a_running_value_of_a_bar(cli, redraw):
    describe(f"printf 'value: 0{redraw}value: %s{redraw}' $0", "result: {take: best}")
    assert "only in a progress bar" in cli("run").err
    assert values_by_x() == {1: 1, 2: 2, 3: 3, 4: 4}


def test_the_best_value_follows_the_direction(cli):
    describe("echo value: 0; echo value: $0; echo value: -1", "result: {take: best}\n")
    Path("tune.yaml").write_text(Path("tune.yaml").read_text() + "direction: maximize")
    cli("run")
    assert values_by_x() == {1: 1, 2: 2, 3: 3, 4: 4}


def test_named_groups_give_several_results(cli):
    more = "direction: {a: minimize, b: maximize}\nresult: {pattern: '(?P<b>\\d+)/(?P<a>\\d+)'}"
    describe("echo 7/$0", more)
    cli("run", "--trials", 2)
    for one in Tuner.from_file("tune.yaml").history:
        assert one.metrics == {"a": one.params["x"], "b": 7}


def test_the_clock_needs_no_output(cli):
    describe("sleep 0.0$0", "result: {from: clock}")
    cli("run")
    assert all(seconds >= x / 100 for x, seconds in values_by_x().items())


def test_a_file_that_an_earlier_trial_left_is_never_read(cli):
    describe("[ $0 = 3 ] || echo value: $0 >> out", "result: {from: out, take: best}")
    Path("out").write_text("value: 0\n")
    assert "left no readable out" in cli("run").err
    assert {x: v for x, v in values_by_x().items() if v == v and v} == {1: 1, 2: 2, 4: 4}
    cli("retract", 0)
    cli("run")
    assert Path("tune.logs/0.earlier").read_text() == "value: 0\n"


def test_two_commands_never_share_a_result_file(cli):
    second = shlex.join([*MODULE, "run", "tune.yaml"])
    script = f"mkdir once && {second} 2> refusal; echo value: $0 > out0"
    describe(script, "result: {from: 'out{worker}'}")
    cli("run", "--trials", 1)
    assert "Another command of this run" in Path("refusal").read_text()


def test_among_several_results_the_clock_gives_the_seconds(cli):
    more = "direction: {accuracy: maximize}\nlimits: {seconds: [null, 99]}\nresult: {from: clock}"
    describe("echo accuracy: $0", more)
    cli("run")
    assert values_by_x() == {1: 1, 2: 2, 3: 3, 4: 4}


def test_the_words_of_a_command_arrive_as_they_were_written(cli):
    command = "[sh, -c, 'echo $@ > seen; echo value: 1', {x}, 007, 0x1F, 1.10, true]"
    Path("tune.yaml").write_text(f"{X}command: {command}")
    cli("run", "--trials", 1)
    assert Path("seen").read_text() == "007 0x1F 1.10 true\n"


def test_a_config_goes_together_with_arguments_and_gets_whole_steps_as_integers(cli):
    Path("base.yaml").write_text("batch: 8\nlabel: !!str 1e3\n")
    space = "space: {batch: {low: 16, high: 32, step: 16}, x: [1, 2]}\n"
    describe(KEEP, "config: base.yaml", space=space, arguments=["{config}", "{x}"])
    cli("run")
    assert re.fullmatch(r'batch: (16|32)\nlabel: "1e3"\n', Path("seen-1").read_text())


def test_a_pattern_that_never_matches_is_reported_with_the_lines_seen(cli):
    describe("echo took $0 seconds", r"result: {pattern: 'time (\S+)'}")
    error = cli("run", status=1).err
    assert r"no line matched the pattern time (\S+)" in error
    assert "    took " in error
    assert not Tuner.from_file("tune.yaml").history


def test_a_result_on_the_other_stream_is_pointed_out(cli):
    describe("echo value: $0 >&2")
    assert "result: {from: stderr}" in cli("run", status=1).err


def test_a_changed_way_of_reading_needs_consent(cli):
    describe("echo value: $0; echo value: 9")
    cli("run", "--trials", 1)
    describe("echo value: $0; echo value: 9", "result: {take: best}")
    assert "take=best" in cli("run", "--trials", 2, status=1).err
    cli("run", "--trials", 2, "--accept-changes")


def test_further_values_of_a_json_result_are_metrics_and_a_line_shows_the_settings(cli):
    describe("""echo '{"value": '$0', "epochs": 7}'""")
    line = next(one for one in cli("run", "--trials", 1).err.splitlines() if "Trial 0" in one)
    [trial] = cli("show", "--format", "json").objects
    assert trial["metrics"]["epochs"] == 7
    assert line.endswith(f" s] x={trial['params']['x']}")


BASE = """\
name: "007"
flag: yes
optim: {lr: 1e-3, kind: sgd}
layers: [8, 8]
"""
WITH_BASE = "\ncommand: echo {config}\nconfig: base.yaml"
NESTED = "space: {optim.lr: [1.0e-05, 0.5], optim.kind: ['no'], layers.1: [3]}\n"
KEEP = 'cp "$0" seen-$1; echo value: 1'


@pytest.mark.parametrize("suffix", ["yaml", "json"])
def test_a_config_is_a_copy_of_the_base_with_the_trials_values(cli, suffix):
    base = BASE if suffix == "yaml" else json.dumps(yaml.safe_load(BASE))
    Path(f"base.{suffix}").write_text(base)
    describe(KEEP, f"config: base.{suffix}", space=NESTED, arguments=["{config}", "{id}"])
    cli("run")
    load = yaml.safe_load if suffix == "yaml" else json.loads
    for one in Tuner.from_file("tune.yaml").history:
        changed = {"optim": {"lr": one.params["optim.lr"], "kind": "no"}, "layers": [8, 3]}
        assert load(Path(f"seen-{one.id}").read_text()) == load(base) | changed
    assert Path(f"base.{suffix}").read_text() == base


def test_without_a_base_the_config_is_json(cli):
    read = "import json, sys; print('value:', json.load(open(sys.argv[1])).get('x'))"
    Path("tune.yaml").write_text(X)
    cli("run", "--", sys.executable, "-c", read, "{config}")
    assert values_by_x() == {1: 1, 2: 2, 3: 3, 4: 4}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (X, "has no command"),
        (X + "command: [echo, '{x}', [a]]", "Put it in quotes"),
        (X + "command: echo {x}\nresult: {from: clock}\ndirection: maximize", "is maximized"),
        (X + "command: echo {x}\nresult: {from: clock}\nlimits: {s: [0, 1]}", "that one seconds"),
        (X + "command: echo {x} {instance}\ninstances: [base.yaml, bas.yaml]", "matches no file"),
        ("space: {again.lr: [1]}" + WITH_BASE, "only as an alias of 'optim.lr'"),
        ("space: {optim: [1], optim.lr: [1]}" + WITH_BASE, "Tune only one"),
        (X + "command: [echo, '-{*x}']", "an argument of its own"),
        (X + "command: [echo, '{config}']\nconfig: base.yaml", "has no entry 'x'"),
        (X + "command: [echo, '{config}']\nconfig: none.yaml", "cannot be read"),
        (NESTED + "command: [echo, '{args}']\nconfig: base.yaml", "never passes it on"),
        (X + "command: echo {x}\nresult: {pattern: 'a(b'}", "no regular expression"),
        (X + "command: echo {x}\nresult: {pattern: 'loss'}", "needs one group"),
        (X + "command: echo {x}\nresult: {from: sterr}", "Write stderr"),
        (X + "command: echo {x}\nresult: {from: clock, take: best}", "take: best needs"),
        (X + "command: echo {x}\nresult: {from: out}", "at once"),
        (X + "command: echo {x}\nexit_codes: ok", "exit_codes must list"),
        ("parameters: {x: {min: 0, max: 1}}", "for parameters, write space"),
        ("space: {x: {min: 0, max: 1}}", "for min, write low; for max, write high"),
    ],
)
def test_a_file_that_cannot_work_is_refused_and_leaves_no_study(cli, text, message):
    Path("base.yaml").write_text(BASE.replace("optim:", "optim: &optim") + "again: *optim")
    Path("tune.yaml").write_text(text)
    assert message in cli("run", "--jobs", 2, status=1).err
    assert not Path("tune.db").exists()
