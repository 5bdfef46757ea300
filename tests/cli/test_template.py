import shlex

import pytest

from sso_tune import Float, When
from sso_tune._cli.template import CommandTemplate
from sso_tune._space.space import Space

SPACE = Space(
    {"name": ["a b; $(c) {id}", "d"], "beta": When(Float(0, 1), name="d"), "flag": [True]}
)
WITH, WITHOUT = {"name": "d", "beta": 1e-5, "flag": True}, {"name": "a b; $(c) {id}", "flag": True}

pytestmark = pytest.mark.filterwarnings("ignore:The command does not use")


def fill(command, params, space=SPACE):
    return CommandTemplate(["echo", *shlex.split(command)], space).fill(params, 17, 2)[1:]


def test_a_value_is_one_argument_and_stays_text():
    assert fill("--name {name} out/{id}-{worker}", WITHOUT) == [
        "--name",
        "a b; $(c) {id}",
        "out/17-2",
    ]


def test_args_stands_for_every_active_parameter():
    assert fill("{args} end", WITH) == ["--name=d", "--beta=1e-05", "--flag=true", "end"]
    assert fill("{args}", WITHOUT) == ["--name=a b; $(c) {id}", "--flag=true"]


def test_an_argument_that_names_an_inactive_parameter_is_left_out():
    assert fill("-v --beta={beta} x b={beta}", WITH) == ["-v", "--beta=1e-05", "x", "b=1e-05"]
    assert fill("-v --beta={beta} x b={beta}", WITHOUT) == ["-v", "x"]


def test_braces_around_anything_else_stay():
    command = """'{"a": {"b": {flag}}}' '{print $1}' {} '${HOME}' {{name}} {{other}} {1,2}"""
    expected = ['{"a": {"b": true}}', "{print $1}", "{}", "${HOME}", "{name}", "{other}", "{1,2}"]
    assert fill(command, WITH) == expected


def test_a_parameter_goes_before_a_placeholder_of_ours():
    assert fill("{id} {args}", {"id": 5, "args": 6}, Space({"id": [5], "args": [6]})) == ["5", "6"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("echo --beta {beta}", "--beta would have no value.*'--beta={beta}'"),
        ("echo -c 'train {name} {beta}'", "-c would have no value"),
        ("echo {nmae}", "has {nmae}, which is none of {name}.*Did you mean 'name'.*{{nmae}}"),
        ("echo {beta:.3f}", "has {beta:.3f}"),
        ("echo --with={args}", "an argument of its own"),
        ("{beta} x", "is missing where beta does not apply"),
        ("'echo 1' {args}", "'echo 1' was not found.*without a shell"),
    ],
)
def test_a_command_that_cannot_work_is_refused(command, message):
    with pytest.raises(ValueError, match=message):
        CommandTemplate(shlex.split(command), SPACE)


def test_a_flag_may_not_dangle_in_any_dict_of_the_space():
    with pytest.raises(ValueError, match="--b would have no value"):
        CommandTemplate(["echo", "--b", "{b}"], Space([{"a": [1]}, {"a": [2], "b": [1, 2]}]))


def test_a_searched_parameter_that_the_program_never_gets_is_warned_of():
    with pytest.warns(UserWarning, match="does not use beta, so"):
        CommandTemplate(["echo", "{name}"], SPACE)
