"""Progress on standard error: a tqdm bar if tqdm is installed, or else plain lines."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[int], object]


@contextmanager
def show_progress(total: int, unit: str, *, enabled: bool) -> Iterator[Advance]:
    """Yield a function to call with the number of units just finished."""
    if not enabled:
        yield lambda count: None
        return
    try:
        from tqdm import tqdm
    except ImportError:
        yield _plain_lines(total, unit)
    else:
        with tqdm(total=total, desc=unit, unit="") as bar:
            yield bar.update


def _plain_lines(total: int, unit: str) -> Advance:
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        tenths_before = 10 * done // total
        done += count
        if 10 * done // total > tenths_before:
            print(f"{unit}: {done} of {total}", file=sys.stderr)

    return advance
