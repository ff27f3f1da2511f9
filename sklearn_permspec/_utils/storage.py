"""What goes to disk: pickled estimators, and the steps of a fit under `memory=`."""

import os
import pickle
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import joblib
import numpy as np
import scipy
from sklearn.utils.validation import check_memory

from .series import Options

# Raise this, and migrate in _compat.py, whenever the fitted state changes shape.
FORMAT_VERSION = 6

Result = TypeVar("Result")


class Stored:
    """An estimator or a result, which is brought up to date when it is unpickled."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        from .._compat import migrated  # Which imports every class that is stored.

        state = migrated(self, dict(state))
        inherited = getattr(super(), "__setstate__", None)  # An estimator has one.
        if inherited is None:
            vars(self).update(state)
        else:
            inherited(state)


class StoredResult(Stored):
    """A frozen dataclass, whose format is stored beside its fields."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        vars(self).pop("_format_version", None)


@dataclass(frozen=True)
class StepCache:
    """The steps of one series' fit, in a `joblib.Memory`; or nowhere, for None.

    Attributes
    ----------
    digest : that of everything on which the steps depend.
    """

    memory: Any = None
    digest: str = ""

    @classmethod
    def of(cls, memory: Any, options: Options, *, is_seeded: bool) -> "StepCache":
        """Check the parameter `memory`."""
        if memory is None:
            return cls()
        memory = check_memory(os.fspath(memory) if isinstance(memory, Path) else memory)
        # Fits with no seed share their draws, but never with one that has a seed.
        options = replace(
            options, stop_above=None, seed=options.seed if is_seeded else -1
        )
        return cls(memory).given(_code_digest(), options)

    def given(self, *inputs: object) -> "StepCache":
        """Return the steps that depend on some more inputs."""
        if self.memory is None:
            return self
        return replace(self, digest=joblib.hash((self.digest, inputs)))

    def options(self, options: Options) -> Options:
        """Let draws that will be kept go on to the end, so as to serve any alpha."""
        return options if self.memory is None else replace(options, stop_above=None)

    def recall(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """Return the stored result, or compute and store it."""
        if self.memory is None:
            return compute()
        step = self.memory.cache(_pickled, ignore=["compute"])
        result: Result = pickle.loads(step(f"{self.digest} {key}", compute))
        return result


def _pickled(key: str, compute: Callable[[], object]) -> bytes:
    return pickle.dumps(compute())  # joblib would write each small array by itself.


@cache
def _code_digest() -> str:
    """Tell apart installs from git that share a version number."""
    sources = [f.read_bytes() for f in sorted(Path(__file__).parents[1].rglob("*.py"))]
    return str(joblib.hash((sources, np.__version__, scipy.__version__)))
