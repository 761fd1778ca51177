"""Open a file, unpack it, and decode it a block of lines at a time."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Literal, cast

import numpy as np

from nx_dynhomophily.errors import InputError, some
from nx_dynhomophily.readers.sheets import USE_PANDAS

#: The most that a file may unpack to, unless it is read lazily. The graphs of a larger
#: log would take tens of gigabytes.
MAX_BYTES = 500_000_000
#: How much text to parse at a time: enough that the cost of a call to pandas does not
#: show, and little beside the memory that importing pandas takes.
BLOCK_BYTES = 2**21
#: No table has a line this long, and a file without line ends must not fill the memory.
MAX_LINE_BYTES = 2**24

_COMPRESSED: dict[re.Pattern[bytes], Callable[[IO[bytes]], object]] = {
    re.compile(rb"\x1f\x8b"): gzip.open,
    re.compile(rb"BZh\d1AY&SY"): bz2.open,
    re.compile(rb"\xfd7zXZ"): lzma.open,
}
_ZIP = b"PK\x03\x04"
# A gene is called PAR1 too, but text goes on with no control character.
_PARQUET = re.compile(rb"PAR1[^\t\n\r -~]")
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_SIGNATURE_BYTES = 10  # the longest of the above

# Bytes that Windows-1252 would garble: a letter of UTF-8, a word in another script, and
# inside a word, an accented letter of DOS, the old Mac OS or Central Europe.
_NOT_WESTERN = re.compile(
    rb"[\xc2-\xc5][\x80-\xbf]|[\x80-\xff]{4}"
    rb"|[a-z][\x81-\x84\x86-\x8f\x91\x98\x9b\x9f]"
    rb"|[a-z][\xa1-\xa5\xb3\xb9\xbe\xbf][a-z]"
)


@dataclass(frozen=True)
class File:
    """A file that can be read more than once."""

    path: Path
    content: bytes | None = None  # of a pipe, which can be read only once

    @classmethod
    def at(cls, path: str | os.PathLike[str]) -> File:
        """Take a user's path."""
        # Path.expanduser raises an error for an unknown user.
        file = cls(Path(os.path.expanduser(path)))  # noqa: PTH111
        with file.reading():
            if file.path.is_file() or file.path.is_dir():
                return file
            with file.path.open("rb") as pipe:
                content = pipe.read(MAX_BYTES + 1)
        file.check_size(len(content), "Save it to a file, and pass lazy=True.")
        return cls(file.path, content)

    @property
    def name(self) -> str:
        """What messages call the file."""
        return self.path.name

    def open(self) -> IO[bytes]:
        """Open the file as it is."""
        return (
            self.path.open("rb") if self.content is None else io.BytesIO(self.content)
        )

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Blame a failure to read on the file."""
        try:
            yield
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
                f"Cannot read {self.path}: {error}. Check the path, and that the file "
                "is whole."
            ) from error

    def kind(self) -> Literal["text", "workbook", "parquet", "ipc"]:
        """Tell what the file holds, by its first bytes rather than its name."""
        with self.reading():
            if self.path.is_dir():  # as Spark and Dask write Parquet
                return "parquet"
            with self.open() as stream:
                start = stream.read(_SIGNATURE_BYTES)
                is_zip = start.startswith(_ZIP)
                members = zipfile.ZipFile(stream).namelist() if is_zip else []
        # An OpenDocument file has a member called mimetype.
        is_other_zip = "mimetype" in members or "xl/workbook.bin" in members
        if start.startswith(_OLD_OFFICE) or is_other_zip:
            raise InputError(
                f"{self.name} is an .xls, .xlsb or .ods workbook, or has a password. "
                f"Save it as .xlsx or CSV, or {USE_PANDAS}."
            )
        if "[Content_Types].xml" in members:
            return "workbook"
        if _PARQUET.match(start):
            return "parquet"
        return "ipc" if start.startswith(b"ARROW1\0") else "text"

    def check_size(self, size: int, remedy: str) -> None:
        """Refuse a size that is past the limit."""
        if size > MAX_BYTES:
            raise InputError(
                f"{self.name} holds more than the limit of {MAX_BYTES:,} bytes. "
                f"{remedy}"
            )

    def unpacked_size(self) -> int:
        """Measure the file once unpacked, stopping as soon as it is past the limit."""
        with self.reading(), self.open() as stream:
            start = stream.read(_SIGNATURE_BYTES)
            if start.startswith(_ZIP):
                # zipfile never gives more of a member than the size that it declares.
                return sum(m.file_size for m in zipfile.ZipFile(stream).infolist())
            if not any(signature.match(start) for signature in _COMPRESSED):
                return stream.seek(0, os.SEEK_END)
        size = 0
        for block in self.blocks():
            size += len(block)
            if size > MAX_BYTES:
                break
        return size

    def text(self) -> Generator[str, None, None]:
        """Return the text in blocks of whole lines, each ended by a line feed."""
        decoder = _Decoder(self.name)
        for block in _whole_lines(_without_wide_characters(self.blocks(), self.name)):
            if len(block) > MAX_LINE_BYTES:
                raise InputError(
                    f"{self.name} has a line of more than {MAX_LINE_BYTES:,} bytes, so "
                    "it is no table. Check that it is the right file."
                )
            yield decoder.decode(block)

    def blocks(self) -> Iterator[bytes]:
        """Return the unpacked bytes, a block at a time."""
        with self.reading(), ExitStack() as stack:
            stream = stack.enter_context(self.open())
            start = stream.read(_SIGNATURE_BYTES)
            stream.seek(0)
            for signature, unpack in _COMPRESSED.items():
                if signature.match(start):
                    stream = stack.enter_context(cast("IO[bytes]", unpack(stream)))
            if start.startswith(_ZIP):
                stream = stack.enter_context(self._only_member(zipfile.ZipFile(stream)))
            yield from iter(partial(stream.read, BLOCK_BYTES), b"")

    def _only_member(self, archive: zipfile.ZipFile) -> IO[bytes]:
        members = [
            member
            for member in archive.namelist()
            if not member.endswith("/") and not Path(member).name.startswith(".")
        ]
        if len(members) != 1:
            raise InputError(
                f"{self.name} is an archive of {len(members)} files ({some(members)}). "
                "Extract the table."
            )
        return archive.open(members[0])


def count_lines(block: bytes) -> int:
    """Count line feeds, several times faster than `bytes.count` does."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def _not_text(name: str) -> InputError:
    return InputError(
        f"{name} is not text in UTF-8, UTF-16 or Windows-1252, or holds NUL "
        f"characters. Save it as UTF-8 CSV, or {USE_PANDAS}."
    )


def _without_wide_characters(blocks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Turn UTF-16 and UTF-32 into UTF-8, in which a line end is one byte."""
    first = next(blocks, b"")
    encoding = _wide_encoding(first)
    if encoding is None:
        yield from chain([first], blocks)
        return
    try:
        for text in codecs.iterdecode(chain([first], blocks), encoding):
            yield text.encode()
    except UnicodeError as error:
        raise _not_text(name) from error


def _wide_encoding(start: bytes) -> str | None:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows in the zero half of every ASCII character. Digits and
    # delimiters make over a quarter of any table, which is an eighth of the bytes.
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _whole_lines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Cut blocks anew at line ends, and make each of those a line feed."""
    rest, after_return = b"", False
    for block in blocks:
        if after_return:  # a Windows line end may lie across two blocks
            block = block.removeprefix(b"\n")
        after_return = block.endswith(b"\r")
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        rest += block
        cut = len(rest) if len(rest) > MAX_LINE_BYTES else rest.rfind(b"\n") + 1
        if cut:
            yield rest[:cut]
            rest = rest[cut:]
    if rest := rest.rstrip(b"\x1a"):  # DOS ends a file with Ctrl-Z
        yield rest + b"\n"


@dataclass
class _Decoder:
    """Decodes the blocks of one file. The first that is not ASCII sets the encoding."""

    name: str
    encoding: str | None = None
    line: int = 1

    def decode(self, block: bytes) -> str:
        """Decode the next block."""
        if b"\0" in block:
            raise _not_text(self.name)
        if block.isascii():
            text = block.decode()
        else:
            # Joined files have byte order marks in the middle. macOS splits accents
            # from their letters.
            text = self._decode_accents(block).replace("\ufeff", "")
            text = unicodedata.normalize("NFC", text)
        self.line += count_lines(block)
        return text

    def _decode_accents(self, block: bytes) -> str:
        if self.encoding != "cp1252":
            try:
                text = block.decode()
            except UnicodeDecodeError as error:
                if self.encoding == "utf-8" or block.startswith(codecs.BOM_UTF8):
                    raise self._foreign(block, error.start) from error
            else:
                self.encoding = "utf-8"
                return text
        self.encoding = "cp1252"
        if match := _NOT_WESTERN.search(block):
            raise self._foreign(block, match.start())
        try:
            return block.decode("cp1252")
        except UnicodeDecodeError as error:
            raise self._foreign(block, error.start) from error

    def _foreign(self, block: bytes, place: int) -> InputError:
        line = self.line + block.count(b"\n", 0, place)
        return InputError(
            f"{self.name} is not valid UTF-8, and line {line} does not look like "
            "Windows-1252: it has another encoding, or a mix. Save it as UTF-8, or "
            "read it with pd.read_csv(..., encoding=...) and pass the DataFrame."
        )
