from tests.helpers import run_python

NOTEBOOK_WITHOUT_WIDGETS = """
import sys, types, warnings

shell = types.SimpleNamespace(config={"IPKernelApp": {}})
sys.modules["IPython"] = types.SimpleNamespace(get_ipython=lambda: shell)
sys.modules["ipykernel.zmqshell"] = types.ModuleType("zmqshell")
sys.modules["ipywidgets"] = None
with warnings.catch_warnings(record=True) as caught:
    __import__(sys.argv[1])
print([warning.category.__name__ for warning in caught])
"""


def test_importing_in_a_notebook_without_widgets_is_silent():
    assert "TqdmWarning" in run_python(NOTEBOOK_WITHOUT_WIDGETS, "tqdm.auto")
    assert run_python(NOTEBOOK_WITHOUT_WIDGETS, "sso_tune") == "[]"
