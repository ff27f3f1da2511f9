import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_permspec._cycles.terms.folding import DenseFolding, Folding, Knots


@pytest.mark.parametrize("period", [12, 17.3])
@pytest.mark.parametrize("is_dense", [False, True])
def test_folding_is_the_sum_of_its_waves(rng, period, is_dense):
    times, numbers = np.arange(100.0), np.arange(1, 6)
    coefficients = rng.normal(size=(3, 5)) + 1j * rng.normal(size=(3, 5))
    waves = np.exp(2j * np.pi * np.outer(times / period, numbers))
    shares = np.array([np.interp(times, [0, 49.5, 99], row) for row in np.eye(3)])
    knots = Knots.along(times, (0, 99), 3)
    folding = (
        DenseFolding(times / period, 5, knots)
        if is_dense
        else Folding(times / period, 5, round(period), knots)
    )
    exact = (shares.T @ coefficients * waves).real.sum(axis=1)
    assert_allclose(folding.values(coefficients), exact, atol=1e-4)
    x = rng.normal(size=100)
    assert_allclose(folding.sums(x), (shares * x) @ waves.conj(), atol=1e-4)
