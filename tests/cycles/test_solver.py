"""The solver against dense linear algebra, and each block against its transpose."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

from sklearn_permspec._calendar.effects import CalendarRegressors
from sklearn_permspec._calendar.rules import Column, Design
from sklearn_permspec._calendar.timestamps import Timestamps
from sklearn_permspec._cycles.terms import solver
from sklearn_permspec._cycles.terms.prior import Candidate, PeriodPrior
from sklearn_permspec._cycles.terms.state import Freedoms, ScaledSeries, SearchSpace
from sklearn_permspec._utils.series import Sampling, Series
from tests.helpers import autoregression, sine

N = 240


def fitted(period, phi, *, has_gaps=False, changes=False):
    """Fit a cycle, three other columns and perhaps a change of shape."""
    rng = np.random.default_rng(0)
    rows = np.flatnonzero(rng.random(N) > 0.2 * has_gaps)
    times, others = 1.0 * rows, rng.normal(size=(3, len(rows)))
    shape = np.exp(sine(period, times)) * (1 + changes * times / 60)
    values = 2 * shape + others.sum(axis=0) + autoregression(rng, N, phi)[rows]
    sampling = Sampling.from_times(times)
    prior = PeriodPrior(sampling, None, (None, None), None)
    space = SearchSpace(
        prior, Timestamps(times), CalendarRegressors(), Freedoms(), None
    )
    scaled = ScaledSeries.pose(Series(values, sampling, rows), space, [], is_log=False)
    design = Design.of(map(Column, "abc", "xxx", others), len(rows))
    blocks = [space.harmonics(Candidate(period, 1.0)), solver.Columns("other", design)]
    fit = scaled.fit_steady(blocks, scaled.without_terms().noise_model)
    return scaled.let_change(fit) if changes else fit


def dense(fit):
    """Return every real column, and its coefficient's variance over the noise's."""
    columns, variances = [], []
    for term in fit.terms:
        sizes = term.ratios / term.block.precisions(fit.noise_model)
        parts = (1, 1j) if np.iscomplexobj(term.coefficients) else (1,)
        for place in np.ndindex(sizes.shape):
            for part in parts[: 1 if isinstance(term.block, solver.Columns) else 2]:
                unit = np.zeros(sizes.shape, complex)
                unit[place] = part
                columns.append(term.block.values(unit))
                variances.append(sizes[place])
    return np.transpose(columns), np.array(variances)


def covariance(fit):
    root = fit.noise_model.whiten(np.eye(len(fit.values)))
    return linalg.inv(root @ root.T)


CASES = [
    {"period": 12, "phi": 0},
    {"period": 17.3, "phi": 0.8},
    {"period": 12, "phi": 0.5, "has_gaps": True},
    {"period": 12, "phi": 0.5, "changes": True},
]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_solution_is_that_of_generalized_least_squares(monkeypatch, case):
    fit = fitted(**case)
    assert len(fit.terms) == 2 + ("changes" in case)
    monkeypatch.setattr(solver, "_TOLERANCE", 1e-14)
    start = [replace(t, coefficients=0 * t.coefficients) for t in fit.terms]
    solved = solver.solve(replace(fit, terms=start))

    X, variances = dense(fit)
    signal, trend = X * variances @ X.T, fit.noise_model.trend.T
    precision = linalg.inv(covariance(fit) + signal)
    line = linalg.solve(trend.T @ precision @ trend, trend.T @ precision @ fit.values)
    expected = signal @ precision @ (fit.values - trend @ line)
    assert_allclose(fit.values - solved.residual, expected, atol=1e-5)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_deviance_is_near_that_of_the_marginal_likelihood(case):
    fit = fitted(**case)
    X, variances = dense(fit)
    trend, n_free = fit.noise_model.trend.T, len(fit.values) - 2
    total = covariance(fit) + X * variances @ X.T
    products = trend.T @ linalg.solve(total, trend)
    left = fit.values - trend @ linalg.solve(
        products, trend.T @ linalg.solve(total, fit.values)
    )
    exact = n_free * np.log(left @ linalg.solve(total, left) / n_free)
    exact += np.linalg.slogdet(total)[1] + np.linalg.slogdet(products)[1]
    # The solver adds Akaike's penalty for the noise, and that of choosing each prior.
    exact += 2 * np.count_nonzero(fit.noise_model.point)
    exact += 2 * sum(term.prior_penalty for term in fit.terms)
    # It takes the whitened columns as orthogonal, which gaps make less true.
    assert fit.deviance == pytest.approx(exact, abs=3 if "has_gaps" in case else 1.5)


@pytest.fixture(scope="module", params=[12, 17.3])
def terms(request):
    return fitted(request.param, 0.5, has_gaps=True, changes=True).terms


@given(seed=st.integers(0, 2**32))
def test_each_blocks_sums_are_the_adjoint_of_its_values(terms, seed):
    rng = np.random.default_rng(seed)
    assert {type(t.block).__name__ for t in terms} == {"Harmonics", "Columns", "Change"}
    for term in terms:
        real, imaginary = rng.normal(size=(2, *term.coefficients.shape))
        coefficients, series = real + 1j * imaginary, rng.normal(size=len(term.values))
        assert term.block.values(coefficients) @ series == pytest.approx(
            np.vdot(term.block.sums(series), coefficients).real
        )
