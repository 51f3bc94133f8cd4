"""The lines of a file or of standard input, whatever its compression and encoding."""

import codecs
import contextlib
import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from typing import Any

from sim.errors import InputError

_HEAD = 1 << 16
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"PAR1": "a Parquet file. Export it as CSV",
    b"BZh9": "compressed with bzip2. Unpack it first",
    b"\xfd7zXZ": "compressed with xz. Unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it first",
}


@contextlib.contextmanager
def open_lines(path: str) -> Iterator[Iterator[str]]:
    """Stream the lines, so that memory goes only to the columns that are used."""
    try:
        with contextlib.ExitStack() as stack:
            if "\0" in path:
                raise InputError("This is not a file name.")
            source = _standard_input() if path == "-" else stack.enter_context(open(path, "rb"))
            head = source.read(_HEAD)
            if head.startswith(b"\x1f\x8b"):
                source = stack.enter_context(gzip.GzipFile(fileobj=_rewound(head, source)))
                head = source.read(_HEAD)
            # A replaced byte is harmless in an unused column, and makes a bad row in a used one.
            text = io.TextIOWrapper(_rewound(head, source), _encoding(head), errors="replace")
            # Files joined by `cat` have marks inside. A fence comes with text copied from a page.
            yield ("\n" if line.startswith("```") else line.lstrip("\ufeff") for line in text)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"The gzip data is damaged or cut short ({error}).") from None
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot read it: {getattr(error, 'strerror', None) or error}.") from None


def _standard_input() -> Any:
    if sys.stdin is None or sys.stdin.closed or sys.stdin.isatty():
        raise InputError("Nothing is piped in. Pipe a trace in, or name a file.")
    return getattr(sys.stdin, "buffer", None) or io.BytesIO(sys.stdin.read().encode())


def _rewound(head: bytes, rest: Any) -> io.BufferedReader:
    """The stream from its start again. A pipe cannot seek."""
    start = io.BytesIO(head)

    class Rewound(io.RawIOBase):
        def readable(self) -> bool:
            return True

        def readinto(self, buffer: Any) -> int:
            return start.readinto(buffer) or int(rest.readinto(buffer))

    return io.BufferedReader(Rewound(), _HEAD)


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for magic, kind in _NOT_TEXT.items():
        if head.startswith(magic):
            raise InputError(f"This is {kind}.")
    # A trace is mostly digits, so in UTF-16 every other byte is mostly zero.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if 50 * sum(map(head.count, range(9))) > len(head):
        raise InputError("This is not a text file. Export the trace as CSV or JSON.")
    with contextlib.suppress(UnicodeDecodeError):
        codecs.getincrementaldecoder("utf-8")().decode(head)
        return "utf-8"

    from charset_normalizer import from_bytes

    # A trace has too few letters to tell code pages apart, so the commonest wins if it fits.
    matches = from_bytes(head[: head.rfind(b"\n") + 1] or head)
    names = [name for match in matches for name in match.could_be_from_charset]
    names = [name for name in names if b"0,\n".decode(name, "replace") == "0,\n"]
    return "cp1252" if "cp1252" in names or not names else names[0]
