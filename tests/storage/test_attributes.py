import json

from hypothesis import given, settings
from hypothesis import strategies as st

from sso_tune._storage import attributes


@settings(max_examples=30)
@given(st.text(min_size=1, max_size=5), st.integers(0, 70_000))
def test_any_text_comes_back_from_parts_that_fit_mysql(piece, repeats):
    parts = attributes.split("key", {"text": piece * repeats})
    assert max(len(json.dumps(part).encode()) for part in parts.values()) <= 65_535
    assert attributes.join(parts, "key", "It")["text"] == piece * repeats
