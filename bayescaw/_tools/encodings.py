"""Telling the encoding of a text file."""

import codecs

from bayescaw._tools.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("bayescaw-cp1252", _as_cp1252)


def decode(content: bytes) -> str:
    """Return a small file's text. What is not Unicode is taken as Windows-1252."""
    marked = marked_encoding(content[:400])
    try:
        return content.decode(marked) if marked else content.decode("utf-8", "bayescaw-cp1252")
    except UnicodeError:
        raise DataError(f"it is not valid {marked} text") from None


def marked_encoding(head: bytes) -> str | None:
    """Return the encoding that a byte order mark or zero bytes reveal, if they do."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" not in head:
        return None
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > 0.4 * len(head) > 8 * head[1 - start :: 2].count(0):
            return encoding
    raise DataError(
        "it is not text, nor a format that can be read (xlsx, Parquet, Feather, npy, npz, mat, "
        "rds, RData, netCDF)"
    )
