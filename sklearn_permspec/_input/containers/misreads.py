"""Naming the cause when a table was read wrongly from a text file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .libraries import is_missing
from .table import is_number
from .text_dates import resembles_time
from .unwrap import cells_of, column_of, index_of, rows_of, unwrap

_N_ROWS = 50
_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas"}
# A spreadsheet's error, a mark for a gap, or a number with a remark.
_STANDS_FOR_A_VALUE = re.compile(
    r"^#[A-Z]|^\W*(n\W?a|none|null|missing|unknown)?\W*$"
    r"|^(\S+ )?[<>~≈]?\d+([.,]\d+)?\W*( \S+)?$",
    re.IGNORECASE,
)
_LOCAL_NUMBER = re.compile(r"[-+]?\d+(?:[.,' \xa0\u202f]\d+)+")


@contextmanager
def explaining_misreads(data: Any) -> Iterator[None]:
    """Put the likely cause ahead of an error in reading the data."""
    try:
        yield
    except ValueError as error:
        cause = _find_cause(unwrap(data))
        if cause is None:
            raise
        raise ValueError(f"{cause} As it stands: {error}") from None


def _find_cause(data: Any) -> str | None:
    if len(data.shape) not in (1, 2):
        return None
    head = rows_of(data, slice(_N_ROWS))
    columns = [head] if len(data.shape) == 1 else []
    columns = columns or [column_of(head, j) for j in range(min(data.shape[1], 50))]
    cells = [_texts(cells_of(column)) for column in columns]
    index = index_of(head)
    rows = [] if index is None else _texts(map(_joined, index))
    begins_with_data = any(
        resembles_time(texts[0]) for texts in [rows, *cells] if texts
    )
    return (
        _wrong_separator([rows, *cells[:1]], len(columns))
        or next(
            filter(None, map(_title_above, [] if begins_with_data else cells)), None
        )
        or next(filter(None, map(_local_numbers, cells)), None)
    )


def _wrong_separator(firsts: list[list[str]], n_columns: int) -> str | None:
    for texts in (texts[len(texts) // 2 :] for texts in firsts if texts):
        for mark, name in _SEPARATORS.items():
            is_split = all(mark in text for text in texts)
            if is_split and (
                mark != "," or (n_columns < 2 and texts[0].count("-") > 1)
            ):
                return (
                    f"Each row, such as {texts[0]!r}, is one text whose fields are "
                    f"separated by {name}. Read the file with that separator: "
                    f"pandas.read_csv(..., sep={mark!r})."
                )
        if n_columns < 2 and all(re.fullmatch(r"\S{6,} +-?[\d.]+", t) for t in texts):
            return (
                f"Each row, such as {texts[0]!r}, is one text. If its separator is a "
                "space, use pandas.read_csv(..., sep=r'\\s+')."
            )
    return None


def _title_above(texts: list[str]) -> str | None:
    words = [k for k, text in enumerate(texts) if not _is_numeric(text)]
    if not words or words[-1] >= min(len(words) + 1, len(texts) / 2):
        return None
    if _STANDS_FOR_A_VALUE.search(texts[words[-1]]):
        return None
    return (
        f"A column of numbers begins with the text {texts[words[-1]]!r}, so the file "
        "seems to have a title above its header, or a second header. Skip such lines "
        "with pandas.read_csv(..., skiprows=...)."
    )


def _local_numbers(texts: list[str]) -> str | None:
    odd = [text for text in texts if not is_number(text)]
    if not odd or not all(map(_is_numeric, odd)) or odd[0].count(".") == 2:
        return None
    return (
        f"Numbers such as {odd[0]!r} have a decimal comma or a thousands separator. "
        "Read the file with pandas.read_csv(..., decimal=',') or thousands=."
    )


def _is_numeric(text: str) -> bool:
    return is_number(text) or bool(_LOCAL_NUMBER.fullmatch(text.strip()))


def _joined(label: Any) -> Any:
    return label[0] if isinstance(label, tuple) else label


def _texts(cells: Any) -> list[str]:
    return [cell for cell in cells if isinstance(cell, str) and not is_missing(cell)]
