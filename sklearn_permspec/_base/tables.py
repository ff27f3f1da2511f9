"""Results as plain data. Tables are dicts of arrays, ready for a DataFrame."""

from collections.abc import Iterable, Sequence
from dataclasses import is_dataclass
from typing import Any, NamedTuple

import numpy as np

from .._utils.numerics import Array

ColumnTable = dict[str, Array]


class SummaryRow(NamedTuple):
    """One finding, in a person's words."""

    found: str
    name: str
    pvalue: str = ""
    size: str = ""
    notes: str = ""


class Summary(dict[str, list[str]]):
    """Columns of text, ready for ``pandas.DataFrame``, that print as a table."""

    @classmethod
    def from_rows(cls, rows: Sequence[SummaryRow]) -> "Summary":
        """Put some findings one below another."""
        heads = ("found", "name", "p-value", "size", "notes")
        return cls({head: [row[k] for row in rows] for k, head in enumerate(heads)})

    @classmethod
    def of_columns(cls, names: Sequence[str], tables: Sequence["Summary"]) -> "Summary":
        """Put each series' table below the last, under a column of their names."""
        joined = cls({"feature": []})
        for name, table in zip(names, tables, strict=True):
            joined["feature"] += [name] * len(table["found"])
            for head, cells in table.items():
                joined.setdefault(head, []).extend(cells)
        return joined

    def __repr__(self) -> str:
        columns = [[name, *cells] for name, cells in self.items()]
        padded = [[c.ljust(max(map(len, cells))) for c in cells] for cells in columns]
        return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def pvalue_cell(pvalue: float, n_permutations: int) -> str:
    """Write a p-value, and mark the least that so many permutations can give."""
    if np.isnan(pvalue):
        return ""
    is_least = pvalue <= 1 / (n_permutations + 1)
    return f"≤ {pvalue:.2g}" if is_least else f"{pvalue:.2g}"


def size_cell(size: float, *, is_factor: bool = False) -> str:
    """Write an offset with its sign, or a factor as a percentage."""
    if is_factor:
        return f"{size - 1:+.1%}"
    return f"{size:+,.0f}" if 100 <= abs(size) < 1e9 else f"{size:+.3g}"


def range_cell(low: float, high: float, *, is_factor: bool = False) -> str:
    """Write the range of some offsets or factors."""
    return " to ".join(size_cell(end, is_factor=is_factor) for end in (low, high))


def plain(value: Any) -> Any:
    """Do as `dataclasses.asdict`, whose deep copies would hold up a wide table."""
    if isinstance(value, np.ndarray):
        return np.array(value)
    if isinstance(value, list):
        return list(map(plain, value))
    if is_dataclass(value):
        value = {name: getattr(value, name) for name in value.__dataclass_fields__}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return value


def stacked(names: Sequence[str], tables: Sequence[ColumnTable]) -> ColumnTable:
    """Put each series' table below the last, under a column of their names."""
    counts = [len(next(iter(table.values()))) for table in tables]
    return {"feature": np.repeat(np.array(names, dtype=object), counts)} | {
        key: np.concatenate([table[key] for table in tables]) for key in tables[0]
    }


def alpha_path(counts: Iterable[tuple[float, int]]) -> dict[str, Array]:
    """List where each count is reached, given the counts at ascending alphas."""
    rows: list[tuple[float, int]] = []
    for alpha, count in counts:
        before = rows[-1][1] if rows else 0
        reached = [count] if count < before else range(before + 1, count + 1)
        rows += [(alpha, n_signals) for n_signals in reached]
    return {
        "alpha": np.array([alpha for alpha, _ in rows], dtype=np.float64),
        "n_signals": np.array([count for _, count in rows], dtype=np.int64),
    }


def path_of_tests(pvalues: Iterable[float]) -> dict[str, Array]:
    """Return the path of a loop in which each of these tests added one signal."""
    needed = np.maximum.accumulate(np.array(list(pvalues), dtype=np.float64))
    return alpha_path(zip(needed.tolist(), range(1, len(needed) + 1), strict=True))
