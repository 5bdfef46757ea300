"""The expected sets are Python 3.11's, which studies hold. Every later Python must give them."""

import pytest

from sso_tune._space.bytecode import ingredients

BODIES = {
    "return x[:, 0]": {"0"},
    "return x[1:-2, ::3]": {"1", "-2", "3"},
    "return x[2:]": {"2"},
    "return super().fit(x)": {"'super'", "'fit'"},
    "return any(v > 2 for v in x)": {"'any'", "'>'", "2"},
    "return all(v for v in x) or x.ok(True)": {"'all'", "'ok'", "True"},
    "return [-v for v in x]": {"negative"},
    "return {'a': 1 if x else 2, 'b': {'c': x}}": {"1", "2", "'c'"},
    "return {'a': 1, x: 2}": {"'a'", "1", "2"},
    "a, b = 1, 2; c, d = x, 3; return a + b": {"3", "+"},
    "class Local: pass": {"'Local'", "'f.<locals>.Local'"},
    "def inner(a: int): return 4": {"'a'", "'int'", "4"},
    "def inner(a: 'int'): return 4": {"4"},
}


def compiled(body):
    namespace = {}
    exec(f"def f(x):\n    {body}", namespace)
    return namespace["f"].__code__


@pytest.mark.parametrize("body", BODIES)
def test_a_function_has_the_same_ingredients_on_every_python(body):
    assert set(ingredients(compiled(body), repr)) == BODIES[body]


@pytest.mark.parametrize(
    ("body", "index"),
    [
        ("return x[:, 0]", (slice(None), 0)),
        ("return x[1:-2, ::3]", (slice(1, -2), slice(None, None, 3))),
    ],
)
def test_an_index_that_is_one_constant_as_in_3_14_counts_as_its_parts(body, index):
    code = compiled("return x['index']")
    folded = code.replace(co_consts=tuple(index if c == "index" else c for c in code.co_consts))
    assert set(ingredients(folded, repr)) == BODIES[body]
