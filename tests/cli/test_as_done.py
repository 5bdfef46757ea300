"""A sheet is stored as it was really done, and trials that were not done are cancelled."""

from pathlib import Path

import pytest

from sso_tune import Tuner

FILE = """
space:
  degrees: {low: 20, high: 80, step: 10}
  solvent: [water, ethanol]
initial_params: [{degrees: 40, solvent: water}, {degrees: 60, solvent: ethanol}]
"""
HEADER = "id,degrees,solvent,value\n"


@pytest.fixture
def tell(cli):
    Path("tune.yaml").write_text(FILE)
    cli("ask", "-n", 2)

    def run(rows, *flags, header=HEADER, status=0):
        Path("sheet.csv").write_text(header + rows)
        return cli("tell", "--from", "sheet.csv", *flags, status=status).err

    return run


def stored():
    history = Tuner.from_file("tune.yaml").history
    return sorted((*one.params.values(), one.value) for one in history)


def test_edits_replicates_and_earlier_experiments_are_stored_once(tell, cli):
    rows = "0,43,water,1.5\n1,60,ethanol,2\n1,60,ethanol,2\n,25,water,7\n,25,water,7\n"
    assert "Recorded 5 results" in tell(rows, "--as-done")
    expected = [(25, "water", 7)] * 2 + [(43, "water", 1.5)] + [(60, "ethanol", 2)] * 2
    assert stored() == expected
    assert not cli("show", "--pending", "--format", "json").objects
    assert "Recorded 0 results (5 known" in tell(rows, "--as-done")
    assert "Recorded 1 result (5 known" in tell(rows + ",25,water,7\n", "--as-done")
    assert stored() == [(25, "water", 7), *expected]


def test_without_the_flag_an_edited_row_is_refused(tell):
    assert "--as-done" in tell("0,43,water,1.5\n1,60,ethanol,2\n", status=1)
    assert "--as-done" in tell(",43,water,1.5\n", status=1)
    assert stored() == []


def test_a_sheet_of_earlier_experiments_needs_no_ids(tell):
    tell("ethanol;2,5;43,5\n", "--as-done", header="Solvent;Value;Degrees\n")
    assert stored() == [(43.5, "ethanol", 2.5)]


def test_a_corrected_row_is_not_taken_for_another_experiment(tell, cli):
    tell("0,43,water,1.5\n", "--as-done")
    advice = tell("0,43,water,1.6\n", "--as-done", status=1)
    assert "retract FILE 2 && sso-tune cancel FILE 2" in advice
    cli("retract", 2)
    cli("cancel", 2)
    tell("0,43,water,1.6\n", "--as-done")
    assert stored() == [(43, "water", 1.6)]
    assert [one["id"] for one in cli("show", "--pending", "--format", "json").objects] == [1]


@pytest.mark.parametrize("row", [",warm,water,1", ",40,,1", ",40,watre,1"])
def test_one_bad_row_keeps_the_whole_sheet_out(tell, row):
    assert "line 3" in tell(f"0,40,water,1\n{row}\n", "--as-done", status=1)
    assert stored() == []


def test_cancelling(tell, cli):
    cli("tell", 0, 1.5)
    assert "nothing was cancelled" in cli("cancel", 0, 1, status=1).err
    assert "Cancelled 1 trial" in cli("cancel", 1).err
    assert "Cancelled 0 trials" in cli("cancel", 1).err
    assert not cli("show", "--pending", "--format", "json").objects
    assert stored() == [(40, "water", 1.5)]
