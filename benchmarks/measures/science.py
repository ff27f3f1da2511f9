"""Heartbeats, pulses, flies, bearings and classics, and real series with no cycle."""

from functools import partial

import numpy as np
import pandas as pd

from sklearn_permspec import find_cycles

FREE_RUNNING = ("heartbeats", "pulse", "flies", "bearings")
BEAT_TOLERANCE = 6  # Rows: a twentieth of a second.


def records(folder, file):
    """Yield each record's name, its rows, and its period if it has one."""
    periods = pd.read_csv(folder / "science" / "periods.csv")
    periods = periods[periods["file"] == file].set_index("record")["period"]
    table = pd.read_csv(folder / "science" / f"{file}.csv.gz")
    for name, rows in table.groupby("record", sort=False):
        yield name, rows, periods.get(name)


def search(file, name, rows):
    has_times = file == "flies" or name.startswith("ice")
    times = rows["time"].to_numpy() if has_times else None
    return find_cycles(rows["value"].to_numpy(), times=times, random_state=0)


def share_matched(turns, beats):
    """Return the share of the beats that a turn follows by one constant offset."""
    if not 0 < len(turns) < 2 * len(beats):
        return 0
    offsets = np.subtract.outer(beats, turns)
    nearest = np.abs(offsets[..., None] - offsets.ravel()).min(axis=1)
    n_matched = (nearest <= BEAT_TOLERANCE).sum(axis=0).max()
    return n_matched / max(len(beats), len(turns) - 1)


def judge(file, name, rows, period):
    found, kind = search(file, name, rows), name.split(":")[0]
    if period is None:
        return {"a cycle in a series that has none": len(found.periods) > 0}
    tolerance = 0.1 if kind in ("sun", "ecology", "ice") else 0.05
    leaders = found.periods[: 2 if file == "bearings" else 1]
    is_right = np.any(np.abs(leaders / period - 1) <= tolerance)
    label = f"{file}, {kind}" if file == "heartbeats" else file
    figures = {f"right, {label}": is_right}
    if file in FREE_RUNNING:
        figures["right, all free-running"] = is_right
    if kind == "10s":
        turns = getattr(found, "turns", [])
        beats = np.flatnonzero(rows["is_beat"])
        figures |= {
            "ECG, variance removed (median)": 1
            - found.adjusted.var() / found.series.var(),
            "ECG, beats matched": share_matched(turns[0], beats) if turns else 0,
            "ECG, a break": len(found.breaks["size"]) > 0,
            "ECG, a second period": len(found.periods) > 1,
        }
    return figures


def judge_transits(folder):
    rows = pd.read_csv(folder / "tones" / "transits.csv.gz")
    found = find_cycles(rows["value"], times=rows["time"], random_state=0).periods
    return {"transits, 10.05 days first": np.any(np.abs(found[:1] - 10.054) < 0.01)}


def judge_tides(folder):
    levels = pd.read_csv(folder / "tide_gauge.csv")["sea_level_m"].to_numpy()
    found = find_cycles(levels, random_state=0).periods
    has_o1, has_twice_m2 = (np.any(np.abs(found - p) < 0.05) for p in (25.82, 24.84))
    return {"tides, 25.82 hours and not 24.84": has_o1 and not has_twice_m2}


def jobs(setting):
    for file in (*FREE_RUNNING, "classics", "no_cycle"):
        for record in records(setting.folder, file):
            yield partial(judge, file, *record)
    yield partial(judge_transits, setting.folder)
    yield partial(judge_tides, setting.folder)
