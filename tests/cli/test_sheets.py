import csv
import io
import json
from pathlib import Path

import pytest

from sso_tune import Tuner
from tests.cli.conftest import describe


def asked_rows(cli, count=3):
    return list(csv.reader(io.StringIO(cli("ask", "-n", count, "--format", "csv").out)))


def filled(rows, *results):
    return [rows[0], *([*row[:-1], result] for row, result in zip(rows[1:], results, strict=True))]


def save(rows, delimiter=",", encoding="utf-8"):
    with open("sheet.csv", "w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)


def tell(cli, status=0):
    return cli("tell", "--from", "sheet.csv", status=status).err


def values():
    return {candidate.id: candidate.value for candidate in Tuner.from_file("tune.yaml").history}


def test_a_sheet_is_filled_in_over_days(cli):
    rows = asked_rows(cli)
    assert rows[0] == ["id", "x", "optimizer", "momentum", "value"]
    save(filled(rows, "0.31", "", ""))
    assert "Recorded 1 result (0 known already, 2 rows without a result)" in tell(cli)
    assert cli("show", "--pending", "--format", "csv").out.splitlines()[1:] == [
        ",".join(row) for row in rows[2:]
    ]
    save(filled(rows, "0.31", "Failed", "-2E-3"))
    assert "Recorded 2 results (1 known already" in tell(cli)
    assert values() == {0: 0.31, 1: None, 2: -0.002}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), ("\t", ","), (",", ",")])
def test_a_sheet_is_read_as_a_spreadsheet_saves_it(cli, delimiter, mark, encoding):
    header, *rows = filled(asked_rows(cli), "1.250", "2.5", "3")
    for row in rows:
        row[1] = f"{float(row[1]):.2E}"
    rows = [[*(cell.replace(".", mark) for cell in row), "a note"][::-1] for row in rows[::-1]]
    header = [heading.upper() for heading in [*header, "notes"][::-1]]
    save([["Monday's batch"], [], header, *rows, [""] * 6], delimiter, encoding)
    tell(cli)
    assert values() == {0: 1.25, 1: 2.5, 2: 3}


@pytest.mark.parametrize(
    ("results", "expected"),
    [
        (["1,250", "0,5", "1"], 1.25),
        (["1,250", "0.5", "1"], 1250),
        (["1.250", "0,5", "1"], 1250),
        (["1.250", "2", "1"], 1.25),
        (["1,250", "2", "1"], None),
        (["1,250", "0,5", "0.5"], None),
    ],
)
def test_a_mark_that_could_mean_two_things_needs_evidence(cli, results, expected):
    save(filled(asked_rows(cli), *results), ";")
    message = tell(cli, status=0 if expected else 1)
    assert values().get(0) == expected
    assert expected or "line 2: value is '1,250', which could be" in message


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        (4, "#DIV/0!", "value is '#DIV/0!'. Give a plain number"),
        (4, "31%", "value is '31%'"),
        (0, "", "'' is not the id of a trial"),
        (0, "two", "'two' is not the id of a trial"),
        (0, "77", "'77' is not the id of a trial"),
        (0, "1", "but in trial 1 it was"),
        (1, "4.99", "x is '4.99', but in trial 2 it was"),
        (2, "rmsprop", "optimizer is 'rmsprop'"),
    ],
)
def test_a_bad_row_is_named_and_changes_nothing(cli, column, cell, message):
    rows = filled(asked_rows(cli), "1", "2", "3")
    rows[3][column] = cell
    save(rows)
    refusal = tell(cli, status=1)
    assert "sheet.csv, line 4: " in refusal
    assert message in refusal
    assert values() == {}


def test_a_decimal_comma_that_splits_a_cell_is_refused(cli):
    rows = filled(asked_rows(cli, 1), "0")
    save([rows[0], [*rows[1], "31"]])
    assert "more cells than the header" in tell(cli, status=1)


def test_a_changed_or_doubled_result_changes_nothing(cli):
    rows = asked_rows(cli)
    cli("tell", 2, 5)
    save(filled(rows, "1", "2", "3"))
    assert "sso-tune retract tune.yaml 2" in tell(cli, status=1)
    save([*filled(rows, "1", "2", "5"), [*rows[1][:-1], "9"]])
    assert "line 5: trial 0 has another result further up" in tell(cli, status=1)
    assert values() == {2: 5}


@pytest.mark.parametrize(
    ("header", "message"),
    [("id,loss", "no column 'value'"), ("id,value,Value", "two columns"), ("", "no column 'id'")],
)
def test_a_sheet_without_our_headings_is_refused(cli, header, message):
    cli("ask")
    Path("sheet.csv").write_text(header and f"{header}\n0,1\n")
    assert message in tell(cli, status=1)


def test_each_named_result_has_a_column(cli):
    describe("direction: {accuracy: maximize}\nlimits: {mb: [null, 50]}")
    assert asked_rows(cli)[0][-2:] == ["accuracy", "mb"]
    save([["id", "mb", "accuracy"], [0, 12, 0.9], [1, "", "failed"], [2, "", 0.8]])
    assert "Line 4 has no 'mb' yet, so trial 2 stays open" in tell(cli)
    assert values() == {0: 0.9, 1: None}


def test_no_text_becomes_a_formula_and_all_of_it_is_recognised_again(cli):
    texts = ["=1+1", "+x", "-O2", "@A1", "\t=2", " =3", "a\r=4", 'é,"b"', "'q", "010"]
    space = {"=name": texts, "id": [-1], "Value": [[64, 64]], "flag": [True], "none": [None]}
    Path("tune.yaml").write_text(json.dumps({"space": space}))
    sheet = cli("ask", "--format", "csv").out
    header, *rows = csv.reader(io.StringIO(sheet, newline=""))
    assert header == ["id", "'=name", "param_id", "param_Value", "flag", "none", "value"]
    assert len(rows) == len(texts)
    assert not any(row[1].lstrip().startswith(tuple("=+-@")) for row in rows)
    assert rows[0][2:] == ["-1", "[64,64]", "true", "null", ""]
    for row in rows:  # as a spreadsheet rewrites them
        row[1], row[4] = row[1].replace("010", "10"), "TRUE"
    save(filled([header, *rows], *range(len(rows))))
    tell(cli)
    assert values() == {id_: id_ for id_ in range(len(texts))}


@pytest.mark.parametrize("read_as", ["utf-8", "cp1252"])
@pytest.mark.parametrize("saved_as", ["utf-8-sig", "cp1252"])
def test_accents_survive_excels_guesses_at_the_encoding(cli, read_as, saved_as):
    text = "direction: {pureté: maximize}\nspace: {solvent: [éthanol]}"
    Path("tune.yaml").write_text(text, encoding="utf-8")
    header, row = cli("ask", "--format", "csv").out.encode().decode(read_as).splitlines()
    Path("sheet.csv").write_text(f"{header},note\n{row}0.9,at 25 °C\n", encoding=saved_as)
    tell(cli)
    assert values() == {0: 0.9}
