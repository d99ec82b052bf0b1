"""Open whatever the user passed: a path, an open file, or an object already in memory."""

import bz2
import datetime
import gzip
import io
import lzma
import os
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr
from numpy.typing import ArrayLike

from bayescaw._data.names import find
from bayescaw._readers.tables import arrays
from bayescaw._readers.tables.damage import naming_damage
from bayescaw._readers.tables.grid import build_table
from bayescaw._readers.tables.table import Spelling, Table
from bayescaw._readers.tables.text import read_text
from bayescaw._tools.errors import DataError, listing, option
from bayescaw._tools.extras import optional
from bayescaw._tools.limits import MOST_PACKINGS, require_memory
from bayescaw._tools.progress import WatchedFile

_SERIES = ("returns", "market", "covariate", "regressors")  # tables that only their name chooses

type Source = (
    str
    | os.PathLike[str]
    | IO[bytes]
    | IO[str]
    | pd.DataFrame
    | pd.Series
    | xr.DataArray
    | xr.Dataset
    | ArrayLike
    | Mapping[Any, Source]
    | Sequence[Source]
)


def _open_zstd(file: IO[bytes]) -> IO[bytes]:
    """Unpack Zstandard into memory, since Arrow's stream cannot seek."""
    stream, unpacked = pa.CompressedInputStream(file, "zstd"), io.BytesIO()
    while block := stream.read(2**24):
        unpacked.write(block)
        require_memory(3 * unpacked.tell(), "Unpacking this file", "Unpack it first, or split it")
    unpacked.seek(0)
    return unpacked


_PACKED: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": _open_zstd,
}


def is_file(source: Any) -> bool:
    """Say whether a source is a path or an open file."""
    return isinstance(source, str | os.PathLike | io.IOBase)


@contextmanager
def blaming(source: Any, what: str = "") -> Iterator[None]:
    """Put a file's name, or else ``what``, before the message of any DataError."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else what
    try:
        yield
    except DataError as error:
        if not name:
            raise
        raise DataError(f"{name}: {error}") from error.__cause__


def load(source: Any, spelling: Spelling, sheet: str | None = None) -> Any:
    """Return a Table, an array, an xarray object, or a dict of these by name.

    A file's format is told by its contents, not by its suffix.
    """
    if is_file(source):
        with ExitStack() as stack:
            file = _open(source, stack)
            with naming_damage():
                source = _read(file, spelling, sheet, stack)
    if isinstance(source, pd.Series):
        source = source.to_frame("" if source.name is None else source.name)
    return Table.from_frame(source, spelling) if isinstance(source, pd.DataFrame) else source


def load_table(source: Any, spelling: Spelling, sheet: str) -> Table:
    """Return a source that holds one table, or one by the name ``sheet``."""
    content, named = load(source, spelling, sheet), None
    if isinstance(content, xr.Dataset):
        content = dict(content.data_vars)
    if isinstance(content, Mapping):
        names = [str(name) for name in content]
        named = find(sheet, names)
        if named is not None or len(names) == 1:
            content = list(content.values())[named or 0]
        elif all(np.ndim(item) == 1 for item in content.values()):
            series = (c.to_pandas() if isinstance(c, xr.DataArray) else c for c in content.values())
            content = pd.DataFrame(dict(zip(names, series, strict=True)))
        else:
            cure = "" if sheet in _SERIES else f"; choose one, as in {option('variable', names[0])}"
            raise DataError(f"it holds {listing(names)}, but nothing named {sheet!r}{cure}")
    if isinstance(content, Table):
        return content
    if np.ndim(content) not in (1, 2):
        raise DataError(f"expected a file or a table, not {np.ndim(content)}-dimensional data")
    if isinstance(content, xr.DataArray):
        timed = [d for d in content.dims if content[d].dtype.kind == "M"]
        content = content.transpose(*timed, ...).to_pandas()
    table = Table.from_frame(pd.DataFrame(content), spelling)
    table.sheet = None if named is None else sheet
    return table


def _open(source: Any, stack: ExitStack) -> Any:
    if isinstance(source, io.IOBase):
        content = source.read()
        return io.BytesIO(content.encode("utf-8-sig") if isinstance(content, str) else content)
    path = Path(source).expanduser()
    if "://" in str(source):
        raise FileNotFoundError(f"{source} is not a local file; download it first")
    if not path.exists():
        raise FileNotFoundError(f"there is no file {source}")
    if path.is_dir():
        raise IsADirectoryError(f"{source} is a folder, not a file")
    file = stack.enter_context(io.BufferedReader(WatchedFile(path), 2**16))
    return file if file.seekable() else io.BytesIO(file.read())


def _read(
    file: Any, spelling: Spelling, sheet: str | None, stack: ExitStack, depth: int = 0
) -> Any:
    if depth > MOST_PACKINGS:
        raise DataError(f"it is compressed more than {MOST_PACKINGS} times over; unpack it")
    head = file.read(16)
    file.seek(0)
    for magic, unpack in _PACKED.items():
        if head.startswith(magic):
            return _read(stack.enter_context(unpack(file)), spelling, sheet, stack, depth + 1)
    if head.startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(file))
        members = [m for m in archive.namelist() if not m.endswith("/") and "__MACOSX" not in m]
        if "xl/workbook.xml" in members:
            return _read_sheet(file, spelling, sheet)
        if all(member.endswith(".npy") for member in members):
            return arrays.read_npz(archive)
        if len(members) > 1:
            raise DataError(f"it is an archive of several files ({listing(members)}); unpack it")
        return _read(
            stack.enter_context(archive.open(members[0])), spelling, sheet, stack, depth + 1
        )
    if head[:1] == b"\x80" and head[1:2] in b"\x02\x03\x04\x05":
        raise DataError("it is a pickle, which could run code; save the data as Parquet or npy")
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("it is an old or password-protected workbook; save it as xlsx or CSV")
    for magic, reader in arrays.READERS.items():
        if head.startswith(magic):
            return reader(file)
    return read_text(file, spelling)


def _read_sheet(file: Any, spelling: Spelling, sheet: str | None) -> Table:
    openpyxl = optional("openpyxl", "excel", "Reading a spreadsheet")
    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    try:
        for page in book.worksheets:
            page.reset_dimensions()
        pages = [page for page in book.worksheets if _has_numbers(page)] or book.worksheets[:1]
        titles = [page.title for page in pages]
        chosen = None if sheet is None else find(sheet, titles)
        if chosen is None and len(pages) > 1:
            raise DataError(
                f"it has the sheets {listing(titles, 20)}; choose one, as in "
                f"{option('variable', titles[0])}, or pass it as a DataFrame"
            )
        page = pages[chosen or 0]
        rows = ([_cell_text(cell) for cell in row] for row in page.iter_rows(values_only=True))
        table = build_table(enumerate(rows, 1), Spelling(spelling.date_order), padded=True)
    finally:
        book.close()
    table.remarks.insert(0, f"the sheet {page.title!r}")
    table.sheet = None if chosen is None else sheet
    return table


def _has_numbers(page: Any) -> bool:
    rows = page.iter_rows(max_row=100, values_only=True)
    return sum(any(isinstance(cell, int | float) for cell in row) for row in rows) > 1


def _cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ")
    return "" if cell is None else str(cell)
