"""Tell a damaged file from a failure that has nothing to do with it."""

import errno
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from bayescaw._data.errors import DataError

_UNPACKERS = {"gzip", "bz2", "lzma", "zipfile", "_compression", "compression"}
_LIBRARIES = {"numpy", "pandas", "pyarrow", "scipy", "xarray", "h5py", "h5netcdf", "rdata"}
_LIBRARIES |= {"openpyxl", "lxml", "defusedxml", *sys.stdlib_module_names}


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
