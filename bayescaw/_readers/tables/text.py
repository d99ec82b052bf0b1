"""Delimited text in any common encoding, with any common separator."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice
from typing import BinaryIO, TextIO

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from bayescaw._readers.tables import cells
from bayescaw._readers.tables.grid import SAMPLE_ROWS, Block, Row, build_table
from bayescaw._readers.tables.table import Spelling, Table
from bayescaw._tools.encodings import marked_encoding
from bayescaw._tools.errors import DataError, option, warn
from bayescaw._tools.limits import MOST_LINE_LENGTH

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_BLOCK = 2**22  # characters
_BULK_COLUMNS = 5000  # beyond this a block has too few rows to gain from Arrow


def read_text(file: BinaryIO, spelling: Spelling) -> Table:
    """Read a seekable file. Text that is not Unicode is taken as Windows-1252, with a warning."""
    stated = marked_encoding(file.read(400)) or spelling.encoding
    try:
        return _parse(file, stated or "utf-8", spelling)
    except UnicodeError:
        if stated:
            raise DataError(f"it is not valid {stated} text") from None
    table = _parse(file, "utf-8", spelling, errors="bayescaw-cp1252")
    used = chain(table.names, *(column.iloc[:1000] for column in table.columns[:12]))
    if odd := next((cell for cell in used if not cell.isascii()), None):
        warn(
            f"the file is not Unicode, and was read as Windows-1252; if {odd!r} is misspelled, "
            f"name the code page, as in {option('encoding', 'cp1250')}"
        )
    return table


def _parse(file: BinaryIO, encoding: str, spelling: Spelling, errors: str = "strict") -> Table:
    file.seek(0)
    text = io.TextIOWrapper(file, encoding, errors)
    lines = iter(partial(_line, text), "")
    try:
        # NumPy writes its header behind a "#".
        head = [line.lstrip("\ufeff") for line in islice(lines, SAMPLE_ROWS)]
        head = [line.removeprefix("# ") for line in head]
        separator = _separator(head)
        rows = _rows(chain(head, lines), separator)
        table = build_table(rows, spelling, rest=partial(_blocks, text, separator))
    finally:
        text.detach()
    encoding = encoding if errors == "strict" else "Windows-1252"
    table.remarks.insert(0, f"{encoding} text, separated by {_SEPARATORS[separator]}")
    return table


def _line(text: TextIO) -> str:
    if len(line := text.readline(MOST_LINE_LENGTH + 1)) > MOST_LINE_LENGTH:
        raise DataError(f"it has a line of more than {MOST_LINE_LENGTH:,} characters, the limit")
    return line


def _blocks(text: TextIO, separator: str, line: int, names: list[str]) -> Iterator[Block]:
    """Yield the text from ``line`` on in blocks: split by Arrow where plain, or else as rows."""
    while block := text.read(_BLOCK) + _line(text):
        columns = _plain_columns(block.rstrip("\n"), separator, names)
        yield (line, columns) if columns else _rows(io.StringIO(block), separator, line)
        line += block.count("\n")


def _plain_columns(block: str, separator: str, names: list[str]) -> list[pa.Array] | None:
    """Split lines that are all whole rows of data. Return None if any needs a closer look."""
    if separator == " " or len(names) > _BULK_COLUMNS:
        return None
    numbered = [str(j) for j in range(len(names))]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(block.encode()),
            arrow_csv.ReadOptions(column_names=numbered, use_threads=False, block_size=4 * _BLOCK),
            arrow_csv.ParseOptions(delimiter=separator),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(numbered, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    columns = [pc.utf8_trim_whitespace(column.combine_chunks()) for column in table.columns]
    if len(table) != block.count("\n") + 1 or (
        '"' in block and any(pc.any(pc.match_substring(c, '"')).as_py() for c in columns)
    ):
        return None
    # A column that always begins with a digit shows that no line is blank, a note or a header.
    for name, column in zip(names, columns, strict=True):
        digits = pc.match_substring_regex(column, r"^-?\d")
        if pc.all(digits).as_py() and not pc.any(pc.equal(column, name)).as_py():
            return columns
    return None


def _rows(lines: Iterable[str], separator: str, first: int = 1) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = first
    try:
        for row in reader:
            if first + reader.line_num > line + 1 and re.search(r"\d\n[^\n]*\d", "".join(row)):
                raise csv.Error("a quotation mark is not closed")
            yield line, row
            line = first + reader.line_num
    except csv.Error as error:
        raise DataError(f"line {line} cannot be split into cells: {error}") from None


def _separator(head: list[str]) -> str:
    """Choose the separator that splits the later lines into the most numbers and dates."""
    lines = [line[:2000] for line in head if re.search(r"\d", line)]
    lines = lines[len(lines) // 2 :][:12]

    def score(separator: str) -> float:
        rows = [next(_rows([line], separator))[1] for line in lines]
        split = [row for row in rows if len(row) > 1]
        if not split or 2 * len(split) < len(rows):
            return 0
        kinds = [cells.kind(cell.strip()) for row in split for cell in row[:20]]
        return 1.01 - kinds.count("text") / len(kinds)

    # Commas and spaces also stand inside cells, so another separator wins if it gives numbers.
    scores = {separator: score(separator) for separator in _SEPARATORS}
    for separator in "\t;|,":
        if scores[separator] > 0.24 and not (separator == "\t" and scores[" "] > scores["\t"]):
            return separator
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else ","
