"""Data flow one way: each room imports only from those before it."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import sklearn_permspec

ROOT = Path(sklearn_permspec.__file__).parent
FLOORS = {
    "_numerics": 0,
    "_numerics/spectrum": 1,
    "_numerics/permutation": 2,
    "_numerics/background": 3,
    "_numerics/sinusoids": 4,
    "_numerics/cycles": 4,
    "_input": 5,
    "_plot": 6,
    ".": 7,
}


def imports_of(path):
    package = ".".join(path.parent.relative_to(ROOT.parent).parts)
    names = (
        resolve_name("." * node.level + node.module, package)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.level
    )
    return {ROOT.parent / f"{name.replace('.', '/')}.py" for name in names}


IMPORTS = {path: imports_of(path) for path in ROOT.rglob("*.py")}


def test_nothing_imports_in_a_circle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == set(IMPORTS)


def test_each_room_imports_only_from_those_before_it():
    for path, sources in IMPORTS.items():
        for source in sources:
            here, there = (
                p.parent.relative_to(ROOT).as_posix() for p in (path, source)
            )
            assert here == there or FLOORS[there] < FLOORS[here], (path, source)
