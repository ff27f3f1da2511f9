"""Opening what an earlier release has pickled."""

from typing import Any

# Raise this, and migrate in _compat.py, whenever the fitted state changes shape.
FORMAT_VERSION = 5


class Stored:
    """An estimator or a result, which is brought up to date when it is unpickled."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        from .._compat import migrated  # Which imports every class that is stored.

        state = migrated(self, dict(state))
        getattr(super(), "__setstate__", vars(self).update)(state)
