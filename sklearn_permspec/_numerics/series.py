"""Splitting a table with gaps into series in time order."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .sampling import Sampling


@dataclass(frozen=True)
class Series:
    """The observed values of one column, in time order.

    Attributes
    ----------
    rows : where in the table each value came from.
    errors : their standard errors, up to a factor; None if all are alike.
    covariates : their columns, with a row for each value, if there are any.
    """

    values: Array
    sampling: Sampling
    rows: Array
    errors: Array | None = None
    covariates: Array | None = None

    @property
    def identity(self) -> tuple[object, ...]:
        """All that a fit to it depends on, without anything that is cached."""
        times = self.sampling.start, self.sampling.duration, self.sampling.offsets
        return self.values, self.errors, self.covariates, *times

    def where(self, is_kept: Array, times: Array, min_length: int) -> "Series | None":
        """Return some rows, given the table's times; None if they are too few."""
        if np.count_nonzero(is_kept) < min_length:
            return None
        rows, errors = self.rows[is_kept], self.errors
        sampling = Sampling.from_times(times[rows])
        errors = None if errors is None else errors[is_kept]
        covariates = None if self.covariates is None else self.covariates[is_kept]
        return Series(self.values[is_kept], sampling, rows, errors, covariates)

    def averaged(self) -> "Series":
        """Return one value for each time: the weighted mean of its replicates."""
        if not self.sampling.has_repeats:
            return self
        firsts, errors = self.sampling.firsts, self.errors
        weights = (
            np.ones(len(self.values))
            if errors is None
            else (errors.min() / errors) ** 2
        )
        totals = np.add.reduceat(weights, firsts)
        shares = weights / np.repeat(totals, np.diff(firsts, append=len(weights)))
        return Series(
            np.add.reduceat(shares * self.values, firsts),
            self.sampling.distinct,
            self.rows[firsts],
            totals**-0.5 if np.ptp(totals) else None,
            None
            if self.covariates is None
            else np.add.reduceat(shares[:, None] * self.covariates, firsts),
        )


def split_columns(
    table: Array,
    errors: Array | None,
    times: Array,
    describe: Callable[[Array], Sampling | None],
    covariates: Array | None,
) -> list[Series | None]:
    """Return each column without its gaps, or None where `describe` gives None.

    Columns with the same gaps share one `Sampling`.
    """
    order = np.arange(len(times))
    if np.any(times[1:] < times[:-1]):
        order = np.argsort(times, kind="stable")
        table, times = table[order], times[order]
    samplings: dict[bytes, tuple[Sampling | None, Array]] = {}
    columns: list[Series | None] = []
    for index, column in enumerate(table.T):
        is_observed = ~np.isnan(column)
        key = np.packbits(is_observed).tobytes()
        if key not in samplings:
            samplings[key] = describe(times[is_observed]), order[is_observed]
        sampling, rows = samplings[key]
        if sampling is None:
            columns.append(None)
            continue
        values = column if len(rows) == len(column) else column[is_observed]
        own = (
            None
            if errors is None or not np.ptp(errors[rows, index])
            else errors[rows, index]
        )
        columns.append(
            Series(
                values,
                sampling,
                rows,
                own,
                None if covariates is None else covariates[rows],
            )
        )
    return columns
