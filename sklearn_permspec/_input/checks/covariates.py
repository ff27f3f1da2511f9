"""Checking that the rows can bear their covariates."""

import numpy as np

from ..._numerics.arrays import Array
from ..._numerics.covariates import Covariate, Covariates
from ..._numerics.options import Options
from ..containers.covariates import read_covariates
from ..containers.table import Table


def n_parameters(covariate: Covariate) -> int:
    """Return the fewest numbers that its effect takes."""
    return 1 if covariate.levels is None else len(covariate.levels) - 1


def checked_covariates(table: Table, options: Options) -> tuple[Covariates, Array]:
    """Return a table's covariates, and its values with a gap wherever one has a gap."""
    given = read_covariates(table)
    if not given:
        return Covariates(()), table.values
    if np.iscomplexobj(table.values):
        raise ValueError(
            "covariates need a real series, and this one is complex. Test its real and "
            "imaginary parts apart."
        )
    is_whole = ~np.isnan(np.sum([0 * covariate.values for covariate in given], axis=0))
    n_rows = int(np.count_nonzero(is_whole & ~table.is_blank))
    covariates = Covariates.of(given, n_rows, is_curved=options.counts_cycles)
    count = sum(n_parameters(basis.covariate) for basis in covariates.bases)
    if 2 * count > n_rows or not n_rows:
        raise ValueError(
            f"There are too many covariates for the rows: they take {count} "
            f"parameters, one for each number or level, and {n_rows} rows have no gap "
            "in any. Keep at most half as many as those rows, or merge rare levels."
        )
    return covariates, np.where(is_whole[:, None], table.values, np.nan)
