"""Data flow one way: each subpackage imports only from those before it."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import sklearn_permspec

ROOT = Path(sklearn_permspec.__file__).parent
ORDER = [
    *(
        "_utils",
        "_permutation",
        "_noise",
        "_lines",
        "_calendar",
        "_io",
        "_plot",
        "_base",
    ),
    *("_cycles/terms", "_cycles/search", "_cycles/fitted", "_cycles"),
    *("_sinusoids", "_spectrum", "_compose", "."),
]


def imports_of(path):
    package = ".".join(path.parent.relative_to(ROOT.parent).parts)
    names = (
        resolve_name("." * node.level + node.module, package)
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ImportFrom) and node.level
    )
    return {ROOT.parent / f"{name.replace('.', '/')}.py" for name in names}


def folder_of(path):
    return path.parent.relative_to(ROOT).as_posix()


IMPORTS = {path: imports_of(path) for path in ROOT.rglob("*.py")}


def test_nothing_imports_in_a_circle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == set(IMPORTS)


def test_each_subpackage_imports_only_from_those_before_it():
    for path, sources in IMPORTS.items():
        for source in sources:
            assert ORDER.index(folder_of(source)) <= ORDER.index(folder_of(path)), path


def test_the_named_estimators_import_nothing_from_the_cycles():
    for path, sources in IMPORTS.items():
        if folder_of(path) in ("_sinusoids", "_spectrum"):
            assert not any(folder_of(s).startswith("_cycles") for s in sources), path


def test_what_is_stored_knows_nothing_of_the_search():
    for path, sources in IMPORTS.items():
        if folder_of(path) == "_cycles/fitted":
            assert "_cycles/search" not in map(folder_of, sources), path
            reads_state = ROOT / "_cycles/terms/state.py" in sources
            assert reads_state == (path.name == "report.py"), path


def test_no_folder_has_more_than_14_modules():
    counts = Counter(folder_of(path) for path in IMPORTS if path.stem != "__init__")
    assert max(counts.values()) <= 14


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name.lstrip("_")
        for path in IMPORTS
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert max(names.values()) == 1


def test_only_io_knows_one_frame_library_from_another():
    for path in IMPORTS:
        if path.parent.name != "_io":
            text = path.read_text(encoding="utf-8")
            assert "narwhals" not in text, path
            assert "is_pandas" not in text, path
