"""Split a text file into rows of cells, however it was saved."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from nx_dynhomophily.errors import InputError, some

MAX_BYTES = 500_000_000
USE_PANDAS = "read the file with pandas and pass the DataFrame"

_SAMPLE = 200
_DATE_AND_CLOCK = re.compile(
    r"(?<!\S)(\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\d\d[^\s\"]*(?: [AP]M)?)(?!\S)"
)


@dataclass(frozen=True)
class Rows:
    """The cells of a file, not yet stripped, with the line that each row starts on."""

    name: str
    cells: list[list[str]]
    lines: list[int]
    comments: dict[int, str]
    delimiter: str

    @property
    def width(self) -> int:
        """The usual number of cells in a row."""
        return _usual_width(self.cells[:_SAMPLE])[0]

    def split(self, line: str) -> list[str]:
        """Split one more line, such as a comment, as the rows were split."""
        return _split(line, self.delimiter)


def read_rows(path: Path, least: int) -> Rows:
    """Read a file whose rows should have at least `least` cells."""
    text = _decode(_read_bytes(path), path.name)
    lines = io.StringIO(text, newline=None).readlines()
    comments = {}
    for index, line in enumerate(lines):
        if line.lstrip().startswith(("#", "%")):
            comments[index + 1] = line.strip()
            lines[index] = "\n"
    sample = [line for line in lines if not line.isspace()][:_SAMPLE]
    delimiter = _find_delimiter(sample, least)
    if delimiter == " ":
        lines = [_tidy_spaces(line) for line in lines]
    cells, numbers = _parse(lines, delimiter, path.name)
    if not cells:
        raise InputError(f"{path.name} has no rows. Check that it is the right file.")
    return Rows(path.name, cells, numbers, comments, delimiter)


def _read_bytes(path: Path) -> bytes:
    """Read a file, unpacked according to its first bytes rather than its name."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) <= MAX_BYTES:
            with _unpack(data, path.name) as stream:
                data = stream.read(MAX_BYTES + 1)
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,  # an encrypted archive, or an unknown compression method
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
    ) as error:
        raise InputError(
            f"Cannot read {path}: {error}. Check the path, and that the file is whole."
        ) from error
    if len(data) > MAX_BYTES:
        raise InputError(
            f"{path.name} holds more than the limit of {MAX_BYTES:,} bytes. "
            f"Instead, {USE_PANDAS}."
        )
    return data


def _unpack(data: bytes, name: str) -> IO[bytes] | io.BufferedIOBase:
    stream = io.BytesIO(data)
    if data.startswith(b"\x1f\x8b"):
        return gzip.open(stream)
    if re.match(rb"BZh\d1AY&SY", data):
        return bz2.open(stream)
    if data.startswith(b"\xfd7zXZ"):
        return lzma.open(stream)
    if not data.startswith(b"PK\x03\x04"):
        return stream
    archive = zipfile.ZipFile(stream)
    members = [
        member
        for member in archive.namelist()
        if not member.endswith("/") and not Path(member).name.startswith(".")
    ]
    if len(members) != 1:
        raise InputError(
            f"{name} is a workbook, or an archive of {len(members)} files "
            f"({some(members)}). Extract the table, or save it as CSV."
        )
    return archive.open(members[0])


def _decode(data: bytes, name: str) -> str:
    for encoding in _likely_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252":
                _check_western(data, name)
            # Joined files carry marks in the middle; DOS ends a file with Ctrl-Z.
            text = text.replace("\ufeff", "").rstrip("\x1a")
            return unicodedata.normalize("NFC", text)
    raise InputError(
        f"{name} is not text in UTF-8, UTF-16 or Windows-1252. "
        f"Save it as UTF-8 CSV, or {USE_PANDAS}."
    )


def _check_western(data: bytes, name: str) -> None:
    """Refuse UTF-8 letters or whole words outside ASCII; Windows-1252 garbles them."""
    match = re.search(rb"[\xc2-\xc5][\x80-\xbf]|[\x80-\xff]{4}", data)
    if match:
        line = data.count(b"\n", 0, match.start()) + 1
        raise InputError(
            f"{name} is not valid UTF-8, and line {line} does not look like "
            "Windows-1252: it has another encoding, or a mix. Save it as UTF-8, or "
            "read it with pd.read_csv(..., encoding=...) and pass the DataFrame."
        )


def _likely_encodings(data: bytes) -> list[str]:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if data.startswith(codecs.BOM_UTF8):
        return ["utf-8"]
    # Without a mark, UTF-16 shows in the zero half of every ASCII character.
    head = data[:1000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8:
        return ["utf-16-be" if even > odd else "utf-16-le"]
    return ["utf-8", "cp1252"]


def _find_delimiter(sample: list[str], least: int) -> str:
    """Choose the mark that splits the most lines evenly; failing that, spaces."""
    even = {}
    for mark in "\t;,|":
        rows = [_split(line, mark) for line in sample]
        wide = [row for row in rows if len(row) >= least]
        if wide and 2 * len(wide) >= len(rows):
            even[mark] = _usual_width(wide)[1]
    if even:
        return max(even, key=even.__getitem__)
    # A table with too few columns should be refused for that, under its own names.
    marks = [mark for mark in ";," if all(mark in line for line in sample)]
    spaced = any(len(line.split()) >= least for line in sample)
    return marks[0] if marks and not spaced else " "


def _usual_width(rows: list[list[str]]) -> tuple[int, int]:
    """Find the commonest length and its count; ties go to rows below any title."""
    return Counter(map(len, reversed(rows))).most_common(1)[0]


def _tidy_spaces(line: str) -> str:
    """Leave single spaces between cells, keeping a date with its clock time."""
    line = " ".join(line.split())
    return _DATE_AND_CLOCK.sub(r'"\1"', line) if ":" in line else line


def _split(line: str, delimiter: str) -> list[str]:
    line = _tidy_spaces(line) if delimiter == " " else line
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _parse(
    lines: Iterable[str], delimiter: str, name: str
) -> tuple[list[list[str]], list[int]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    cells, numbers, start = [], [], 1
    try:
        for row in reader:
            if "".join(row).strip():
                cells.append(row)
                numbers.append(start)
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Cannot split line {start} of {name}: {error}. Check that its quotation "
            "marks are closed, and that each encloses a whole cell."
        ) from error
    return cells, numbers
