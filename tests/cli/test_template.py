import argparse
import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sso_tune import Float, When
from sso_tune._cli.template import CommandTemplate
from sso_tune._space.space import Space

SPACE = Space(
    {"name": ["a b; $(c) {id}", "d"], "beta": When(Float(0, 1), name="d"), "flag": [True]}
)
WITH, WITHOUT = {"name": "d", "beta": 1e-5, "flag": True}, {"name": "a b; $(c) {id}", "flag": True}


def fill(command, params, space=SPACE):
    """Return the arguments that ``command`` becomes, in a command that passes on everything."""
    everything = CommandTemplate(["echo", "{args}"], space).fill(params, 17, 2)
    template = CommandTemplate(["echo", "{args}", *shlex.split(command)], space)
    return template.fill(params, 17, 2)[len(everything) :]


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
        ("echo {name}", "does not use beta, so the program is never told"),
        ("echo {name} --amp b={beta}", "unclear whether --amp should be too"),
        ("echo 'train {name} {beta}'", "{name} shares an argument with {beta}"),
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


def test_an_option_is_left_out_with_its_value():
    assert fill("-beta {beta} -v --set=b={beta}", WITHOUT) == ["-v"]
    assert fill("-beta {beta} -v", WITH) == ["-beta", "1e-05", "-v"]
    space = Space([{"a": [1]}, {"a": [2], "b": [1, 2]}])
    assert fill("--b {b} --a {a}", {"a": 1}, space) == ["--a", "1"]


def test_parameters_may_share_an_argument_where_each_still_arrives():
    template = CommandTemplate(["echo", "{name}", "--out={name}-{beta}"], SPACE)
    assert template.fill(WITH, 0, 0) == ["echo", "d", "--out=d-1e-05"]


@given(st.floats(allow_nan=False, allow_infinity=False), st.integers(-(10**6), 10**6))
def test_argparse_reads_every_number_back(real, n_steps):
    space = Space({"real": Float(-1, 1), "whole": Float(-32e6, 32e6, step=32)})
    parser = argparse.ArgumentParser(exit_on_error=False)
    parser.add_argument("--real", type=float)
    parser.add_argument("--whole", type=int)
    params = {"real": real, "whole": 32.0 * n_steps}
    assert vars(parser.parse_args(fill("--real {real} --whole {whole}", params, space))) == params
