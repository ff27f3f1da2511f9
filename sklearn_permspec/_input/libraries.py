"""Recognizing pandas and polars objects without importing either library."""

import sys


def is_pandas(candidate: object, *class_names: str) -> bool:
    """Tell whether the object is one of the named pandas classes."""
    return _is_instance(candidate, "pandas", class_names)


def is_polars(candidate: object, *class_names: str) -> bool:
    """Tell whether the object is one of the named polars classes."""
    return _is_instance(candidate, "polars", class_names)


def is_frame(candidate: object) -> bool:
    """Tell whether the object is a data frame of either library."""
    return is_pandas(candidate, "DataFrame") or is_polars(candidate, "DataFrame")


def is_missing(item: object) -> bool:
    """Tell whether a Python object stands for a missing value."""
    pandas = sys.modules.get("pandas")
    if item is None or (pandas is not None and item is pandas.NA):
        return True
    return bool(item != item)


def _is_instance(candidate: object, library: str, class_names: tuple[str, ...]) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(
        candidate, tuple(getattr(module, name) for name in class_names)
    )
