"""Recognizing other libraries' objects without importing those libraries."""

import numbers
import sys


def is_from(candidate: object, module_name: str, *class_names: str) -> bool:
    """Tell whether the object is one of a module's named classes."""
    module = sys.modules.get(module_name)
    return module is not None and isinstance(
        candidate, tuple(getattr(module, name) for name in class_names)
    )


def is_pandas(candidate: object, *class_names: str) -> bool:
    """Tell whether the object is one of the named pandas classes."""
    return is_from(candidate, "pandas", *class_names)


def is_missing(item: object) -> bool:
    """Tell whether a Python object stands for a missing value."""
    pandas = sys.modules.get("pandas")
    if item is None or (pandas is not None and item is pandas.NA):
        return True
    return not item.strip() if isinstance(item, str) else bool(item != item)


def is_integer(value: object) -> bool:
    """Tell whether a value is an integer and not a boolean."""
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)
