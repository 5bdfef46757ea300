import json
import threading
from concurrent.futures import ThreadPoolExecutor

import optuna
from hypothesis import given, settings
from hypothesis import strategies as st

from sso_tune._storage import attributes


@settings(max_examples=30)
@given(st.text(min_size=1, max_size=5), st.integers(0, 70_000))
def test_any_text_comes_back_from_parts_that_fit_mysql(piece, repeats):
    parts = attributes.split("key", {"text": piece * repeats})
    assert max(len(json.dumps(part).encode()) for part in parts.values()) <= 65_535
    assert attributes.join(parts, "key", "It")["text"] == piece * repeats


def test_one_of_several_who_all_see_each_other_wins_a_race():
    all_entered = threading.Barrier(4)

    class Simultaneous(optuna.storages.InMemoryStorage):
        def set_trial_system_attr(self, trial_id, key, value):
            super().set_trial_system_attr(trial_id, key, value)
            if value:
                all_entered.wait()

    storage = Simultaneous()
    optuna.create_study(storage=storage).ask()
    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(lambda _: attributes.win_race(storage, 0, "it"), range(4))) == 1
