"""Calendar months as even steps.

Monthly stamps fall at about the same place in each month. The `anchor` is the
earliest such place, in seconds from the month's start, or negative from its end. The
`slack` is how much later they may fall, as the last business day does.
"""

import numpy as np

from ..._numerics.arrays import Array

_DAY = 86400
_MAX_SLACK = 7 * _DAY  # Enough for "the third Friday".


def find_monthly_anchor(seconds: Array) -> tuple[int, int] | None:
    """Return the anchor and slack of sorted dates, or None if they are not monthly."""
    gaps = np.diff(seconds)
    if not len(gaps) or gaps.min() < 21 * _DAY:
        return None
    months = _month_of(seconds)
    from_start, from_end = seconds - _start_of(months), seconds - _start_of(months + 1)
    # An anchor must exist in every month, February included.
    usable = [p for p in (from_start, from_end) if abs(p.min()) < 28 * _DAY]
    if not usable or np.any(np.diff(months) == 0):
        return None
    places = min(usable, key=lambda p: int(np.ptp(p)))
    slack = int(np.ptp(places))
    is_fixed_step = slack > 0 and np.ptp(gaps) == 0  # Such as every 30 days.
    return None if slack >= _MAX_SLACK or is_fixed_step else (int(places.min()), slack)


def months_since_1970(seconds: Array, anchor: int, slack: int) -> Array:
    """Count anchors passed, with a fraction for dates that fall between two."""

    def anchor_in(months: Array) -> Array:
        return _start_of(months + (anchor < 0)) + anchor

    months = _month_of(seconds)
    months -= seconds < anchor_in(months)
    late = anchor_in(months) + slack
    counts: Array = months + np.maximum(seconds - late, 0) / (
        anchor_in(months + 1) - late
    )
    return counts


def seconds_at(months: Array, anchor: int) -> Array:
    """Undo `months_since_1970`, but for the slack."""
    whole = np.floor(months + 1e-9).astype(np.int64)
    start, stop = (_start_of(whole + (anchor < 0) + k) + anchor for k in (0, 1))
    return np.asarray(start + np.maximum(months - whole, 0) * (stop - start))


def _month_of(seconds: Array) -> Array:
    return seconds.astype("M8[s]").astype("M8[M]").astype(np.int64)


def _start_of(months: Array) -> Array:
    return months.astype("M8[M]").astype("M8[s]").astype(np.int64)
