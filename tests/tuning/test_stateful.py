"""Any sequence of calls, on a real file, against a plain model of the tuner."""

import tempfile
import warnings
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from sso_tune import Int, Tuner

pytestmark = pytest.mark.slow

SPACE = [{"shape": [(1,), (1, 2)], "n": Int(0, 9)}, {"shape": ["flat"]}]
ALL = [{"shape": s, "n": n} for s in [(1,), (1, 2)] for n in range(10)] + [{"shape": "flat"}]
VALUES = st.none() | st.floats(allow_nan=False)


class Machine(RuleBasedStateMachine):
    def __init__(self, strategy, file_name):
        super().__init__()
        self.folder, self.strategy = tempfile.TemporaryDirectory(), strategy
        self.file_name = file_name
        self.queue, self.open, self.finished = [], {}, {}
        self.reopen()

    def teardown(self):
        self.folder.cleanup()

    def tried(self, failures=True):
        finished = [p for p, value in self.finished.values() if failures or value is not None]
        return [*finished, *self.open.values(), *self.queue]

    @rule()
    def reopen(self):
        path = Path(self.folder.name, self.file_name)
        options = {"strategy": self.strategy, "population_size": 3, "n_startup_trials": 2}
        self.tuner = Tuner(SPACE, seed=0, storage=path, **options)

    @rule(n=st.integers(0, 6))
    def ask(self, n):
        available = len(self.queue) + sum(params not in self.tried() for params in ALL)
        candidates = self.tuner.ask(n)
        assert len(candidates) == min(n, available)
        for candidate in candidates:
            if self.queue:
                assert candidate.params == self.queue.pop(0)
            else:
                assert candidate.params in ALL
                assert candidate.params not in self.tried()
            assert candidate.id not in self.open | self.finished
            self.open[candidate.id] = candidate.params

    @precondition(lambda self: self.open)
    @rule(data=st.data(), values=st.lists(VALUES, min_size=1, max_size=4))
    def tell(self, data, values):
        told = dict(zip(data.draw(st.permutations(sorted(self.open))), values, strict=False))
        self.tuner.tell(list(told), list(told.values()))
        self.finished |= {id_: (self.open.pop(id_), value) for id_, value in told.items()}

    @precondition(lambda self: self.open)
    @rule(data=st.data())
    def cancel(self, data):
        id_ = data.draw(st.sampled_from(sorted(self.open)))
        self.tuner.cancel(id_)
        del self.open[id_]

    @precondition(lambda self: self.finished)
    @rule(data=st.data())
    def retract(self, data):
        id_ = data.draw(st.sampled_from(sorted(self.finished)))
        self.tuner.retract(id_)
        self.open[id_], _ = self.finished.pop(id_)

    @rule(params=st.sampled_from(ALL), value=VALUES)
    def observe(self, params, value):
        self.finished[self.tuner.observe(params, value).id] = params, value

    @rule(params=st.sampled_from(ALL))
    def enqueue(self, params):
        repeat = params in self.tried(failures=False)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            self.tuner.enqueue(params)
        assert any("Not enqueued" in str(warning.message) for warning in caught) == repeat
        self.queue += [] if repeat else [params]

    @invariant()
    def agrees_with_the_model(self):
        assert [(c.id, (c.params, c.value)) for c in self.tuner.history] == list(
            self.finished.items()
        )
        assert {c.id: c.params for c in self.tuner.pending} == self.open
        if values := [value for _, value in self.finished.values() if value is not None]:
            assert self.tuner.best.value == min(values)


@pytest.mark.parametrize(
    ("strategy", "file_name"),
    [("guided", "run.db"), ("adaptive", "run.journal"), ("paper", "run.journal")],
)
def test_no_sequence_of_calls_loses_or_repeats_anything(strategy, file_name):
    limits = settings(max_examples=8, stateful_step_count=25)
    run_state_machine_as_test(lambda: Machine(strategy, file_name), settings=limits)
