"""Holding BLAS to one thread, where nobody else can notice."""

import threading
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def quiet_blas() -> AbstractContextManager[object]:
    """Use one BLAS thread, unless the process has other threads that may want more.

    Fits make many brief calls, which extra threads slow severalfold on a busy machine.
    The limit is process-wide, though.
    """
    current = threading.current_thread()
    if any(t is not current and not _is_machinery(t) for t in threading.enumerate()):
        return nullcontext()
    limit: AbstractContextManager[object] = _libraries().limit(limits=1)
    return limit


def is_blas_quiet() -> bool:
    """Tell whether it has one thread now."""
    return all(library["num_threads"] == 1 for library in _libraries().info())


def _is_machinery(thread: threading.Thread) -> bool:
    """Tell whether a thread only tends joblib's processes or a progress bar."""
    origin = getattr(thread, "_target", None) or type(thread)
    return str(getattr(origin, "__module__", "")).startswith(("joblib.", "tqdm."))


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")
