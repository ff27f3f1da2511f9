"""Keeping a fit's steps on disk, for fits that differ only in where they stop."""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import joblib
import numpy as np
import scipy
from sklearn.utils.validation import check_memory

from .._input.alerts import warn
from .._numerics.ledger import Ledger
from .._numerics.options import Options
from .._numerics.parallel import Runner
from .._numerics.series import Series

Result = TypeVar("Result")
Work = Callable[[Series | None, Ledger, Runner], Result]

_PACKAGE = __name__.split(".")[0]
_DIGEST_SIZE = hashlib.sha256().digest_size


@dataclass(frozen=True)
class Memory:
    """A folder with one file for each table and its settings; or no folder."""

    folder: Path | None = None
    is_seeded: bool = True

    @classmethod
    def from_parameter(cls, memory: Any, random_state: object) -> "Memory":
        """Check `memory`. Files go where `joblib.Memory.clear` will find them."""
        if memory is None:
            return cls()
        if isinstance(memory, os.PathLike):
            memory = os.fspath(memory)
        if not isinstance(memory, str | joblib.Memory):
            raise ValueError(
                "memory must be None, a folder's path or a joblib.Memory; got "
                f"{memory!r}."
            )
        store = check_memory(memory).store_backend
        return cls(store and Path(store.location) / _PACKAGE, random_state is not None)

    def map_series(
        self,
        work: Work[Result],
        columns: Sequence[Series | None],
        runner: Runner,
        options: Options,
        identity: object,
        *,
        python_seconds: float,
    ) -> list[Result]:
        """Work on each column. `identity` is all else that its steps depend on."""
        path, before = None, None
        if self.folder is not None:
            options = replace(
                options, stop_above=None, seed=options.seed * self.is_seeded
            )
            path = self.folder / joblib.hash((_version(), options, identity))
            before = _read(path) or [{} for _ in columns]
        ledgers = [
            Ledger(None if before is None else dict(before[k]))
            for k in range(len(columns))
        ]
        results, after = zip(
            *runner.map_series(
                partial(_with_ledger, work),
                list(zip(columns, ledgers, strict=True)),
                python_seconds=python_seconds,
                n_rows=max((len(s.values) for s in columns if s), default=0),
            ),
            strict=True,
        )
        if path is not None and list(after) != before:
            _write(path, list(after))
        return list(results)


def _with_ledger(
    work: Work[Result], task: tuple[Series | None, Ledger], runner: Runner
) -> tuple[Result, Any]:
    return work(*task, runner), task[1].entries


def _read(path: Path) -> Any:
    """Return what a file holds; None if it is absent or not whole."""
    try:
        content = memoryview(path.read_bytes())
    except OSError:
        return None
    digest, body = content[:_DIGEST_SIZE], content[_DIGEST_SIZE:]
    return pickle.loads(body) if hashlib.sha256(body).digest() == digest else None


def _write(path: Path, entries: object) -> None:
    """Replace the file at one stroke, since other processes may be reading it."""
    body, draft = pickle.dumps(entries), path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(hashlib.sha256(body).digest() + body)
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        warn(f"The fit is whole, but could not be kept in memory: {error}")


def _version() -> tuple[str, ...]:
    versions = (module.__version__ for module in (sys.modules[_PACKAGE], np, scipy))
    return (_source_digest(), *versions)


@cache
def _source_digest() -> str:
    """Tell apart installs from git that share a version number."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
