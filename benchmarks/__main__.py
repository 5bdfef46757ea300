"""List the benchmarks, with the command that runs each one."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parent


def summaries() -> dict[str, str]:
    """Return the first line of each benchmark's docstring, by the name of its module.

    A benchmark is a module in a topic's folder that defines ``main``. The files are parsed and
    not imported, so the list needs none of their dependencies.
    """
    found = {}
    for path in sorted(PACKAGE.glob("*/*.py")):
        tree = ast.parse(path.read_bytes())
        if any(isinstance(node, ast.FunctionDef) and node.name == "main" for node in tree.body):
            docstring = ast.get_docstring(tree) or ""
            found[f"benchmarks.{path.parent.name}.{path.stem}"] = docstring.partition("\n")[0]
    return found


if __name__ == "__main__":
    for module, summary in summaries().items():
        print(f"python -m {module}\n    {summary}")
    print("\nAdd --help to a command for its options, or --quick for a small run.")
