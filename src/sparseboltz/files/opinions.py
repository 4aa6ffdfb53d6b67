"""Reading one column of opinions from a file."""

import array
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from .._support import checks
from .._support.checks import Array
from . import tables
from .tables import MISSING, NUMERIC, key

Row = tuple[int, list[str]]
_SAMPLE = 2000  # rows that decide where the header is and which columns hold numbers
_INDEX_NAMES = ("", "unnamed: 0", "...1")
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_BOTCHED = re.compile(r"\W+\d+\W*|\d+\W+|(.*[^\w.])?\d+[.,]\d+\W*|[+-]?inf(inity)?|#\S+[!?]", re.I)
_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}


def read_opinions(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    scale: tuple[float, float] | None = None,
) -> Array:
    """The numbers in one column of a CSV, TSV, plain text or .npy file, in file order.

    The encoding, delimiter, decimal mark and header are detected. Missing answers are left out
    and counted in a warning. Anything ambiguous raises a ValueError that names the cause.

    Parameters
    ----------
    path
        The file, of at most 200 MB.
    column
        A name, in any letter case, or a position counted from 0. It may be left out if just
        one column, apart from a row index, holds numbers.
    scale
        The two ends of a rating scale, such as (1, 7), to be mapped to −1 and 1. A value off
        the scale, such as a code for "don't know", is an error.
    """
    path, ends = Path(path), None if scale is None else checks.interval("scale", scale)
    if not (column is None or isinstance(column, str)):
        column = checks.whole("column", column, 0)
    size = path.stat().st_size
    checks.within_limit(f"the size of {path} in bytes", size, checks.MAX_FILE_BYTES, 15 * size)
    if not path.is_file():
        raise ValueError(f"{path} is not a regular file")
    try:
        content = path.read_bytes()
        if content.startswith(b"\x93NUMPY"):
            values, lines = _read_array(path, column), None
        else:
            text = tables.decode(content, column if isinstance(column, str) else None)
            values, lines = _read_table(tables.rows(text), column)
        low, high = ends or (-np.finfo(float).max, np.finfo(float).max)
        if (off := np.flatnonzero((values < low) | (values > high))).size:
            where = f"entry {off[0]}" if lines is None else f"line {lines[off[0]]}"
            problem = f"off the scale from {low:g} to {high:g}" if ends else "not finite"
            raise ValueError(f"{where}: {values[off[0]]:g} is {problem}")
        missing = np.isnan(values)
        if missing.all():
            raise ValueError("no numbers found")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if missing.any():
        message = f"{path}: left out {missing.sum()} missing answers of {values.size}"
        warnings.warn(message, stacklevel=2)
    values = values[~missing]
    return (2 * values - low - high) / (high - low) if ends else values


def _read_array(path: Path, column: str | int | None) -> Array:
    try:
        # Mapped, so that a header which claims a huge shape allocates nothing.
        data = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # a bad header raises tokenizer errors too
        raise ValueError(f"a damaged array, or one of Python objects ({error})") from None
    if names := data.dtype.names:
        data = data[names[_choose(column, list(names), list(range(len(names))))]]
    elif data.ndim in (1, 2) and data.size:
        data = data.reshape(len(data), -1) if len(data) > 1 else data.reshape(-1, 1)
        data = data[:, _choose(column, [""] * data.shape[1], list(range(data.shape[1])))]
    if data.ndim != 1 or data.dtype.kind not in "iuf":
        raise ValueError(f"expected a column of real numbers, got {data.dtype} {data.shape}")
    return np.array(data, dtype=float)


def _has_number(cells: list[str]) -> bool:
    return any(map(NUMERIC.fullmatch, cells))


def _layout(sample: list[Row], column: str | int | None) -> tuple[list[str] | None, int, int]:
    """The header if there is one, the position of the first data row, and the table's width."""
    widths = Counter(len(cells) for _, cells in sample if _has_number(cells))
    if not widths:
        raise ValueError("no numbers found")
    width = widths.most_common(1)[0][0]
    if isinstance(column, str):
        named = [k for k, (_, cells) in enumerate(sample) if key(column) in map(key, cells)]
        # A title may repeat the column's name; the header is as wide as the table.
        for k in named:
            cells = sample[k][1]
            if len(cells) >= width - 1 and k + 1 not in named and not NUMERIC.fullmatch(column):
                return cells, k + 1, width
        if named and named[0] == 0 and not all(map(NUMERIC.fullmatch, filter(None, sample[0][1]))):
            return sample[0][1], 1, width  # such as a year among the names
    start = next(
        k for k, (_, cells) in enumerate(sample) if _has_number(cells) and len(cells) >= width
    )
    while start and all(cell.casefold() in MISSING for cell in sample[start - 1][1]):
        start -= 1
    first, rest = sample[start][1], [cells for _, cells in sample[start + 1 :]]
    if width > 1 and rest:
        # pandas heads an unnamed column with 0, over an index whose own name is empty.
        pandas = first == ["", *map(str, range(width - 1))] and rest[0][0] != ""
        words_over_numbers = any(
            cell.casefold() not in MISSING and not NUMERIC.fullmatch(cell)
            for k, cell in enumerate(first)
            if all(NUMERIC.fullmatch(cells[k]) for cells in rest if k < len(cells))
        )
        if pandas or (words_over_numbers and not start):
            return first, start + 1, width
    while start and _has_number(sample[start - 1][1]) and len(sample[start - 1][1]) < width:
        start -= 1  # a short first row is data, not a header
    while start > 1 and _is_gap(sample[start - 1][1], sample[start - 2][1]):
        start -= 1
    return (sample[start - 1][1] if start else None), start, width


def _is_gap(cells: list[str], above: list[str]) -> bool:
    """Whether a row without numbers is a missing answer under a header, as in `Ann,NA`."""
    pairs = zip(cells[1:], above[1:], strict=False)
    return len(cells) == len(above) and any(c.casefold() in MISSING and a for c, a in pairs)


def _choose(column: str | int | None, names: list[str], candidates: list[int]) -> int:
    def listing(positions: list[int]) -> str:
        return ", ".join(repr(names[k]) if names[k] else str(k) for k in positions[:20])

    if isinstance(column, str):
        matches = [k for k, name in enumerate(names) if name == column]
        matches = matches or [k for k, name in enumerate(names) if key(name) == key(column)]
        if len(matches) > 1:
            raise ValueError(f"{column!r} names the columns at {matches}; give a position")
        if matches:
            return matches[0]
        if not column.isdecimal():
            known = listing(list(range(len(names))))
            raise ValueError(f"no column is named {column!r}; the columns are {known}")
    if column is not None:
        return checks.whole("column", int(column), 0, len(names) - 1)
    if len(candidates) != 1:
        among = listing(candidates or list(range(len(names))))
        raise ValueError(f"which column holds the opinions? Set column to one of {among}")
    return candidates[0]


def _summary_label(last: list[str], others: list[list[str]]) -> str | None:
    """A word such as "Total" in the last row, unless it is an ordinary answer in other rows."""
    labels = (cell for cell in last if key(cell).rstrip(":") in _SUMMARIES)
    return next((cell for cell in labels if not any(cell in cells for cells in others)), None)


def _read_table(rows: Iterator[Row], column: str | int | None) -> tuple[Array, "array.array[int]"]:
    sample = list(islice(rows, _SAMPLE))
    header, start, width = _layout(sample, column)
    body, names = sample[start:], list(header or [])
    full = [cells for _, cells in body if len(cells) >= width]
    firsts = [cells[0] for cells in full]
    if len(names) == width - 1 > 0 and any(cells[-1] for cells in full):
        # R writes no name above its row names. Unquoted decimal commas look much the same.
        counts = firsts == [str(k + 1) for k in range(len(firsts))]
        if not counts and all(re.fullmatch(r"\d+", cells[-1]) for cells in full):
            raise ValueError(f"line {body[0][0]} has more cells than the header above it")
        names.insert(0, "")
    elif 0 < len(names) < width - 1:
        names = []  # a title, over a table with no header
    headed = any(names)
    names += [""] * (width - len(names))
    candidates = [k for k in range(width) if any(NUMERIC.fullmatch(cells[k]) for cells in full)]
    is_index = headed and key(names[0]) in _INDEX_NAMES and all(map(str.isdecimal, firsts))
    if is_index and len(candidates) > 1 and candidates[0] == 0:
        del candidates[0]
    position = _choose(column, names, candidates)
    if not isinstance(column, str) and _BOTCHED.fullmatch(names[position]):
        line, cell = sample[start - 1][0], names[position]
        raise ValueError(f"line {line}: {cell!r:.40} is not a number; if it is a name, set column")

    values, lines = array.array("d"), array.array("q")
    marks: dict[str, tuple[int, str]] = {}
    for line, cells in chain(body, rows):
        if any(cells[len(names) :]):
            raise ValueError(f"line {line} has {len(cells)} cells, where {len(names)} are expected")
        if len(cells) < width and any(other[-1] for other in full[:20]) and _has_number(cells):
            raise ValueError(f"line {line} has {len(cells)} cells, where {width} are expected")
        cell = cells[position] if position < len(cells) else cells[0]
        if _PLAIN.fullmatch(cell):
            if "," in cell:
                marks.setdefault("thousands?" if _THOUSANDS.fullmatch(cell) else ",", (line, cell))
            elif "." in cell:
                marks.setdefault(".", (line, cell))
            values.append(float(cell.replace(",", ".")))
        elif cell.casefold() in MISSING:
            values.append(np.nan)
        else:
            raise ValueError(f"line {line}: {cell!r:.40} is not a number; correct or empty it")
        lines.append(line)
    if label := _summary_label(cells, [other for number, other in body if number != line]):
        raise ValueError(f"line {line} is headed {label!r}, and looks like a summary; remove it")
    if "," in marks and "." in marks:
        (a, one), (b, other) = marks[","], marks["."]
        raise ValueError(f"line {a} has {one!r} and line {b} has {other!r}; use one decimal mark")
    if "thousands?" in marks and "," not in marks:
        line, cell = marks["thousands?"]
        raise ValueError(f"line {line}: the comma in {cell!r} may mark decimals or thousands")
    return np.array(values), lines
