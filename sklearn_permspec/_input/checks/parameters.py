"""Checking parameters. Each error gives the name, what is allowed and what came."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from ..._numerics.options import Options
from ..._numerics.parallel import Runner
from ..._numerics.sampling import PeriodRange
from ..alerts import warn
from ..containers.libraries import is_integer

MAX_PERMUTATIONS = 10**8

RandomStateLike = int | np.random.RandomState | np.random.Generator | None


def check_integer(
    value: object, name: str, lowest: float = -math.inf, highest: float = math.inf
) -> int:
    """Return an integer that lies within bounds."""
    allowed = "an integer"
    if lowest > -math.inf:
        is_open = highest == math.inf
        allowed += (
            f" of at least {lowest}" if is_open else f" from {lowest} to {highest:,}"
        )
    if not is_integer(value):
        raise TypeError(f"{name} must be {allowed}; got {value!r}.")
    number = int(value)  # type: ignore[call-overload]
    if not lowest <= number <= highest:
        raise ValueError(f"{name} must be {allowed}; got {value!r}.")
    return int(number)


def check_choice(value: Any, name: str, choices: Collection[object]) -> Any:
    """Return a value that is one of the choices."""
    if (not np.isscalar(value) and value is not None) or value not in choices:
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}."
        )
    return value


def check_probability(value: Any, name: str) -> float:
    """Return a number above 0 and at most 1."""
    message = (
        f"{name} must be a number above 0 and at most 1 (0.05 is 5%); got {value!r}."
    )
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(message)
    if not 0 < float(value) <= 1:
        raise ValueError(message)
    return float(value)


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
    period_range: object,
    periods: object,
    random_state: object,
    statistic: object = "intensity",
    oversample: object = 1,
    noise: object = "exchangeable",
) -> Options:
    """Check the settings that every test shares."""
    if periods is not None and period_range is not None:
        raise ValueError(
            f"Give periods or period_range, not both; got periods={periods!r} and "
            f"period_range={period_range!r}."
        )
    return Options(
        n_permutations=check_integer(
            n_permutations, "n_permutations", 1, MAX_PERMUTATIONS
        ),
        statistic=check_choice(statistic, "statistic", ("intensity", "rank")),
        oversample=check_integer(oversample, "oversample", 1),
        noise=check_choice(noise, "noise", ("auto", "exchangeable", "ar")),
        period_range=_check_period_range(period_range),
        periods=_check_periods(periods),
        seed=draw_seed(random_state),
    )


def check_runner(n_jobs: object, verbose: object) -> Runner:
    """Check how the work is to be run."""
    workers = None if n_jobs is None else check_integer(n_jobs, "n_jobs")
    if workers == 0:
        raise ValueError("n_jobs must not be 0. Use None for one core, or -1 for all.")
    level = (
        verbose if isinstance(verbose, bool) else check_integer(verbose, "verbose", 0)
    )
    return Runner.from_n_jobs(workers, level)


def draw_seed(random_state: object) -> int:
    """Return the one number from which all of a call's randomness follows."""
    if isinstance(random_state, np.random.Generator):
        return int.from_bytes(random_state.bytes(16), "little")
    if random_state is None or isinstance(random_state, np.random.RandomState):
        # As in scikit-learn, None follows numpy.random.seed.
        return int.from_bytes((random_state or np.random).bytes(16), "little")
    if not is_integer(random_state):
        raise TypeError(
            "random_state must be None, an integer, a RandomState or a Generator; got "
            f"{random_state!r}."
        )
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
    is_numeric = all(
        isinstance(item, numbers.Real) and not isinstance(item, bool | np.timedelta64)
        for item in items.ravel()
    )
    if not (
        items.ndim <= 1
        and items.size
        and is_numeric
        and all(0 < item < math.inf for item in items.ravel())
    ):
        raise ValueError(
            "periods must be None or a list of positive numbers in the unit of time, "
            f"such as [7, 365.25]; got {periods!r}."
        )
    return tuple(sorted({float(item) for item in items.ravel()}, reverse=True))


def _check_period_range(period_range: Any) -> PeriodRange:
    if period_range is None:
        return None, None
    message = (
        "period_range must be None or a pair (shortest, longest) of positive numbers "
        f"in the unit of time, either of which may be None; got {period_range!r}."
    )
    if (
        not isinstance(period_range, tuple | list | np.ndarray)
        or len(period_range) != 2
    ):
        raise ValueError(message)
    if any(
        end is not None and not isinstance(end, numbers.Real) for end in period_range
    ):
        raise ValueError(message)
    shortest = 0.0 if period_range[0] is None else float(period_range[0])
    longest = math.inf if period_range[1] is None else float(period_range[1])
    if 0 < shortest == longest < math.inf:
        raise ValueError(
            f"period_range={period_range!r} is a single period. To test just that one, "
            f"use periods=[{shortest:g}]."
        )
    if not 0 <= shortest < longest:
        raise ValueError(message)
    return shortest or None, None if longest == math.inf else longest
