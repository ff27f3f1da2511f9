"""Keeping a fit's steps on disk, for fits that differ only in where they stop."""

import hashlib
import math
import os
import pickle
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import joblib
import numpy as np
import scipy
from sklearn.utils.validation import check_memory

from .._numerics.ledger import Ledger
from .._numerics.options import Options
from .._numerics.parallel import Runner
from .._numerics.series import Series
from .._numerics.steps import Steps, n_together

Result = TypeVar("Result")
Work = Callable[[Series | None, Ledger, Runner], Steps[Result]]

_PACKAGE = __name__.split(".")[0]


@dataclass(frozen=True)
class Memory:
    """A folder with one item for each table and its settings; or no folder.

    The items are joblib's own, so that it can compress, trim and clear them.
    """

    store: Any = None
    is_seeded: bool = True

    @classmethod
    def from_parameter(cls, memory: Any, random_state: object) -> "Memory":
        """Check `memory`."""
        if memory is None:
            return cls()
        if isinstance(memory, os.PathLike):
            memory = os.fspath(memory)
        if not isinstance(memory, str | joblib.Memory):
            raise ValueError(
                "memory must be None, a folder's path or a joblib.Memory; got "
                f"{memory!r}."
            )
        return cls(check_memory(memory).store_backend, random_state is not None)

    def map_series(
        self,
        work: Work[Result],
        columns: Sequence[Series | None],
        runner: Runner,
        options: Options,
        identity: object,
        *,
        python_seconds: float = math.inf,
    ) -> list[Result]:
        """Work on each column. `identity` is all else that its steps depend on."""
        path, before = None, None
        if self.store is not None:
            # Fits with no seed share their draws, but never with one that has a seed.
            options = replace(
                options, stop_above=None, seed=options.seed if self.is_seeded else -1
            )
            path = [_PACKAGE, joblib.hash((_version(), options, identity))]
            before = _read(self.store, path) or [{} for _ in columns]
        ledgers = [
            Ledger(None if before is None else dict(before[k]))
            for k in range(len(columns))
        ]
        results, after = zip(
            *runner.map_steps(
                partial(_with_ledger, work),
                list(zip(columns, ledgers, strict=True)),
                n_rows=max((len(s.values) for s in columns if s), default=0),
                python_seconds=python_seconds,
                together=n_together(columns),
            ),
            strict=True,
        )
        if path is not None and list(after) != before:
            _write(self.store, path, list(after))
        return list(results)


def _with_ledger(
    work: Work[Result], task: tuple[Series | None, Ledger], runner: Runner
) -> Steps[tuple[Result, Any]]:
    result = yield from work(*task, runner)
    return result, task[1].entries


def _read(store: Any, path: list[str]) -> Any:
    """Return what an item holds; None if it is absent or not whole."""
    try:
        digest, body = store.load_item(path, verbose=0)
    except Exception:  # A damaged pickle may raise anything.
        return None
    return pickle.loads(body) if hashlib.sha256(body).digest() == digest else None


def _write(store: Any, path: list[str], entries: object) -> None:
    """Replace the item at one stroke. If that fails, joblib warns."""
    body = pickle.dumps(entries)
    store.dump_item(path, (hashlib.sha256(body).digest(), body), verbose=0)


def _version() -> tuple[str, ...]:
    versions = (module.__version__ for module in (sys.modules[_PACKAGE], np, scipy))
    return (_source_digest(), *versions)


@cache
def _source_digest() -> str:
    """Tell apart installs from git that share a version number."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
