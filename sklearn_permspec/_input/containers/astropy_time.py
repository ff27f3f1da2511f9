"""Astropy's `Time`, read on its own scale: converting that may need the network."""

from typing import Any

import numpy as np

from ..._numerics.arrays import Array

_UNIX_EPOCH = 2440587.5  # As a Julian date.
_MICROS = 10**6


def stamps_of(time: Any, whole: Array, part: Array, *, is_date: bool) -> Array:
    """Return dates or durations, given the two parts of their Julian days."""
    is_absent = np.isnan(whole + part)
    whole = np.where(is_absent, is_date * _UNIX_EPOCH, whole)
    part = np.where(is_absent, 0.0, part)
    if is_date and time.scale == "utc":
        micros = _utc_micros(whole, part, ~is_absent)
    else:
        days = (whole - is_date * _UNIX_EPOCH, part)
        micros = np.rint(np.multiply(days, 86400 * _MICROS)).astype(np.int64).sum(0)
    stamps = np.asarray(micros).astype("M8[us]" if is_date else "m8[us]")
    return np.ma.MaskedArray(stamps, is_absent)


def _utc_micros(whole: Array, part: Array, is_known: Array) -> Array:
    """Count by the clock or with the leap seconds, whichever gives evener steps."""
    from erfa import ufunc  # Astropy's own dependency. Its ufuncs do not warn.

    year, month, day, clock, _ = ufunc.d2dtf(b"UTC", 6, whole, part)
    months = np.asarray((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]").astype(np.int64) + day - 1
    seconds = ((days * 24 + clock["h"]) * 60 + clock["m"]) * 60 + clock["s"]
    by_clock = np.asarray(seconds * _MICROS + clock["f"])
    if np.ndim(by_clock) != 1 or not is_known.any():
        return by_clock
    leaps = np.rint(ufunc.dat(year, month, day, 0.0)[0]).astype(np.int64)
    elapsed = by_clock + (leaps - leaps[is_known].min()) * _MICROS

    def unevenness(micros: Array) -> int:
        gaps = np.diff(np.sort(micros[is_known]))
        return len(np.unique(gaps)) + int(np.any(gaps == 0))

    return min(by_clock, elapsed, key=unevenness)
