import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from sklearn_permspec._cycles.search.scan import SCORE_OFFSET, Scaling


@pytest.mark.parametrize("n_rows", [24, 500, 26_304, 100_000, 1_000_000])
@pytest.mark.parametrize("p_value", [0.05, 0.005])
def test_a_score_is_minus_the_log_of_its_p_value(n_rows, p_value):
    half = (n_rows - 1) / 2
    sizes = np.arange(0.5, min(half - 1, 200), 0.5)
    sizes, weights = (a.ravel() for a in np.meshgrid(sizes, np.geomspace(1e-6, 1, 20)))
    scaling, sorts = Scaling.of(sizes, weights, n_rows)
    sums = ((SCORE_OFFSET - np.log(p_value) - scaling.offsets) / scaling.slopes)[sorts]
    # In normal noise, a sum's share of all the power has a beta distribution.
    tails = special.betainc(half - sizes, sizes, 1 - sums / half)
    assert_allclose(tails / weights, p_value, rtol=1e-3)


@pytest.mark.parametrize("overlap", [1, 2, 4])
def test_the_tail_bound_holds_for_powers_that_are_copies(overlap):
    scaling, _ = Scaling.of(np.array([8.0]), np.ones(1), 1000)
    for total in (10, 20, 50, 200):
        score = scaling.offsets[0] + scaling.slopes[0] * total
        exact = special.gammaincc(8 / overlap, total / overlap)
        assert exact < scaling.tail_bound(score, 1, overlap) < 1000 * exact
