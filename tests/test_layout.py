"""Data flow one way: each subpackage imports only from those before it."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import sklearn_permspec

ROOT = Path(sklearn_permspec.__file__).parent
ORDER = [
    *("_utils", "_permutation", "_noise", "_calendar", "_io", "_plot", "_base"),
    *("_cycles", "_sinusoids", "_spectrum", "_compose", ROOT.name),
]


def imports_of(path):
    package = ".".join(path.parent.relative_to(ROOT.parent).parts)
    names = (
        resolve_name("." * node.level + node.module, package)
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ImportFrom) and node.level
    )
    return {ROOT.parent / f"{name.replace('.', '/')}.py" for name in names}


IMPORTS = {path: imports_of(path) for path in ROOT.rglob("*.py")}


def test_nothing_imports_in_a_circle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == set(IMPORTS)


def test_each_subpackage_imports_only_from_those_before_it():
    for path, sources in IMPORTS.items():
        for source in sources:
            assert ORDER.index(source.parent.name) <= ORDER.index(path.parent.name)


def test_only_io_knows_one_frame_library_from_another():
    for path in IMPORTS:
        if path.parent.name != "_io":
            text = path.read_text(encoding="utf-8")
            assert "narwhals" not in text, path
            assert "is_pandas" not in text, path
