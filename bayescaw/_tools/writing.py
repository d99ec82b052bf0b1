"""Write files whole or not at all, and keep text as text."""

import csv
import errno
import io
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from traceback import walk_tb
from typing import Any

import pandas as pd

from bayescaw._tools.extras import optional

TABLE_SUFFIXES = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet", ".xlsx")
_SHEET_SHAPE = (1_048_575, 16_384)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"\s*[=+\-@].*|[\t\r].*|\s*[\d.,]+([eE][+-]?\d+)?%?\s*|(?i:true|false)"
    r"|(?i:(jan|feb|mar(ch)?|apr|may|jun|jul|aug|sept?|oct|nov|dec)[- ]?\d{1,4})",
    re.DOTALL,
)


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffixes, and rename it to ``path`` on success.

    A failure leaves any earlier file as it was.
    """
    target = Path(os.path.realpath(Path(path).expanduser()))
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder")
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {path}: it is not an ordinary file")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {Path(path).parent}")
    temporary = target.with_name(f".{secrets.token_hex(4)}.{Path(path).name[-100:]}")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror}") from None
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise OSError(error.errno, f"cannot write {path}: {os.strerror(error.errno)}") from None
    finally:
        temporary.unlink(missing_ok=True)


def write_netcdf(content: Any, path: str | os.PathLike[str]) -> None:
    """Write a Dataset or a DataTree.

    The file is made in memory, since HDF5 crashes the process if a write to disk fails.
    xarray's ``to_netcdf`` cannot write to memory on a Dask worker.
    """
    import h5netcdf
    import xarray as xr

    groups = {"/": content}
    if isinstance(content, xr.DataTree):
        groups = {node.path: node.to_dataset(inherit=False) for node in content.subtree}
    with atomic_path(path) as temporary:
        with h5netcdf.File(image := io.BytesIO(), "w") as file:
            for name, group in groups.items():
                group.dump_to_store(xr.backends.H5NetCDFStore(file, name, "w"))
        temporary.write_bytes(image.getvalue())


def table_suffix(path: str | os.PathLike[str]) -> str:
    """Return the suffix that chooses a table's format. Call it before slow work, to fail early."""
    for suffix in TABLE_SUFFIXES:
        if str(path).lower().endswith(suffix):
            if suffix == ".xlsx":
                optional("openpyxl", "excel", "Writing a spreadsheet")
            return suffix
    raise ValueError(f"cannot write {path}: the name must end in {', '.join(TABLE_SUFFIXES)}")


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table in the format that the suffix names.

    An index becomes the leading columns, unless it only counts the rows. In CSV and TSV, text
    that a spreadsheet would run or convert ("=X", "007") gets a leading apostrophe, which
    ``bayescaw.read`` removes.
    """
    suffix = table_suffix(path)
    counts_rows = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    frame = frame.reset_index(drop=counts_rows, allow_duplicates=True)
    frame.columns = [
        " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)
        for name in frame.columns
    ]
    with atomic_path(path) as temporary:
        if suffix == ".parquet":
            frame.to_parquet(temporary, index=False)
        elif suffix == ".xlsx":
            _write_sheet(frame, temporary)
        else:
            _write_text(frame, temporary, "\t" if suffix.startswith(".tsv") else ",")


def shield(text: Any) -> Any:
    """Mark text that a spreadsheet would not leave alone."""
    if isinstance(text, str) and _NOT_TEXT.fullmatch(text.lstrip("'")):
        return f"'{text}"
    return text


def unshield(text: str) -> str:
    """Return the text that ``shield`` was given."""
    return text[1:] if text[:1] == "'" and _NOT_TEXT.fullmatch(text.lstrip("'")) else text


def _write_text(frame: pd.DataFrame, path: Path, separator: str) -> None:
    # Quoting keeps a name whole in a spreadsheet that splits at semicolons.
    texts = set(frame.columns)
    for i, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            frame.isetitem(i, frame.iloc[:, i].map(shield))
            texts.update(map(str, frame.iloc[:, i]))
    quoting = csv.QUOTE_NONNUMERIC if re.search("[;\t\r]", "".join(texts)) else csv.QUOTE_MINIMAL
    frame.rename(columns=shield).to_csv(path, sep=separator, index=False, quoting=quoting)


def _write_sheet(frame: pd.DataFrame, path: Path) -> None:
    if frame.shape[0] > _SHEET_SHAPE[0] or frame.shape[1] > _SHEET_SHAPE[1]:
        raise ValueError(
            f"a sheet cannot hold {frame.shape[0]} rows of {frame.shape[1]} columns; "
            "write .csv or .parquet"
        )
    illegal = import_module("openpyxl.utils.exceptions").IllegalCharacterError
    with _sheets_removed(), pd.ExcelWriter(image := io.BytesIO(), engine="openpyxl") as book:
        try:
            frame.to_excel(book, index=False)
        except illegal:
            raise ValueError("a sheet cannot hold control characters; write .parquet") from None
        for row in book.book.active.iter_rows():
            for cell in row:
                if cell.data_type in ("f", "e"):
                    cell.data_type, cell.quotePrefix = "s", True
    path.write_bytes(image.getvalue())


@contextmanager
def _sheets_removed() -> Iterator[None]:
    """Close and remove the temporary file that openpyxl leaves if it fails to write a sheet."""
    try:
        yield
    except Exception as error:
        held = [x for frame, _ in walk_tb(error.__traceback__) for x in frame.f_locals.values()]
        for writer in {x for x in held if type(x).__name__ in ("WorksheetWriter", "ZipFile")}:
            with suppress(Exception):  # the same failure again
                writer.close()
            if hasattr(writer, "cleanup"):
                writer.cleanup()
        if code := re.fullmatch(r"IO_(E[A-Z]+)", str(error)):  # how lxml, if installed, says it
            raise OSError(getattr(errno, code[1], errno.EIO), str(error)) from None
        raise
