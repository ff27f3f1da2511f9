"""Data flow one way: each room imports only from those before it."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import sklearn_permspec

ROOT = Path(sklearn_permspec.__file__).parent
FLOORS = {
    "_numerics": 0,
    "_numerics/effects": 1,
    "_numerics/spectrum": 1,
    "_numerics/permutation": 2,
    "_numerics/background": 3,
    "_numerics/sinusoids": 4.9,
    "_numerics/cycles": 4,
    "_numerics/cycles/clocks": 4.1,
    "_numerics/cycles/terms": 4.2,
    "_numerics/cycles/model": 4.3,
    "_numerics/cycles/search": 4.4,
    "_numerics/cycles/fitted": 4.4,
    "_numerics/cycles/loop": 4.5,
    "_input/alerts.py": 5,
    "_input/containers": 6,
    "_input/axis": 7,
    "_input/checks": 8,
    "_input": 9,
    "_plot": 10,
    "_estimators": 11,
    "_spectrum": 12,
    "_sinusoids": 12,
    "_cycles": 12,
    "_compose": 13,
    ".": 14,
}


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


def room_of(path):
    name = path.relative_to(ROOT)
    return (name if name.as_posix() in FLOORS else name.parent).as_posix()


def test_each_room_imports_only_from_those_before_it():
    for path, sources in IMPORTS.items():
        for source in sources:
            here, there = room_of(path), room_of(source)
            assert here == there or FLOORS[there] < FLOORS[here], (path, source)


def test_only_the_first_room_knows_one_frame_library_from_another():
    for path in IMPORTS:
        if room_of(path) != "_input/containers":
            text = path.read_text(encoding="utf-8")
            assert "narwhals" not in text, path
            assert "is_pandas" not in text, path
