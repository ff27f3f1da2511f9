"""Splitting a long table into its groups."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._numerics.arrays import Array
from .indexes import is_row_numbers
from .libraries import is_missing, is_pandas
from .table import find_column
from .unwrap import cells_of, column_of, columns_of, labels_of, native, rows_of


@dataclass(frozen=True)
class Grouping:
    """Where a table says which group each row is in.

    Attributes
    ----------
    names : a name for each part of the key.
    places : for each part, ("column", position) or ("level", position).
    """

    names: list[str]
    places: list[tuple[str, int]]

    @classmethod
    def find(cls, data: Any, by: object) -> "Grouping":
        """Look for columns, and failing those, for index levels."""
        parts = list(by) if isinstance(by, list | tuple) else [by]
        if not parts:
            raise ValueError(
                "by must name at least one column or index level; got none."
            )
        levels = list(data.index.names) if is_pandas(data, "DataFrame") else []
        places = [
            ("level", levels.index(part))
            if isinstance(part, str) and part in levels and part not in labels_of(data)
            else ("column", find_column(data, part, "by"))
            for part in parts
        ]
        return cls(
            [part if isinstance(part, str) else f"x{part}" for part in parts], places
        )

    def positions(self, kind: str) -> list[int]:
        """Return those of the key's columns, or of its levels."""
        return [position for where, position in self.places if where == kind]

    def rows(self, data: Any) -> dict[Any, Array]:
        """Return each group's rows. A key of several parts is a tuple."""
        parts = [
            _as_list(
                column_of(data, k)
                if where == "column"
                else data.index.get_level_values(k)
            )
            for where, k in self.places
        ]
        found: dict[Any, list[int]] = {}
        for row, key in enumerate(zip(*parts, strict=True)):
            found.setdefault(key, []).append(row)
        keys = list(found)
        for key in keys:
            if any(map(is_missing, key)):
                raise ValueError(
                    f"Row {found[key][0]} has no group: its {', '.join(self.names)} is "
                    "missing. Drop such rows, or fill in their group."
                )
        with suppress(TypeError):  # Keys of mixed types stay in order of appearance.
            keys = sorted(keys)
        return {key if len(key) > 1 else key[0]: np.array(found[key]) for key in keys}

    def split(self, data: Any, groups: dict[Any, Array]) -> list[Any]:
        """Return each group's table, without the key."""
        columns, levels = self.positions("column"), self.positions("level")
        rest = columns_of(data, [j for j in range(data.shape[1]) if j not in columns])
        if not is_pandas(rest, "DataFrame"):
            return [native(rows_of(rest, rows)) for rows in groups.values()]
        if levels:
            rest = rest.reset_index(levels, drop=True)
        parts = [rest.take(rows) for rows in groups.values()]
        if is_row_numbers(
            rest.index
        ):  # Those of the long table are not a group's times.
            for part in parts:
                part.index = range(len(part))
        return parts


def _as_list(column: Any) -> list[Any]:
    cells: list[Any] = (
        column.to_list() if hasattr(column, "to_list") else cells_of(column).tolist()
    )
    return cells
