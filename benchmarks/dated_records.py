"""Dated records with no arguments, beside a table of the week's hours and MSTL.

The folder holds CSV files with the columns "time" and "y". Each is fitted on its first
four fifths. "Swing left" is the mean absolute distance of the adjusted later rows from
their centred running mean, of 7 days or for daily data 28, over that of the raw rows.
"""

import warnings

import numpy as np
import pandas as pd
from simulation import geometric_mean, print_row, run_on_folder, timed
from statsmodels.tsa.seasonal import MSTL

from sklearn_permspec import IterativeCycleRemover

DAY = pd.Timedelta(days=1)
# A file holds only offsets from UTC.
ZONES = {"melbourne_bourke": "Australia/Melbourne"}


def load(path):
    table, zone = pd.read_csv(path), ZONES.get(path.name.split(".")[0])
    times = pd.DatetimeIndex(pd.to_datetime(table["time"], utc=zone is not None))
    return pd.Series(
        table["y"].to_numpy(float), times.tz_convert(zone) if zone else times, name="y"
    )


def step_of(series):
    return series.index.to_series().diff().median()


def swing(series):
    window = "28D" if step_of(series) >= DAY else "7D"
    return series - series.rolling(window, center=True).mean()


def split(series):
    cut = len(series) * 4 // 5
    return series.iloc[:cut], series.iloc[cut:]


def swing_left(adjusted, raw):
    return swing(adjusted).abs().mean() / swing(raw).abs().mean()


def by_table(past, future):
    before, after = (s.index.day_of_week * 24 + s.index.hour for s in (past, future))
    return future - swing(past).groupby(before).mean().reindex(after).fillna(0).array


def by_mstl(past, future):
    """Return the adjusted rows and the seconds. MSTL needs even steps and no gaps."""
    step = step_of(past)
    even = past.resample(step, origin="start").mean().interpolate()
    per_day = round(DAY / step)
    periods = (7, 365) if per_day == 1 else (per_day, 7 * per_day)
    periods = [period for period in periods if 2 * period < len(even)]
    fitted, seconds = timed(MSTL(even.to_numpy(), periods=periods).fit)
    ahead = np.rint((future.index - even.index[-1]) / step).astype(int) - 1
    seasons = fitted.seasonal.reshape(len(even), -1).T
    lasts = (s[-p:][ahead % p] for s, p in zip(seasons, periods, strict=True))
    return future - sum(lasts), seconds


def describe(remover):
    signals = pd.DataFrame(remover.signals_)
    return ", ".join(
        (row.calendar if pd.notna(row.calendar) else f"*{row.period:.5g}*")
        + (" by year" if pd.notna(row.varies_with) else "")
        for row in signals.itertuples()
    )


def adjustment(folder):
    print_row("Swing left", "table", "MSTL", "ours", "time to MSTL")
    rows, is_hourly = [], []
    for path in sorted(folder.glob("*.csv*")):
        past, future = split(load(path))
        remover = IterativeCycleRemover(random_state=0).set_output(transform="pandas")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            _, seconds = timed(remover.fit, past.to_frame())
        peer, peer_seconds = by_mstl(past, future)
        ours = remover.transform(future.to_frame())["y"]
        left = [swing_left(x, future) for x in (by_table(past, future), peer, ours)]
        rows.append([*left, seconds / peer_seconds])
        is_hourly.append(step_of(past) == DAY / 24)
        print_row(path.name.split(".")[0], *rows[-1], f"  {describe(remover)}")
    print_row("geometric mean", *geometric_mean(rows))
    if any(is_hourly):
        print_row("of the hourly records", *geometric_mean(np.array(rows)[is_hourly]))


if __name__ == "__main__":
    run_on_folder(__doc__, adjustment)
