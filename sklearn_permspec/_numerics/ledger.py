"""Steps of a fit that later fits of the same series may use again."""

import pickle
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, TypeVar

from .options import Options

Result = TypeVar("Result")


class Ledger:
    """Pickled results by key, so that only those which are needed are ever opened.

    Attributes
    ----------
    entries : None if nothing is to be kept.
    """

    def __init__(self, entries: dict[Any, bytes] | None = None) -> None:
        self.entries = entries

    def options(self, options: Options) -> Options:
        """Let draws that will be kept go on to the end, so as to serve any alpha."""
        return options if self.entries is None else replace(options, stop_above=None)

    def recall(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """Return the stored result, or compute and store it."""
        if self.entries is None:
            return compute()
        if key in self.entries:
            stored: Result = pickle.loads(self.entries[key])
            return stored
        result = compute()
        self.entries[key] = pickle.dumps(result, pickle.HIGHEST_PROTOCOL)
        return result
