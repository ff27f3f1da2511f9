"""Warnings that point at the user's line and name the columns concerned."""

import inspect
import warnings
from collections.abc import Sequence

_MAX_NAMES = 5


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first frame outside this package and scikit-learn."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("sklearn"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def name_columns(names: Sequence[object]) -> str:
    """Return, for instance, "columns 'a', 'b'"."""
    listed = ", ".join(repr(str(name)) for name in names[:_MAX_NAMES])
    if len(names) > _MAX_NAMES:
        listed += f" and {len(names) - _MAX_NAMES} more"
    return f"column {listed}" if len(names) == 1 else f"columns {listed}"
