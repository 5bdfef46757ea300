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


def test_our_own_export_and_a_result_corrected_by_hand_add_nothing(tell, cli):
    tell("0,43,water,1.5\n1,60,ethanol,2\n1,60,ethanol,3\n", "--as-done")
    export = cli("show", "--all", "--format", "csv").out
    assert "Recorded 0 results" in tell(export, "--as-done", header="")
    cli("retract", 2)
    cli("tell", 2, 1.6)
    assert "Recorded 0 results" in tell("0,43,water,1.6\n", "--as-done")


@pytest.mark.filterwarnings("default")
def test_an_edited_row_is_reported_with_its_new_id_and_a_missing_column_too(tell):
    said = tell("0,43,1.5\n", "--as-done", header="id,degrees,value\n")
    assert "Line 2 is stored as the new trial 2" in said
    assert "no column for solvent" in said


def test_a_choice_called_mean_is_no_total_and_an_ambiguous_setting_is_refused(cli):
    Path("tune.yaml").write_text("space: {fill: [mean, median, 0], ml: {low: 0, high: 5000}}")
    for text in ("fill;ml;value\nmean;1,125;5\n", "fill\tml\tvalue\n0\t1.250\t61,5\n"):
        Path("sheet.csv").write_text(text)
        assert "two numbers" in cli("tell", "--from", "sheet.csv", "--as-done", status=1).err
    Path("sheet.csv").write_text("fill,ml,value\nmean,1.125,5\n0,2,6\nmedian,3,1\n")
    cli("tell", "--from", "sheet.csv", "--as-done")
    settings = [tuple(one.params.values()) for one in Tuner.from_file("tune.yaml").history]
    assert settings == [("mean", 1.125), (0, 2), ("median", 3)]
    Path("sheet.csv").write_text("id,value\n0,5\n1,6\nMean,5.5\n")
    assert "2 known already" in cli("tell", "--from", "sheet.csv").err


def test_a_value_between_whole_steps_reaches_the_program_as_it_is(tell, cli):
    tell(",42.5,water,1\n", "--as-done")
    ran = cli("run", "--trials", 0, "--accept-changes", "--", "echo", "{args}")
    assert "--degrees=42.5" in ran.out


def test_the_cause_is_named_beside_a_value_between_steps(tell):
    assert "watre" in tell("0,43,watre,1\n", "--as-done", status=1)


def test_a_sheet_may_grow_after_its_rows_have_left_the_space(tell):
    rows = "0,43,water,1.5\n,25,water,7\n"
    tell(rows, "--as-done")
    Path("tune.yaml").write_text(FILE.replace("[water, ethanol]", "[ethanol]"))
    assert "Recorded 1 result (2 known" in tell(rows + ",30,ethanol,3\n", "--as-done")
    assert "line 4: Parameter 'solvent'" in tell(rows + ",30,water,3\n", "--as-done", status=1)


def test_an_ask_outside_the_space_may_have_been_done_with_other_numbers(tell):
    Path("tune.yaml").write_text(FILE.replace("[water, ethanol]", "[ethanol]"))
    assert "line 2" in tell("0,430,water,1.5\n", "--as-done", status=1)
    tell("0,43,water,1.5\n", "--as-done")
    assert stored() == [(43, "water", 1.5)]


def test_an_unlisted_choice_is_not_taken_for_a_row_of_means(tell):
    rows, header = "water,20,1\nmean,40,3\n", "solvent,degrees,value\n"
    assert "line 3" in tell(rows, "--as-done", header=header, status=1)


def test_an_average_below_named_samples_is_no_experiment(tell):
    rows = "A,20,water,1\nB,40,water,3\nAverage,30,water,2\n"
    tell(rows, "--as-done", header="sample,degrees,solvent,value\n")
    assert stored() == [(20, "water", 1), (40, "water", 3)]


def test_a_baseline_that_was_not_done_is_not_replaced_by_the_next_entry(tell, cli):
    tell("0,41,water,5\n1,60,ethanol,2\n", "--as-done")
    assert "baseline" not in cli("show").out
    assert Tuner.from_file("tune.yaml").confirm(lambda params: params["degrees"]).baseline == 40


def test_the_baseline_counts_by_its_mean_and_never_beats_itself(tell, cli):
    tell("0,40,water,6\n,40,water,4\n", "--as-done")
    assert "It is the baseline" in cli("show").out
    tell("1,60,ethanol,2\n", "--as-done")
    assert "3 better than the baseline (5)" in cli("show").out


def test_the_summary_says_that_a_replicate_broke_a_limit(tell, cli):
    Path("tune.yaml").write_text(f"{FILE}storage: other.db\nlimits: {{purity: [95, null]}}")
    rows = "60,water,10,96\n60,water,9,94\n60,water,11,96\n30,water,60,99\n30,water,61,99\n"
    tell(rows, "--as-done", header="degrees,solvent,value,purity\n")
    assert "were beyond the limits in another trial" in " ".join(cli("show").out.split())
