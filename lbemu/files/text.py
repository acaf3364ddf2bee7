"""Decodes files into lines of text. It handles gzip, encodings and line endings."""

import codecs
import gzip
import io
import itertools
import re
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from lbemu.errors import InputError
from lbemu.files import limits

_BLOCK_BYTES = 1 << 18
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # First, because it starts with the UTF-16 mark.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as plain text or CSV",
    b"{\\rtf": "rich text; save it as plain text",
    b"PAR1\x15": 'Parquet; export it as CSV or, for a trace, set format = "parquet"',
    b"BZh91AY": "packed with bzip2; unpack it, or pack it with gzip",
    b"\xfd7zXZ": "packed with xz; unpack it, or pack it with gzip",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or pack it with gzip",
    b"\x1f\x8b": "gzipped twice; unpack it once",
}
_JOINERS = "\u200c\u200d"  # parts of words in some scripts, and of emoji
_HOLE = re.compile("\0{16,}")  # left in a log by a crash, or by logrotate's copytruncate
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_AS_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7fÀ-ÿœ\xa0µ°±²§€«»\u2013\u2014\u2018\u2019\u201c\u201d…]|[À-ÿ]{3}"
)


class TextFile:
    """A text file, read in blocks of lines so that memory use does not depend on its size."""

    def __init__(self, path: Path, separator: str | None = None) -> None:
        self.path = path
        self.separator = separator
        """The separator of cells, if the user has stated it."""
        self.suffix = Path(path.name.lower().removesuffix(".gz").removesuffix(".txt")).suffix
        self.guessed_code_page = False
        """Whether any bytes so far were invalid UTF-8 and were read as Windows-1252."""

    @cached_property
    def head(self) -> list[str]:
        """The start of each of the first lines that are not blank, by which formats are known."""
        lines = itertools.chain.from_iterable(itertools.islice(self.blocks(), 2))
        return [line[:8192] for line in itertools.islice(filter(str.strip, lines), 500)]

    def blocks(self) -> Iterator[list[str]]:
        """Yield lists of a few thousand lines, without their line endings."""
        count, unfinished = 0, ""
        for piece in self._decoded():
            lines = (unfinished + piece).split("\n")
            if len(lines[0]) > limits.LINE_CHARACTERS:
                raise InputError(
                    f"line {count + 1:,} is longer than {limits.LINE_CHARACTERS:,} characters; "
                    "put each record on a line of its own"
                )
            unfinished = lines.pop()
            count += len(lines)
            if lines:
                yield lines
        if unfinished:
            yield [unfinished]

    def numbered_blocks(self) -> Iterator[list[tuple[int, str]]]:
        """The same blocks, with each line's number before it."""
        first = 1
        for block in self.blocks():
            yield list(enumerate(block, first))
            first += len(block)

    def whole(self, most_characters: int) -> str:
        text = ""
        for piece in self._decoded():
            text += piece
            if len(text) > most_characters:
                raise InputError(
                    f"is longer than {most_characters:,} characters; is it the right file?"
                )
        return text

    def _decoded(self) -> Iterator[str]:
        decoder = None
        for data in self.unpacked():
            decoder = decoder or _decoder(data)
            try:
                piece = decoder.decode(data, final=not data)
            except UnicodeError as error:
                raise InputError(f"is damaged ({error}); save it again as UTF-8") from None
            if "\0" in piece and "\0" in (piece := _HOLE.sub("", piece)):
                raise InputError("holds binary data; save it as plain text")
            if not piece.isascii() and _STRAY_BYTE.search(piece):
                self.guessed_code_page = True
                piece = piece.translate(_AS_WINDOWS_1252)
            # Concatenated files have byte-order marks inside, and DOS files end with Ctrl-Z.
            yield piece.replace("\ufeff", "").replace("\x1a", "")

    def unpacked(self) -> Iterator[bytes]:
        """Blocks of bytes, the last of them empty."""
        with _as_input_errors():
            file_status(self.path)
            with self.path.open("rb") as stored:
                stream = (
                    gzip.GzipFile(fileobj=stored) if stored.peek(2)[:2] == b"\x1f\x8b" else stored
                )
                while data := stream.read(_BLOCK_BYTES):
                    _check_size(stream.tell(), stored.tell())
                    yield data
        yield b""


def file_status(path: Path) -> tuple[int, int]:
    """The size of a file and the time of its last change."""
    with _as_input_errors():
        status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError("is a folder, a pipe or a device; name an ordinary file")
    _check_size(status.st_size, status.st_size)
    return status.st_size, status.st_mtime_ns


def looks_western(text: str) -> bool:
    """Whether the text looks Western European, so that Windows-1252 was probably right."""
    return not _NOT_WESTERN.search(text)


def one_line(text: str, most_characters: int = 200) -> str:
    """Shorten text to one line of printable characters, for use in a message or as a name."""
    if len(text) > most_characters:
        text = f"{text[: most_characters - 3]}..."
    return "".join(
        c if c.isprintable() or c in _JOINERS else " " if c.isspace() else "\ufffd" for c in text
    )


def _decoder(start: bytes) -> io.IncrementalNewlineDecoder:
    for signature, what in _NOT_TEXT.items():
        if start.startswith(signature):
            raise InputError(f"is {what}")
    if start[257:262] == b"ustar":
        raise InputError("is a tar archive; unpack it")
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), "utf-8")
    even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
    if encoding == "utf-8" and abs(even - odd) > len(start[:400]) / 8:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    return io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), True)


def _check_size(unpacked: int, stored: int) -> None:
    if unpacked > limits.UNPACKED_BYTES:
        raise InputError(f"holds more than {limits.UNPACKED_BYTES:,} bytes; use only a part of it")
    if unpacked > max(limits.BYTES_AT_ANY_RATIO, limits.PACKING_RATIO * stored):
        raise InputError(
            f"unpacks to more than {limits.PACKING_RATIO} times its size; "
            "if that is expected, unpack it first"
        )


@contextmanager
def _as_input_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError("no such file; check the path") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"is a damaged gzip file ({error}); get a complete copy") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
