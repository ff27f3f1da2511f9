"""Anomaly scores, bands and standard errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.helpers import autoregression, cycle_remover, cycles, margin, noisy, sine

HOURS = pd.date_range("2024-01-01", periods=24 * 70, freq="h")
RATES = 4 + 296 * np.sin(np.pi * HOURS.hour.to_numpy() / 24) ** 6
CLEAN = {
    "counts": lambda rng: rng.poisson(RATES),
    "small counts": lambda rng: rng.poisson(RATES / 30),
    "normal": lambda rng: rng.normal(RATES, 10),
    "multiplicative": lambda rng: RATES * rng.lognormal(0, 0.2, len(RATES)),
}


@pytest.mark.parametrize("kind", CLEAN)
def test_scores_of_new_rows_are_about_standard_normal_at_every_hour(rng, kind):
    frame = pd.DataFrame({"y": CLEAN[kind](rng)}, HOURS)
    scores = cycle_remover().fit(frame[:840]).anomaly_scores(frame[840:])[:, 0]
    assert np.mean(np.abs(scores) > 3.5) <= 0.005
    at_noon = np.abs(HOURS.hour[840:] - 12) < 5
    assert scores[at_noon].std() == pytest.approx(1, abs=0.2)
    # A count that is mostly 0 has few scores to take.
    assert 0.45 + 0.35 * (kind != "small counts") < scores[~at_noon].std() < 1.2


def test_noisy_hours_do_not_blur_the_level_of_quiet_ones(rng):
    hours = pd.date_range("2024", periods=24 * 400, freq="h")
    is_quiet, cut = hours.hour < 8, 24 * 300
    frame = pd.DataFrame({"y": rng.normal(0, np.where(is_quiet, 0.3, 3))}, hours)
    fitted = cycle_remover(periods=[24]).fit(frame[:cut])
    # Two days at a time are too few rows to correct the sizes.
    days = (frame[k : k + 48] for k in range(cut, len(frame), 48))
    scores = np.vstack([fitted.anomaly_scores(rows) for rows in days])[is_quiet[cut:]]
    assert scores.std() == pytest.approx(1, abs=0.15)  # About four standard errors.


def test_an_odd_night_stands_out_though_noon_is_noisier(rng):
    counts = rng.poisson(RATES)
    counts[24 * 30 + 1] = 25
    scores = cycles(counts, times=HOURS).anomaly_scores
    assert np.argmax(np.abs(scores)) == 24 * 30 + 1
    assert np.sum(np.abs(scores) > 3.5) <= 5


def test_a_wild_row_does_not_touch_its_neighbours():
    X = noisy(sine(12, 240) + np.arange(240) / 50)
    X[100], X[150] = -1000, np.nan
    scores = cycles(X).anomaly_scores
    assert scores[100] < -100
    assert np.isnan(scores[150])
    assert np.abs(np.delete(scores, [100, 150])).max() < 4
    assert_allclose(cycle_remover().fit(X).anomaly_scores(X)[:, 0], scores, atol=0.3)


def test_a_single_new_row_is_judged_by_the_last_level():
    X = noisy(sine(12, 241) + 50)
    fitted = cycle_remover().fit(X[:240])
    usual, odd = (
        fitted.anomaly_scores(X[240:] + k, times=[240]).item() for k in (0, 1)
    )
    assert abs(usual) < 3.5 < odd


@pytest.mark.slow
@pytest.mark.parametrize("memory", [0, 0.7])
def test_95_percent_intervals_cover_the_truth(rng, memory):
    days, hits = pd.date_range("2020-01-06", periods=700), []
    fairs = days[rng.choice(700, 15, replace=False)]
    for _ in range(40):
        week = rng.normal(0, 1, 7)
        week -= week.mean()
        x = week[days.day_of_week] + 3 * days.isin(fairs) + 2 * sine(17.3, 700)
        x += autoregression(rng, 700, memory)
        found = cycles(
            x,
            times=days,
            holidays={"fair": fairs},
            calendar_effects=False,
            wandering=False,
        )
        own, free = (found.calendars.index(name) for name in ("week", None))
        shape, effects = found.shapes[own], found.effects
        hits.append(
            [
                np.mean((shape["lower"] < week) & (week < shape["upper"])),
                abs(effects["size"][0] - 3) < 1.96 * effects["stderr"][0],
                abs(found.periods[free] - 17.3) < 1.96 * found.period_stderrs[free],
            ]
        )
    assert np.all(np.mean(hits, axis=0) > 0.95 - margin(0.95, 40))
    assert np.mean(hits) < 0.995


def test_an_effect_that_is_shrunk_to_nothing_is_still_in_doubt(rng):
    x, covariate = rng.normal(size=(2, 400))
    covariate -= (covariate @ x) / (x @ x) * x
    effects = cycles(x, covariates=covariate[:, None]).effects
    assert abs(effects["size"][0]) < 0.01
    # Least squares would give 1 / sqrt(400).
    assert 0.6 < effects["stderr"][0] * 20 < 1.1


def test_any_change_stands_out_in_a_constant_column():
    fitted = cycle_remover().fit(np.full((50, 1), 0.3))
    scores = fitted.anomaly_scores([[0.3], [0.3], [0.4], [0.3]])[:, 0]
    assert (np.abs(scores) > 3.5).tolist() == [False, False, True, False]
