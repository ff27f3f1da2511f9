"""Which rows of a stream are new, series by series.

A series' place in time is that of its last real value. Later rows are new. Earlier ones
are skipped: in silence if they were seen before, and otherwise with a warning.

A mistyped date must not end the stream. So a lone row far ahead waits for a second, and
a few rows beyond a long gap are given up once a row comes that belongs in the gap.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._io.messages import name_columns, warn
from .._utils.numerics import Array

_N_KEPT = 512  # A budget: the last rows that can be known again.
_PRIME = 65521  # A fact: the largest that fits in 16 bits.
# Tuned, in steps: a gap so long, and twice any before it, may be a mistyped date.
_LEAP = 100
# Tuned: rows stand alone beyond a gap of so many steps for each of them.
_ALONE = 10

_NOTICES = {
    "changed": (
        "Some rows were not taken in for {}: they are no later than its last value, "
        "and are new or have changed. To correct the past, fit again."
    ),
    "leap": (
        "One row was not taken in for {}: it lies far beyond all the others, as if its "
        "date were mistyped. If it is right, the rows after it will be taken in."
    ),
    "back": (
        "Time has gone back for {}: the last rows lay far ahead of these, so their "
        "dates are taken to have been mistyped. The stream goes on from these rows."
    ),
}


@dataclass(frozen=True)
class History:
    """The last rows of one series, in a form that never grows.

    Attributes
    ----------
    times, checksums : of those rows, oldest first. Unused places have a time of -inf.
    known_after : rows up to this time are forgotten, and pass for ones seen before.
    leap : the time of a lone row far ahead, which was not taken in; else NaN.
    """

    times: Array
    checksums: Array
    known_after: float
    leap: float = np.nan

    @classmethod
    def of(cls, times: Array, values: Array) -> "History":
        """Record the training rows."""
        return cls.until(-np.inf)._with(times, values)

    @classmethod
    def until(cls, latest: float) -> "History":
        """Begin after some rows, of which nothing is known but the last time."""
        return cls(np.full(_N_KEPT, -np.inf), np.zeros(_N_KEPT, np.uint16), latest)

    @property
    def latest(self) -> float:
        """The time of the last real value."""
        return max(float(self.times[-1]), self.known_after)

    def admit(
        self, times: Array, values: Array, step: float
    ) -> tuple["History", Array, list[str]]:
        """Return the next history, marks for the new rows, and what to warn of."""
        history, notices = self, []
        is_real = ~np.isnan(values)
        is_unseen = is_real & (times <= self.latest) & (times > self.known_after)
        if is_unseen.any():
            is_unseen[is_unseen] = ~self._holds(times[is_unseen], values[is_unseen])
        if is_unseen.any():
            history = self._rewound(times[is_unseen], step)
            if history is not self:
                notices.append("back")
            if np.any(times[is_unseen] <= history.latest):
                notices.append("changed")
        is_new = (is_real & (times > self.latest)) | (
            is_unseen & (times > history.latest)
        )
        leap = history._lone_leap(times[is_new], step)
        if leap is not None:
            notices.append("leap")
            is_new &= times < leap
            history = replace(history, leap=leap)
        elif is_new.any():
            history = replace(history, leap=np.nan)
        return history._with(times[is_new], values[is_new]), is_new, notices

    def _with(self, times: Array, values: Array) -> "History":
        rows = np.flatnonzero(~np.isnan(values))
        rows = rows[np.argsort(times[rows], kind="stable")]
        if not len(rows):
            return self
        times = np.append(self.times, times[rows])
        checksums = np.append(self.checksums, _checksums(values[rows[-_N_KEPT:]]))
        return replace(
            self,
            times=times[-_N_KEPT:].copy(),
            checksums=checksums[-_N_KEPT:].copy(),
            known_after=max(self.known_after, float(times[-_N_KEPT - 1])),
        )

    def _holds(self, times: Array, values: Array) -> Array:
        kept = set(zip(self.times.tolist(), self.checksums.tolist(), strict=True))
        given = zip(times.tolist(), _checksums(values).tolist(), strict=True)
        return np.array([row in kept for row in given])

    def _rewound(self, times: Array, step: float) -> "History":
        """Give up the rows beyond a long gap, if one of some times falls in it."""
        for first in np.unique(self.times.searchsorted(times)):
            n_beyond = _N_KEPT - first
            if not (first and n_beyond):
                continue
            before = max(self.times[first - 1], self.known_after)
            is_inside = (times > before) & (times < self.times[first])
            gap = self.times[first] - before
            if is_inside.any() and _ALONE * n_beyond * step < gap < np.inf:
                blank = History.until(-np.inf)
                return replace(
                    self,
                    times=np.append(blank.times[first:], self.times[:first]),
                    checksums=np.append(
                        blank.checksums[first:], self.checksums[:first]
                    ),
                )
        return self

    def _lone_leap(self, times: Array, step: float) -> float | None:
        """Return the last of some new times, if it is far beyond all that is known."""
        if not len(times):
            return None
        last = float(times.max())
        before = times[times < last].max(initial=self.latest)
        if self.leap < last:
            before = max(before, self.leap)
        if not _LEAP * step < last - before < np.inf:
            return None
        longest = np.diff(self.times[np.isfinite(self.times)]).max(initial=0)
        return last if last - before > 2 * longest else None


def admitted(
    states: list[dict[str, Any]],
    times: Array,
    values: Array,
    step: float,
    names: list[str],
) -> tuple[list[History], Array]:
    """Return each series' next history, and the values with NaN for all but the new."""
    histories, marks = [], []
    named: dict[str, list[str]] = {}
    for state, column, name in zip(states, values.T, names, strict=True):
        history, is_new, notices = History(**state).admit(times, column, step)
        histories.append(history)
        marks.append(is_new)
        for notice in notices:
            named.setdefault(notice, []).append(name)
    for notice, columns in named.items():
        warn(_NOTICES[notice].format(name_columns(columns)))
    return histories, np.where(np.transpose(marks), values, np.nan)


def _checksums(values: Array) -> Array:
    """Return 16 bits for each value, which a trip through float32 does not change."""
    fractions, exponents = np.frexp(values + 0.0)
    bits = fractions.astype(np.float32).view(np.uint32)
    return np.asarray((bits + exponents.astype(np.int64)) % _PRIME, dtype=np.uint16)
