"""Warnings that point at the user's line and name the columns concerned."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

Alert = tuple[str, type[Warning]]

_MAX_NAMES = 5
_LIBRARIES = {"sklearn_permspec", "sklearn", "joblib", "contextlib", "functools"}
# warnings.catch_warnings would reach into other threads.
_held: ContextVar[list[Alert] | None] = ContextVar("held", default=None)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first frame that is not a library's."""
    held = _held.get()
    if held is not None:
        held.append((message, category))
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def refuse_too_short(message: str) -> None:
    """Raise an error; or only warn, where this is one series among many groups."""
    if _held.get() is None:
        raise ValueError(message)
    warn(message)


@contextmanager
def holding_alerts() -> Iterator[list[Alert]]:
    """Collect this thread's calls of `warn` instead of issuing them."""
    held: list[Alert] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def name_columns(names: Sequence[object], noun: str = "column") -> str:
    """Return, for instance, "columns 'a', 'b'"."""
    listed = ", ".join(repr(str(name)) for name in names[:_MAX_NAMES])
    if len(names) > _MAX_NAMES:
        listed += f" and {len(names) - _MAX_NAMES} more"
    return f"{noun} {listed}" if len(names) == 1 else f"{noun}s {listed}"
