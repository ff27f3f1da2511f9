"""Dated records with no arguments, beside a table of the week's hours and MSTL."""

from functools import partial

import numpy as np
import pandas as pd
from statsmodels.tsa.seasonal import MSTL

from sklearn_permspec import IterativeCycleRemover, find_cycles

DAY = pd.Timedelta(days=1)
# A file holds only offsets from UTC.
ZONES = {"melbourne_bourke": "Australia/Melbourne"}
# As the Numenta Anomaly Benchmark labels them.
TAXI_EVENTS = pd.to_datetime(
    [
        "2014-11-01 19:00",
        "2014-11-27 15:30",
        "2014-12-25 15:00",
        "2015-01-01 01:00",
        "2015-01-27 00:00",
    ]
)


def load(folder, name):
    table, zone = pd.read_csv(folder / "dated" / f"{name}.csv.gz"), ZONES.get(name)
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
    """Return the adjusted rows. MSTL needs even steps and no gaps."""
    step = step_of(past)
    even = past.resample(step, origin="start").mean().interpolate()
    per_day = round(DAY / step)
    periods = (7, 365) if per_day == 1 else (per_day, 7 * per_day)
    periods = [period for period in periods if 2 * period < len(even)]
    fitted = MSTL(even.to_numpy(), periods=periods).fit()
    ahead = np.rint((future.index - even.index[-1]) / step).astype(int) - 1
    seasons = fitted.seasonal.reshape(len(even), -1).T
    lasts = (s[-p:][ahead % p] for s, p in zip(seasons, periods, strict=True))
    return future - sum(lasts)


def watch_taxis(series):
    """Train on the hours to September, and score each later one from those before."""
    hours = series.resample("h").sum().to_frame()
    remover = IterativeCycleRemover(random_state=0).fit(hours[:"2014-09"])
    later = hours["2014-10":]
    is_odd = pd.Series(abs(remover.anomaly_scores(later)[:, 0]) > 3.5, later.index)
    flagged = (is_odd[event - DAY : event + DAY].any() for event in TAXI_EVENTS)
    return {
        "taxi, live, events with a score over 3.5": sum(flagged),
        "taxi, live, alarms from 5 to 18 January": is_odd[
            "2015-01-05":"2015-01-18"
        ].sum(),
    }


def judge(folder, name, has_peers):
    past, future = split(load(folder, name))
    remover = IterativeCycleRemover(random_state=0).set_output(transform="pandas")
    adjusted = remover.fit(past.to_frame()).transform(future.to_frame())["y"]
    left = swing_left(adjusted, future)
    rows = {
        "swing left (geometric)": left,
        "swing left (worst)": left,
        "nameless periods": sum(c is None for c in remover.signals_["calendar"]),
    }
    if step_of(past) < DAY:
        scores = pd.Series(
            remover.anomaly_scores(future.to_frame())[:, 0], future.index
        )
        spreads = scores.abs().groupby(scores.index.hour).quantile(0.68)
        rows["scores, widest hour to narrowest (median)"] = (
            spreads.max() / spreads.min()
        )
    if name == "nyc_taxi":
        series = pd.concat([past, future])
        is_odd = np.abs(find_cycles(series, random_state=0).anomaly_scores) > 3.5
        near = (abs(series.index - event) <= DAY for event in TAXI_EVENTS)
        rows["taxi, events with a score over 3.5"] = sum(is_odd[k].any() for k in near)
        rows["taxi, share of scores over 3.5"] = is_odd.mean()
        rows |= watch_taxis(series)
    if has_peers:
        for peer, adjust in {"a table": by_table, "MSTL": by_mstl}.items():
            left = swing_left(adjust(past, future), future)
            rows[f"swing left by {peer} (geometric)"] = left
    return rows


def jobs(setting):
    for path in sorted((setting.folder / "dated").glob("*.csv.gz")):
        yield partial(judge, setting.folder, path.name.split(".")[0], setting.has_peers)
