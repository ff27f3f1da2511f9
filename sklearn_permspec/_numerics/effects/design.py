"""The columns of one kind of effect."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array

WEEKDAYS = (
    *("Monday", "Tuesday", "Wednesday", "Thursday", "Friday"),
    *("Saturday", "Sunday"),
)


class Column(NamedTuple):
    """One regressor.

    Attributes
    ----------
    label : names its coefficient in a stored estimator, so it must never change.
    group : the columns of a group share one prior variance.
    is_tested : whether its group takes part in the permutation test.
    """

    label: str
    group: str
    values: Array
    is_tested: bool = False


@dataclass(frozen=True, eq=False)
class Design:
    """Columns side by side, less those that are zero in every row."""

    matrix: sparse.csr_array
    labels: list[str]
    groups: Array
    is_tested: Array

    @classmethod
    def of(cls, columns: Iterable[Column], n_rows: int) -> "Design":
        """Gather columns one at a time, since most are nearly empty."""
        about, rows, cells = [], [np.empty(0, np.intp)], [np.empty(0)]
        for column in columns:
            filled = np.flatnonzero(np.abs(column.values) > 1e-9)
            if len(filled):
                about.append((column.label, column.group, column.is_tested))
                rows.append(filled)
                cells.append(column.values[filled])
        matrix = sparse.csc_array(
            (np.concatenate(cells), np.concatenate(rows), np.cumsum([*map(len, rows)])),
            shape=(n_rows, len(about)),
        )
        return cls(
            matrix.tocsr(),
            [label for label, _, _ in about],
            np.unique([group for _, group, _ in about], return_inverse=True)[1],
            np.array([is_tested for _, _, is_tested in about], dtype=bool),
        )

    def only(self, columns: Array) -> "Design":
        """Keep some of the columns."""
        groups = np.unique(self.groups[columns], return_inverse=True)[1]
        labels = [self.labels[column] for column in columns]
        return Design(self.matrix[:, columns], labels, groups, self.is_tested[columns])


def weekday_of(days: Array) -> Array:
    """Count from Monday. 1970 began on a Thursday."""
    return np.asarray((days + 3) % 7)


def month_of(days: Array) -> Array:
    """Count months since 1970."""
    return np.asarray(days.astype("M8[D]").astype("M8[M]"), dtype=np.int64)


def first_day_of(months: Array) -> Array:
    """Count days since 1970."""
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)
