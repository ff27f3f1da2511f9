"""Whatever the size, sampling, sign and options, a search ends with a whole result."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.helpers import cycles, sine

# Each gives the times of n rows, a period, and a range that holds it.
SAMPLINGS = {
    "even": lambda rng, n: (np.arange(n), 7.3, (3, 20)),
    "gaps": lambda rng, n: (rng.choice(2 * n, n, replace=False), 7.3, (3, 20)),
    "jittered": lambda rng, n: (np.arange(n) + rng.uniform(0, 0.2, n), 7.3, (3, 20)),
    "uneven": lambda rng, n: (rng.uniform(0, n, n), 7.3, (3, 20)),
    "repeats": lambda rng, n: (np.arange(n) * 2 // 3, 4.3, (3, 20)),
    "sparse": lambda rng, n: (rng.uniform(0, 6 * n, n), 0.3, (0.2, 1.2)),
}
SIGNS = {
    "positive": lambda x: x + 10,
    "mixed": lambda x: x,
    "negative": lambda x: x - 10,
    "zeros": lambda x: np.maximum(x, 0),
    "counts": lambda x: np.rint(np.exp(x)),
    "yes or no": lambda x: 1.0 * (x > 0),
}
OPTIONS = [{}, {"evolving": True}, {"evolving": False}, {"model": "additive"}]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=40)
@given(
    st.sampled_from([12, 30, 100, 520, 1100]),
    st.sampled_from(list(SAMPLINGS)),
    st.sampled_from(list(SIGNS)),
    st.sampled_from(OPTIONS),
    st.booleans(),
    st.booleans(),
)
@example(500, "sparse", "positive", {}, True, False)
def test_the_parts_make_up_the_series(n, sampling, sign, options, is_ranged, weighs):
    rng = np.random.default_rng(n)
    times, period, period_range = SAMPLINGS[sampling](rng, n)
    x = SIGNS[sign](sine(period, times) + rng.normal(0, 0.3, n))
    found = cycles(
        x,
        times=times,
        errors=rng.uniform(0.2, 0.4, n) if weighs else None,
        period_range=period_range if is_ranged else None,
        n_permutations=99,
        **options,
    )
    combine = np.sum if found.model == "additive" else np.prod
    assert_allclose(combine(list(found.components.values()), axis=0), x, atol=1e-9)
    assert np.isfinite(found.adjusted).all()
    if is_ranged and n >= 100:
        assert found.periods[0] == pytest.approx(period, rel=0.02)
