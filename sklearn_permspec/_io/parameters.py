"""Checking parameters. Each error gives the name, what is allowed and what came."""

import math
from collections.abc import Collection
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils import check_scalar

from .._utils.parallel import Runner
from .._utils.series import Options, PeriodRange
from .clock import Clock
from .containers import is_integer
from .durations import durations_as_numbers
from .messages import warn

MAX_PERMUTATIONS = 10**8

RandomStateLike = int | np.random.RandomState | np.random.Generator | None


def check_integer(
    value: Any, name: str, lowest: int | None = None, highest: int | None = None
) -> int:
    """Return an integer that lies within bounds."""
    return int(check_scalar(value, name, Integral, min_val=lowest, max_val=highest))


def check_choice(value: Any, name: str, choices: Collection[object]) -> Any:
    """Return a value that is one of the choices."""
    if (not np.isscalar(value) and value is not None) or value not in choices:
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}."
        )
    return value


def check_alpha(alpha: Any) -> float:
    """Return a number above 0 and at most 1."""
    if isinstance(alpha, bool) or not (
        isinstance(alpha, Real) and 0 < float(alpha) <= 1
    ):
        raise ValueError(
            f"alpha must be above 0 and at most 1 (0.05 is 5%); got {alpha!r}."
        )
    return float(alpha)


def check_keyword_or_integer(
    value: Any, name: str, keywords: tuple[str | None, ...], *bounds: int
) -> Any:
    """Return one of the keywords, or an integer within the bounds."""
    if is_integer(value):
        return check_integer(value, name, *bounds)
    if not (value is None or isinstance(value, str)) or value not in keywords:
        raise ValueError(
            f"{name} must be {', '.join(map(repr, keywords))} or an integer; got "
            f"{value!r}."
        )
    return value


def check_array_start(array_start: object) -> int | str:
    """Return where rows that carry no times begin."""
    start: int | str = check_keyword_or_integer(array_start, "array_start", ("auto",))
    return start


def check_options(
    *,
    n_permutations: object,
    random_state: object,
    period_range: object = None,
    periods: object = None,
    statistic: object = "intensity",
    oversample: object = 1,
    noise: object = "exchangeable",
) -> Options:
    """Check the settings that every test shares."""
    check_choice(noise, "noise", ("auto", "exchangeable", "ar"))
    if check_keyword_or_integer(oversample, "oversample", ("auto",), 1) == "auto":
        oversample = 1 if noise == "exchangeable" else 2
    options = Options(
        n_permutations=check_integer(
            n_permutations, "n_permutations", 1, MAX_PERMUTATIONS
        ),
        statistic=check_choice(statistic, "statistic", ("intensity", "rank")),
        oversample=check_integer(oversample, "oversample", 1),
        noise=str(noise),
        seed=draw_seed(random_state),
    )
    return with_periods(options, periods, period_range, Clock())


def with_periods(
    options: Options, periods: object, period_range: object, clock: Clock
) -> Options:
    """Check the periods to search. Those given as durations need the rows' clock."""
    if periods is not None and period_range is not None:
        raise ValueError(
            f"Give periods or period_range, not both; got periods={periods!r} and "
            f"period_range={period_range!r}."
        )
    periods = durations_as_numbers(periods, "periods", clock)
    period_range = durations_as_numbers(period_range, "period_range", clock)
    return replace(
        options,
        periods=_check_periods(periods),
        period_range=_check_period_range(period_range),
    )


def check_runner(n_jobs: object, verbose: object) -> Runner:
    """Check how the work is to be run."""
    if n_jobs is not None and not check_integer(n_jobs, "n_jobs"):
        raise ValueError("n_jobs must not be 0. Use None for one core, or -1 for all.")
    return Runner(effective_n_jobs(n_jobs), bool(check_integer(verbose, "verbose", 0)))


def draw_seed(random_state: object) -> int:
    """Return the one number from which all of a call's randomness follows."""
    if isinstance(random_state, np.random.Generator):
        return int.from_bytes(random_state.bytes(16), "little")
    if random_state is None or isinstance(random_state, np.random.RandomState):
        # As in scikit-learn, None follows numpy.random.seed.
        return int.from_bytes((random_state or np.random).bytes(16), "little")
    return check_integer(random_state, "random_state", 0)


def warn_if_powerless(alpha: float, n_permutations: int, n_tests: int = 1) -> None:
    """Warn if no p-value can reach alpha, shared among `n_tests`."""
    if 1 / (n_permutations + 1) * n_tests > alpha:
        shared = f" shared among {n_tests} columns" if n_tests > 1 else ""
        warn(
            f"Nothing can be detected: with n_permutations={n_permutations} no p-value "
            f"is below {1 / (n_permutations + 1):.3g}. For alpha={alpha:g}{shared}, "
            f"set it to at least {math.ceil(n_tests / alpha - 1e-9) - 1}."
        )


def _check_periods(periods: Any) -> tuple[float, ...] | None:
    if periods is None:
        return None
    items = np.asarray(periods, dtype=object)
    if items.ndim > 1 or not items.size or not all(map(_is_length, items.ravel())):
        raise ValueError(
            "periods must be None, or a list of positive numbers in the unit of time "
            f"or of durations, such as [7, 365.25] or ['1D']; got {periods!r}."
        )
    return tuple(sorted({float(item) for item in items.ravel()}, reverse=True))


def _check_period_range(period_range: Any) -> PeriodRange:
    given = np.asarray((None, None) if period_range is None else period_range, object)
    ends: list[Any] = [None if end in (0, math.inf) else end for end in given.ravel()]
    is_valid = len(ends) == 2 and all(end is None or _is_length(end) for end in ends)
    if not is_valid or (None not in ends and ends[0] >= ends[1]):
        raise ValueError(
            "period_range must be None or a pair (shortest, longest) of positive "
            "numbers in the unit of time or of durations, either of which may be None; "
            f"got {period_range!r}. To test a single period, use periods=[...]."
        )
    shortest, longest = (None if end is None else float(end) for end in ends)
    return shortest, longest


def _is_length(item: Any) -> bool:
    is_number = isinstance(item, Real) and not isinstance(item, bool | np.timedelta64)
    return is_number and 0 < item < math.inf
