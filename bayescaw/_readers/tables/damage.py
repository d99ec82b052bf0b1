"""Tell a damaged file from a failure that has nothing to do with it."""

import errno
import io
import re
import struct
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from bayescaw._tools.errors import DataError

_UNPACKERS = {"gzip", "bz2", "lzma", "zipfile", "_compression", "compression"}
_LIBRARIES = {"numpy", "pandas", "pyarrow", "scipy", "xarray", "h5py", "h5netcdf", "rdata"}
_LIBRARIES |= {"openpyxl", "lxml", "defusedxml", *sys.stdlib_module_names}
_BAD_TEXTS = "it is damaged or cut short (its texts cannot be read)"


@contextmanager
def naming_damage() -> Iterator[None]:
    """Turn a format library's complaint about a file into a DataError.

    Each library fails on damage in ways of its own, so the place of an exception tells more than
    its type. A failing disk, a caller's timeout and a fault in our own parser pass unchanged.
    """
    try:
        yield
    except (DataError, ImportError, Warning):
        raise
    except Exception as error:
        if "of memory, and this machine" in str(error):
            raise DataError(str(error)) from None
        if not _is_damage(error):
            raise
        if isinstance(error, MemoryError):
            raise DataError("reading it ran out of memory: it is too large, or damaged") from error
        cause = str(error)[:300] or type(error).__name__
        raise DataError(f"it is damaged or cut short ({cause})") from error


def check_hdf5(file: BinaryIO) -> None:
    """Refuse an HDF5 file whose texts are damaged: the library would hang on them."""
    import h5py

    size = file.seek(0, io.SEEK_END)
    _check_heaps(file, size)

    def check_lengths(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype.hasobject and item.id.get_offset():
            file.seek(item.id.get_offset())
            entries = file.read(min(16 * item.size, size))
            lengths = struct.iter_unpack("<I12x", entries[: len(entries) // 16 * 16])
            if h5py.check_string_dtype(item.dtype) and any(n > size for (n,) in lengths):
                raise DataError(_BAD_TEXTS)

    with h5py.File(file, "r") as root:
        root.attrs.get("_nc3_strict")  # h5netcdf cannot close a file on which this fails
        root.visititems(check_lengths)
    file.seek(0)


def _check_heaps(file: BinaryIO, end: int) -> None:
    """Walk the objects of each global heap, where HDF5 keeps text."""
    heaps, step = [], 2**24
    for start in range(0, end, step):
        file.seek(start)
        heaps += [start + at.start() for at in re.finditer(b"GCOL\x01\0\0\0", file.read(step + 7))]
    for start in heaps:
        file.seek(start + 8)
        size = int.from_bytes(file.read(8), "little")
        heap, at = file.read(size - 16) if 16 < size <= step else b"", 0
        while at + 16 <= len(heap):
            index, length = struct.unpack_from("<H6xQ", heap, at)
            taken = 16 + -(-length // 8) * 8 if index else length
            if not 0 < taken <= len(heap) - at:
                raise DataError(_BAD_TEXTS)
            at += taken


def _is_damage(error: Exception) -> bool:
    # A damaged offset makes a seek fail with EINVAL; any other code is the system's own trouble.
    if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL, errno.EOVERFLOW):
        return False
    frames = traceback.walk_tb(error.__traceback__)
    modules = [frame.f_globals.get("__name__", "") for frame, _ in frames]
    package = modules[-1].partition(".")[0]
    if f"{__package__}.text" in modules:
        return package in _UNPACKERS
    return package in _LIBRARIES or modules[-1] == f"{__package__}.arrays"
