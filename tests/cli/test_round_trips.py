"""The rules that hold for every CSV file, as a sheet and as a warm start alike."""

import contextlib
import csv
import io
import math
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sso_tune import Float, Int, Tuner
from sso_tune._cli import listing
from sso_tune._cli.results import numbers_of
from sso_tune._cli.sheets import read_results
from sso_tune._storage.warm_start.sources import read_sources

FILE = Path("trials.csv")
NAMES = ["x", "id", "state", "value", "Value", "loss", "generation", "=a", "é b", "params_k"]
OBJECTIVES = ["loss", "value", "id", "state", "mean_test_score", "-gain"]
CHOICES = ["-O3", "=1", " =3", "'-q", "64,32", "1.100", "007", 'a "b"', "c;d", "e\nf", "total"]
CHOICES += ["mean", "größe", "水", None, True, -2, 0.25, [8, 8]]
RANGES = [Float(-1, 1), Int(1, 5000), Float(0, 2000, step=0.125)]

# Each example overwrites the same file.
quickly = settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
parameters = st.sampled_from(RANGES) | st.lists(st.sampled_from(CHOICES), min_size=1, max_size=4)
spaces = st.dictionaries(st.sampled_from(NAMES), parameters, min_size=1, max_size=3)
numbers = st.floats(-1e6, 1e6) | st.sampled_from([1.125, 3.0, 1e-9, math.inf])


def printed(write, run, records):
    output = io.TextIOWrapper(io.BytesIO())
    with contextlib.redirect_stdout(output):
        write(run, records, "csv")
    return output.buffer.getvalue().decode()


def as_a_sheet(run):
    results, _ = read_results(FILE, run)
    complete = {id_: told for id_, told in results.items() if told.state == "complete"}
    return {id_: list(numbers_of(run.objective, told).values()) for id_, told in complete.items()}


def as_a_warm_start(source, run):
    """Return the rank of each old result, with its place in the run's space."""
    [found] = read_sources(source, run.objective).minimize
    settings = found.renamed(run.space.parameter_names).params
    points = (run.space.nearest(params)[0].round(9).tolist() for params in settings)
    return sorted(zip(found.ranks, points, strict=True))


@settings(quickly, max_examples=120)
@given(
    space=spaces,
    names=st.lists(st.sampled_from(OBJECTIVES), min_size=1, max_size=2, unique=True),
    writer=st.sampled_from(["ask", "show", "to_frame"]),
    data=st.data(),
)
def test_whatever_we_write_we_read_back(space, names, writer, data):
    tuner = Tuner(space, direction=dict.fromkeys(names, "minimize"), seed=0)
    run = tuner._run
    records = run.ask(4)
    header, *rows = csv.reader(io.StringIO(printed(listing.write_asks, run, records)))
    told = {record.id: [data.draw(numbers) for _ in names] for record in records[:3]}
    for id_, values in told.items():
        tuner.tell(id_, dict(zip(names, values, strict=True)))
        rows[id_][-len(names) :] = values

    if writer == "ask":
        save([header, *rows])
    elif writer == "show":
        FILE.write_bytes(printed(listing.write_trials, run, run.records()).encode())
    else:
        tuner.to_frame().to_csv(FILE, index=data.draw(st.booleans()))
        assert as_a_warm_start(tuner.to_frame(), run) == as_a_warm_start(tuner, run)
    assert as_a_sheet(run) == told
    assert as_a_warm_start(FILE, run) == as_a_warm_start(tuner, run)


def save(rows, delimiter=",", encoding="utf-8", **dialect):
    with FILE.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter, **dialect).writerows(rows)


@pytest.fixture
def sheet():
    """Return a run with four open trials, and its sheet with a column for notes."""
    tuner = Tuner(
        {"dose": [0.5, 1, 1.25, 2], "base": ["acid", "-oil"]}, direction={"y": "minimize"}
    )
    for dose, base in [(0.5, "acid"), (1, "-oil"), (1.25, "acid"), (2, "-oil")]:
        tuner.enqueue({"dose": dose, "base": base})
    run = tuner._run
    header, *rows = csv.reader(io.StringIO(printed(listing.write_asks, run, run.ask(4))))
    results = ["-2.5", "failed", "1250.5", "0.75"]
    return run, [[*header, "note"], *([*r[:-1], y, ""] for r, y in zip(rows, results, strict=True))]


def everywhere(old, new):
    return lambda rows: [[cell.replace(old, new) for cell in row] for row in rows]


HABITS = [
    everywhere(".", ","),
    everywhere("-2", "\u22122"),
    everywhere("1250", "1\u00a0250"),
    everywhere("acid", " Acid "),
    everywhere("'-oil", "-oil"),
    lambda rows: [[cell.upper() for cell in rows[0]], *rows[1:]],
    lambda rows: [rows[0], *([*row[:-1], 'at 5 °C; "wet",\nagain'] for row in rows[1:])],
    lambda rows: [*rows[:3], [], rows[0][:-1], *rows[3:]],
    lambda rows: [*rows, ["Total", "", "", "99"]],
    lambda rows: [["Week 2, bench; left"], [], *rows],
]


@settings(quickly, max_examples=150)
@given(
    habits=st.sets(st.sampled_from(range(len(HABITS)))),
    delimiter=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_how_a_file_was_saved_changes_nothing(sheet, habits, delimiter, encoding, ending, quoting):
    run, rows = sheet
    save(rows)
    clean = as_a_sheet(run), as_a_warm_start(FILE, run)
    assert clean[0] == {0: [-2.5], 2: [1250.5], 3: [0.75]}
    for habit in sorted(habits):
        rows = HABITS[habit](rows)
    save(rows, delimiter, encoding, lineterminator=ending, quoting=quoting)
    assert (as_a_sheet(run), as_a_warm_start(FILE, run)) == clean


@quickly
@given(
    row=st.integers(1, 4),
    typed=st.sampled_from(["3,5,", "3,5,wet", "-3,5e-2,", '3,"wet', '"3,', "3 g,", "3%,"]),
    last_note=st.sampled_from(["", '2"']),
)
def test_a_slip_is_refused_with_its_line(sheet, row, typed, last_note):
    run, rows = sheet
    lines = [",".join(cells) for cells in rows]
    lines[-1] += last_note
    lines[row] = ",".join([*rows[row][:3], typed])
    FILE.write_text("\n".join(lines))
    for read in (as_a_sheet, lambda run: as_a_warm_start(FILE, run)):
        with pytest.raises(ValueError, match=rf"line {row + 1}\b"):
            read(run)


def test_digits_after_a_whole_result_need_evidence_that_they_are_a_note(sheet):
    run, _ = sheet
    FILE.write_text("id,y,note\n0,3,5\n")
    with pytest.raises(ValueError, match="line 2: y could be 3,5 or 3"):
        as_a_sheet(run)
    FILE.write_text("id,y,note\n0,3,5\n1,2.5,7\n")
    assert as_a_sheet(run) == {0: [3], 1: [2.5]}


@quickly
@given(
    parameter=st.sampled_from([[0.75, 1, 1.2, 1.25], Float(0.75, 1.5, step=0.05), Float(0, 2)]),
    asked=st.sampled_from([0.75, 1, 1.2, 1.25]),
    digits=st.integers(0, 3),
)
def test_a_setting_may_be_rounded_unless_that_makes_it_another_one(parameter, asked, digits):
    tuner = Tuner({"dose": parameter})
    tuner.enqueue({"dose": asked})
    tuner.ask(1)
    shown = round(asked, digits)
    FILE.write_text(f"id,dose,value\n0,{shown:.{digits}f},7\n")
    is_listed = shown in parameter if isinstance(parameter, list) else parameter.step is not None
    if shown != asked and is_listed:
        with pytest.raises(ValueError, match=r"line 2: dose is .*, but in trial 0 it was"):
            as_a_sheet(tuner._run)
    else:
        assert as_a_sheet(tuner._run) == {0: [7]}
