import json
import math
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sso_tune._cli.printed import MAX_REPORTS, PrintedValue

NUMBERS = st.floats(allow_nan=False)
WRAPPERS = [
    *("{}", "'{}'", "[{}]", "tensor({})", "tensor([{}], grad_fn=<Mean>)", "np.float64({})"),
    *("Array({}, dtype=float32)", "tf.Tensor({}, shape=(), dtype=float32)"),
]
NO_NUMBERS = [
    *("", "NA", "N/A", "undefined", "info", "*******", "0,31", "1,234.5", "1'234.5", "1 234.5"),
    *("1\u202f234.5", "12ms", "1/3", "1:30", "1.2.3", "0.25+120", "0.1234-100", "1.#INF", "0x10"),
    *("[0.3, 0.4]", "tensor([0.3, 0.4])", "(0.3, 0.4)", "Fraction(1, 3)", "1.2 x 10^-3", "1_000"),
    *("1 min 30 s", "{'a': 1}", "1e"),
]


def read(output, name="loss", **options):
    printed = PrintedValue(name, **options)
    printed.feed(output.encode() + b"\n")
    return printed


def values(output, name="loss"):
    return [reading.value for reading in read(output, name).contenders()]


@pytest.mark.parametrize(
    "output",
    [
        "loss=0.31",
        "loss = 3.1e-1.",
        "loss:  0.31D+00",
        "loss: 0.31 ± 0.02",
        "loss: 0.31+/-0.02",
        "loss: 0.31%",
        "loss: 0.31 (best)\r",
        '{"loss": "0.31"}',
        '[1] "loss: 0.31"',
        "loss: 9\nloss: 0.31\ndone",
        "loss: 9\rloss: 0.31\r",
        "loss: 9\x08\x08\x08\x08\x08\x08\x08loss: 0.31",
        "loss: 9\x1b[2K\x1b[1Gloss: 0.31",
        "epoch 3/9 - loss: .31 - val_loss: 9",
        "lr=9,loss=0.31,acc=9",
        "loss=9 loss=0.31",
        "\x1b[1mloss\x1b(B\x1b[m: \x1b[38:5:196m0.31\x1b[0m",
        "loss: 0.31\ntrain/loss=9 val-loss: 9 --loss=9 loss_2: 9 loss == 9",
        'loss: 0.31\n{"note": "loss: 9"}',
        "loss: mse\nloss: 0.31",
        "loss: 9\nepoch 1 loss: 0.31",
        "epoch 1 loss: 9\nfinal loss: 0.31",
        "epoch 1 loss: 0.31 train loss: 9",
        "train loss: 9\nloss: 0.31\ntrain loss: 9\ntest loss: 9",
        "loss: 9\nloss: 0.31\ntraining loss: 9",
        "12:00 - loss: 0.31\n12:00 - train loss: 9",
        "train loss: 9\nval loss: 0.31",
        "<Result loss=0.31>",
        "**loss: 0.31**",
        "│loss: 0.31│",
        "loss=0.31&x=2",
        '{"loss": 8}\n{"loss": 9}\n{\n "loss": 0.31,\n "baseline": {\n  "loss": 9\n }\n}',
        "{'epochs': 9, 'loss': 0.31,\n 'baseline': {'loss': 9}}",
        'epoch 1 loss: 9\n{"metrics": {"loss": 0.31}}',
        "loss: 8\nloss: 9\nfinal loss: 0.31",
        "loss: 9\nbest loss: 9\nloss: 0.31\nbest loss: 9",
        "Epoch 9, loss: 9\nfinal loss: 0.31",
        "\r9/9 [loss=9]\nval loss: 8\n\r9/9 [loss=9]\nval loss: 0.31",
        "Namespace(loss='mse')\nfinal loss: 0.31",
        'config: {"loss": "mse"}\nepoch 9 loss: 9\nfinal loss: 0.31',
        "opt=sgd loss: 0.31 train loss: 9",
        "{ unclosed\nloss: 0.31",
    ],
)
def test_the_last_value_of_a_name_is_found(output):
    assert values(output) == [0.31]


@given(NUMBERS, st.sampled_from(WRAPPERS), st.sampled_from(["", ", epoch: 2", " - acc: 9"]))
def test_a_whole_number_at_the_last_place_is_the_value(number, wrapper, rest):
    assert values(f"loss: 5\nloss: {wrapper.format(number)}{rest}") == [number]


@pytest.mark.parametrize("text", NO_NUMBERS)
def test_anything_else_there_is_neither_cut_short_nor_replaced_by_an_earlier_value(text):
    [reading] = read(f"loss: 5\nloss: {text}").contenders()
    assert (reading.value, reading.line) == (None, f"loss: {text}".strip())


@given(st.text("0123456789+-.eE#_/:", min_size=1) | st.sampled_from(",' ").map("{}00".format))
def test_a_number_is_never_read_from_only_some_of_its_digits(text):
    [value] = values(f"loss: 5\nloss: 1{text}1")
    gives_an_error_bar = "+-" in text or "+/-" in text
    assert value is None or gives_an_error_bar or value == float(f"1{text}1")


@pytest.mark.parametrize("output", ["loss: NaN", "loss=-nan", "loss: None", '{"loss": null}'])
def test_a_missing_number_is_nan(output):
    assert math.isnan(*values(f"loss: 5\n{output}"))


JSON = st.recursive(
    st.integers(0, 9) | st.text('loss: 7{}"\\'),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["loss", "a"]), inner),
    max_leaves=8,
)


@given(JSON, JSON, st.sampled_from([None, 2]), st.sampled_from(["", "12:00 INFO "]))
def test_a_top_level_key_wins_however_the_object_is_laid_out(before, after, indent, prefix):
    result = {"before": before, "loss": 0.31, "after": after}
    assert values(prefix + json.dumps(result, indent=indent)) == [0.31]
    assert values(prefix + repr(result)) == [0.31]


@pytest.mark.parametrize(
    "output", ["test loss: 1\nval loss: 2", '{"test": {"loss": 1}, "val": {"a": 9, "loss": 2}}']
)
def test_between_two_labels_the_user_chooses(output):
    assert values(output) == [1, 2]
    assert (values(output, "test loss"), values(output, "val loss")) == ([1], [2])


@pytest.mark.parametrize(
    "output",
    [
        "Initial loss: 1\nepoch 1 train loss: 2",
        "loss: 1\ntrain loss: 9\ntrain loss: 2",
        "untrained loss: 1\ntrained loss: 2",
        '{"val": {"metrics": {"loss": 1}}, "test": {"metrics": {"loss": 2}}}',
    ],
)
def test_an_earlier_label_never_wins_unless_it_is_clearly_the_result(output):
    assert values(output) == [1, 2]


def test_a_closing_line_that_reports_a_failure_is_never_passed_over():
    assert values("loss: 0.4\nfinal loss: NA") == [None]
    assert math.isnan(*values("loss: 0.4\nfinal loss: nan"))


def test_a_name_is_found_as_json_escapes_it():
    assert values('é=1\n{"\\u00e9": 2}', "é") == [2]


@pytest.mark.parametrize(
    ("first", "second", "is_comparable"),
    [
        ("loss: 950 ms", "loss: 1.2 s", False),
        ("loss: 9 it/s", "loss: 2 s/it", False),
        ("loss: 9 MiB", "loss: 2", False),
        ("loss: 91%", "loss: 0.9", False),
        ("loss: 1\ntrain loss: 2", "train loss: 2", False),
        ("epoch 1 loss: 1\nfinal loss: 2", "epoch 1 loss: 2", False),
        ('{"loss": 1, "train": {"loss": 2}}', '{"train": {"loss": 2}}', False),
        ("loss: 1 second", "loss: 2 seconds", True),
        ("loss: 1 improved", "epoch 2 loss: 2 s: 4", True),
        ("loss: 1", '{"metrics": {"loss": 2}}', True),
    ],
)
def test_results_are_comparable_if_their_labels_and_units_agree(first, second, is_comparable):
    forms = read(first).form(), read(second).form()
    assert forms[0].agrees_with(forms[1]) == forms[1].agrees_with(forms[0]) == is_comparable


@given(st.integers(1, 30), st.sampled_from(["\r", "\x1b[2K\x1b[1G", "\n\x1b[A"]))
def test_a_curve_does_not_depend_on_how_often_a_bar_is_redrawn(n_redraws, redraw):
    bars = (f"{redraw}epoch {epoch} [loss={epoch}]" * n_redraws for epoch in range(4))
    assert read("\n".join(bars), keeps_reports=True).reports() == {0: 0, 1: 1, 2: 2, 3: 3}


def test_a_closing_line_is_the_result_and_the_epochs_are_the_curve():
    printed = read("epoch 1 loss: 5\nepoch 2 loss: 4\nfinal loss: 3", keeps_reports=True)
    assert (printed.contenders()[0].value, printed.reports()) == (3, {0: 5, 1: 4})
    assert read("epoch 1 loss: 9", keeps_reports=True).reports(printed.form()) == {0: 9}


def test_a_curve_has_only_the_label_that_counts_and_keeps_a_plateau():
    output = "train loss: 9\nloss: 2\ntrain loss: 8\nloss: 2"
    assert read(output, keeps_reports=True).reports() == {0: 2, 1: 2}


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=9), st.integers(1, 40))
def test_every_digit_arrives_however_the_output_is_cut(numbers, size):
    output = b"\xff".join(f"loss: {number}\n".encode() for number in numbers)
    printed = PrintedValue("loss", keeps_reports=True)
    for start in range(0, len(output), size):
        printed.feed(output[start : start + size])
    assert printed.reports() == dict(enumerate(numbers))


def test_a_long_curve_is_thinned_evenly_and_keeps_its_end():
    output = "\n".join(f"loss: {step}" for step in range(3 * MAX_REPORTS + 2))
    steps = [*range(0, 3 * MAX_REPORTS + 1, 4), 3 * MAX_REPORTS + 1]
    assert read(output, keeps_reports=True).reports() == {step: step for step in steps}


def test_a_line_without_an_end_is_not_kept():
    printed = PrintedValue("loss")
    tracemalloc.start()
    for _ in range(500):
        printed.feed(b"." * 100_000)
    printed.feed(b" loss: 2\n")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert [reading.value for reading in printed.contenders()] == [2]
    assert peak < 15_000_000
