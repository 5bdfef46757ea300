import functools

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from sso_tune._space.fingerprints import fingerprint, label


class Thing:
    def __init__(self, size):
        self.size, self.itself = size, self


def scaled(factor):
    return lambda x: x * factor


@pytest.mark.parametrize(
    ("value", "text"),
    [
        ((64,), "(64,)"),
        ({"b": {2, 1}, "a": np.float32(1)}, "{'a': 1.0, 'b': {1, 2}}"),
        (SVC(C=3), "SVC(C=3)"),
        (np.mean, "mean"),
        (Thing(2), "Thing(itself=..., size=2)"),
        (object(), "<object object>"),
    ],
)
def test_labels_are_readable_and_hold_no_address(value, text):
    assert label(value) == text


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (lambda x: x + 1, lambda x: x - 1),
        (lambda x: x + 1, lambda x: x + 2),
        (lambda x: abs(x), lambda x: -abs(x)),
        (scaled(2), scaled(3)),
        (functools.partial(round, ndigits=1), functools.partial(round, ndigits=2)),
        (Thing(1).__init__, Thing(2).__init__),
        (make_pipeline(SVC(C=1)), make_pipeline(SVC(C=2))),
        (np.zeros(5000), np.eye(1, 5000, 2500)[0]),
    ],
)
def test_different_things_have_different_fingerprints(one, other):
    assert fingerprint(one) != fingerprint(other)


def test_equal_things_made_twice_have_one_fingerprint():
    assert fingerprint([scaled(2), SVC(verbose=True)]) == fingerprint([scaled(2), SVC()])
