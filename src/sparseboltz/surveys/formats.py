"""Read one column from each kind of file. The first bytes tell the kind, whatever the suffix."""

import contextlib
import importlib
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd

from .._support import checks
from .._support.checks import Array
from . import layout, tables
from .layout import Cell, Column

Labels = dict[str, dict[float, str]]  # for each column, the label of each numeric code
_MEMORY_PER_BYTE = 15  # roughly the memory that reading takes, for each byte of a file


def read_column(
    path: Path, column: Column, missing: set[str], notes: list[str]
) -> Array | Iterable[Cell]:
    """Return a column as an array if the file stores numbers, or else as numbered cells of text.

    `missing` holds the user's words for no answer. Remarks for the user are appended to `notes`.
    """
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith(b"\x93NUMPY"):
        return _array(path, column)
    if start.startswith((b"$FL2", b"$FL3")):
        frame, labels = _spss(path)
        return _column_of_frame(frame, labels, column, missing)
    # Before Stata 13, a file starts with its version, its byte order and a 1.
    if start.startswith(b"<stata_dta>") or start[1:4] in (b"\1\1\0", b"\2\1\0"):
        frame, labels = _stata(path)
        return _column_of_frame(frame, labels, column, missing)
    if start.startswith(b"PK\3\4"):  # a zip archive, as every .xlsx file is
        rows = _workbook(path.read_bytes(), notes)
    else:
        name = column if isinstance(column, str) else None
        text = tables.decode(path.read_bytes(), name)
        rows = tables.rows(text)
    return layout.cells(rows, column, missing | tables.MISSING, notes)


@contextlib.contextmanager
def _damage(kind: str) -> Iterator[None]:
    """Turn any error of a third-party reader into a ValueError that names the `kind` of file."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and labels, which we skip
            yield
    except Exception as error:  # each reader has its own classes for bad bytes
        raise ValueError(f"this is no {kind} that can be read ({error!s:.80})") from None


def _optional(module: str) -> ModuleType:
    """Import and return an optional dependency, or raise a ValueError that says how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ValueError(
            f'this kind of file needs {module}: install "sparseboltz[surveys]", or save it as CSV'
        ) from None


def limit_size(name: str, size: int) -> None:
    """Refuse a file of more bytes than the limit. `name` is what the error calls its `size`."""
    checks.within_limit(name, size, checks.MAX_FILE_BYTES, _MEMORY_PER_BYTE * size)


def _array(path: Path, column: Column) -> Array:
    """Return a column of a .npy file, which holds a vector, a matrix or an array of records."""
    with _damage("array without Python objects"):
        # Mapped, so that a header which claims a huge shape allocates nothing.
        data = np.load(path, mmap_mode="r", allow_pickle=False)
    names = data.dtype.names
    if names:
        position = layout.choose(column, list(names), range(len(names)))
        data = data[names[position]]
    elif data.ndim in (1, 2) and data.size:
        # A vector, or a matrix of a single row, becomes one column.
        data = data.reshape(len(data), -1) if len(data) > 1 else data.reshape(-1, 1)
        n_columns = data.shape[1]
        position = layout.choose(column, [""] * n_columns, range(n_columns))
        data = data[:, position]
    if data.ndim != 1 or data.dtype.kind not in "iuf":
        raise ValueError(f"expected a column of real numbers, got {data.dtype} {data.shape}")
    return np.array(data, dtype=float)


def _stata(path: Path) -> tuple[pd.DataFrame, Labels]:
    """Return the table in a Stata file, and the value labels of its columns."""
    with _damage("Stata file"):
        frame = pd.read_stata(path, convert_categoricals=False, convert_dates=False)
        with pd.read_stata(path, iterator=True) as reader:
            sets = reader.value_labels()
            # pandas has no public way to tell which set of labels a column uses.
            names = getattr(reader, "_lbllist", frame.columns)
    return frame, {column: sets.get(name, {}) for column, name in zip(frame, names, strict=True)}


def _spss(path: Path) -> tuple[pd.DataFrame, Labels]:
    """Return the table in an SPSS file, and the value labels of its columns."""
    reader = _optional("pyreadstat")
    with _damage("SPSS file"):
        _, metadata = reader.read_sav(str(path), metadataonly=True)
    n_values = (metadata.number_rows or 0) * metadata.number_columns
    limit_size("its unpacked size in bytes", 8 * n_values)
    with _damage("SPSS file"):
        return pd.read_spss(path, convert_categoricals=False), metadata.variable_value_labels


def _column_of_frame(
    frame: pd.DataFrame, labels: Labels, column: Column, missing: set[str]
) -> Array | Iterable[Cell]:
    """Return a column of a table from Stata or SPSS, as numbers or as numbered cells of text.

    A numeric code becomes NaN if its label is one of the words in `missing`.
    """
    numeric = [k for k, dtype in enumerate(frame.dtypes) if dtype.kind in "iuf"]
    position = layout.choose(column, list(frame.columns), numeric)
    values = frame.iloc[:, position]
    if position in numeric:
        own_labels = labels.get(values.name, {})
        missing_codes = [code for code, word in own_labels.items() if tables.key(word) in missing]
        return values.mask(values.isin(missing_codes)).to_numpy(float, copy=True)
    return enumerate((tables.tidy(str(value)) for value in values), 1)


def _workbook(content: bytes, notes: list[str]) -> Iterator[tables.Row]:
    """Yield the rows of a workbook's first visible sheet, leaving out the empty ones.

    pandas is avoided because it would pad the sheet to its furthest cell, which can be huge.
    """
    with _damage("workbook"):
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
    if not any(part.filename.startswith("xl/") for part in parts):
        names = [part.filename for part in parts[:5]]
        raise ValueError(
            f"this is no workbook, but a zip archive of {names!s:.100}; unpack it and give the "
            "file with the answers, or save them as CSV"
        )
    size = sum(part.file_size for part in parts)
    limit_size("its unpacked size in bytes", size)
    reader = _optional("openpyxl")
    with _damage("workbook"):
        workbook = reader.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
        sheets[0].reset_dimensions()  # the size that the file declares may be wrong
    if len(sheets) > 1:
        notes.append(f"read the first of {len(sheets)} sheets, {sheets[0].title!r}")
    rows = enumerate(sheets[0].iter_rows(values_only=True), 1)
    width = 0
    while True:
        # Only the reading is guarded: a `with` around the `yield` would hide the caller's warnings.
        with _damage("workbook"):
            line, values = next(rows, (0, ()))
        if not line:
            return
        cells = ["" if value is None else tables.tidy(str(value)) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        width = max(width, len(cells))
        if cells:
            yield line, cells + [""] * (width - len(cells))
