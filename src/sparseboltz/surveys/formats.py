"""One column from each kind of file. The kind is told from the first bytes, not from the name."""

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

Labels = dict[str, dict[float, str]]  # for each column, the words of its codes


def read_column(
    path: Path, column: Column, missing: set[str], notes: list[str]
) -> Array | Iterable[Cell]:
    """Numbers if the file stores them as such, or else cells of text. Remarks go to `notes`."""
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith(b"\x93NUMPY"):
        return _array(path, column)
    if start.startswith((b"$FL2", b"$FL3")):
        return _frame(*_spss(path), column, missing)
    # Before Stata 13, a file starts with its version, its byte order and a 1.
    if start.startswith(b"<stata_dta>") or start[1:4] in (b"\1\1\0", b"\2\1\0"):
        return _frame(*_stata(path), column, missing)
    if start.startswith(b"PK\3\4"):
        rows = _workbook(path.read_bytes(), notes)
    else:
        name = column if isinstance(column, str) else None
        rows = tables.rows(tables.decode(path.read_bytes(), name))
    return layout.cells(rows, column, missing | tables.MISSING, notes)


@contextlib.contextmanager
def _damage(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and labels, which we skip
            yield
    except Exception as error:  # each reader has its own classes for bad bytes
        raise ValueError(f"this is no {kind} that can be read ({error!s:.80})") from None


def _optional(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ValueError(
            f'this kind of file needs {module}: install "sparseboltz[surveys]", or save it as CSV'
        ) from None


def limit_size(name: str, size: int) -> None:
    checks.within_limit(name, size, checks.MAX_FILE_BYTES, 15 * size)


def _array(path: Path, column: Column) -> Array:
    with _damage("array without Python objects"):
        # Mapped, so that a header which claims a huge shape allocates nothing.
        data = np.load(path, mmap_mode="r", allow_pickle=False)
    if names := data.dtype.names:
        data = data[names[layout.choose(column, list(names), range(len(names)))]]
    elif data.ndim in (1, 2) and data.size:
        data = data.reshape(len(data), -1) if len(data) > 1 else data.reshape(-1, 1)
        data = data[:, layout.choose(column, [""] * data.shape[1], range(data.shape[1]))]
    if data.ndim != 1 or data.dtype.kind not in "iuf":
        raise ValueError(f"expected a column of real numbers, got {data.dtype} {data.shape}")
    return np.array(data, dtype=float)


def _stata(path: Path) -> tuple[pd.DataFrame, Labels]:
    with _damage("Stata file"):
        frame = pd.read_stata(path, convert_categoricals=False, convert_dates=False)
        with pd.read_stata(path, iterator=True) as reader:
            sets = reader.value_labels()
            # pandas has no public way to tell which set of labels a column uses.
            names = getattr(reader, "_lbllist", frame.columns)
    return frame, {column: sets.get(name, {}) for column, name in zip(frame, names, strict=True)}


def _spss(path: Path) -> tuple[pd.DataFrame, Labels]:
    reader = _optional("pyreadstat")
    with _damage("SPSS file"):
        _, about = reader.read_sav(str(path), metadataonly=True)
    limit_size("its unpacked size in bytes", 8 * (about.number_rows or 0) * about.number_columns)
    with _damage("SPSS file"):
        return pd.read_spss(path, convert_categoricals=False), about.variable_value_labels


def _frame(
    frame: pd.DataFrame, labels: Labels, column: Column, missing: set[str]
) -> Array | Iterable[Cell]:
    numeric = [k for k, kind in enumerate(frame.dtypes) if kind.kind in "iuf"]
    values = frame.iloc[:, position := layout.choose(column, list(frame.columns), numeric)]
    if position in numeric:
        codes = [
            c for c, word in labels.get(values.name, {}).items() if tables.key(word) in missing
        ]
        return values.mask(values.isin(codes)).to_numpy(float, copy=True)
    return enumerate(map(tables.tidy, map(str, values)), 1)


def _workbook(content: bytes, notes: list[str]) -> Iterator[tables.Row]:
    """The first visible sheet, row by row: pandas would first pad it to its furthest cell."""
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
        sheets = reader.load_workbook(io.BytesIO(content), True, data_only=True).worksheets
        sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        sheets[0].reset_dimensions()  # what the file claims may be wrong
    if len(sheets) > 1:
        notes.append(f"read the first of {len(sheets)} sheets, {sheets[0].title!r}")
    rows, width = enumerate(sheets[0].iter_rows(values_only=True), 1), 0
    while True:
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
