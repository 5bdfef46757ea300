import math
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sso_tune._cli.printed import MAX_REPORTS, PrintedValues


def read(output, names=("loss",), **options):
    values = PrintedValues(names, **options)
    values.feed(output.encode() + b"\n")
    return values


@pytest.mark.parametrize("keeps_reports", [False, True])
@pytest.mark.parametrize(
    "output",
    [
        "loss: 0.31",
        "loss=0.31",
        "loss = 3.1e-1.",
        "loss:  0.31D+00",
        '{"loss": 0.31, "train": {"loss": 9}}',
        '{"loss": "0.31"}',
        "{'loss': np.float64(0.31), 'epoch': 2}",
        "loss: tensor(0.31, grad_fn=<Mean>)",
        "loss: 9\nloss: 0.31\ndone",
        "loss: 9\rloss: 0.31\r",
        "epoch 3/9 - loss: .31 - val_loss: 9",
        "lr=9,loss=0.31,acc=9",
        "loss=9 loss=0.31",
        "\x1b[1mloss\x1b[0m: \x1b[32m0.31\x1b[0m",
        "loss: 0.31\ntrain/loss=9 val-loss: 9 --loss=9 loss_2: 9 loss: info loss == 9",
        'loss: 0.31\n{"note": "loss: 9"}',
    ],
)
def test_the_last_value_of_a_name_is_found(output, keeps_reports):
    assert read(output, keeps_reports=keeps_reports).last == {"loss": 0.31}


@pytest.mark.parametrize("text", ["0,31", "1,234.5", "12ms", "1/3", "1:30", "1.2.3"])
def test_a_number_that_goes_on_is_neither_cut_short_nor_replaced_by_an_earlier_one(text):
    assert read(f"loss: 5\nloss: {text}").last == {"loss": text}


@pytest.mark.parametrize("output", ["loss: NaN", "loss=-nan", "loss: None", '{"loss": null}'])
def test_a_missing_number_is_nan(output):
    assert math.isnan(read(f"loss: 5\n{output}").last["loss"])


def test_each_name_has_its_own_last_value():
    output = 'mb=1 é=1\n{"\\u00e9": 2}\nloss: 3\nmb=4'
    assert read(output, ["loss", "mb", "é"]).last == {"loss": 3, "mb": 4, "é": 2}


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=9), st.integers(1, 40))
def test_every_digit_arrives_however_the_output_is_cut(numbers, size):
    output = b"\xff".join(f"loss: {number}\n".encode() for number in numbers)
    values = PrintedValues(["loss"], keeps_reports=True)
    for start in range(0, len(output), size):
        values.feed(output[start : start + size])
    assert values.reports() == dict(enumerate(numbers))


def test_a_long_curve_is_thinned_evenly_and_keeps_its_end():
    output = "\n".join(f"loss: {step}" for step in range(3 * MAX_REPORTS + 2))
    steps = [*range(0, 3 * MAX_REPORTS + 1, 4), 3 * MAX_REPORTS + 1]
    assert read(output, keeps_reports=True).reports() == {step: step for step in steps}


def test_a_line_without_an_end_is_not_kept():
    values = PrintedValues(["loss"])
    tracemalloc.start()
    for _ in range(500):
        values.feed(b"." * 100_000)
    values.feed(b" loss: 2\n")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert values.last == {"loss": 2}
    assert peak < 15_000_000
