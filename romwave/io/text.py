"""Decodes text files as editors and spreadsheets save them."""

import codecs
import warnings

from romwave.io.guards import MAX_TEXT_BYTES, FilePath, naming
from romwave.io.source import existing_file

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def read_text(path: FilePath, *, encoding: str | None = None) -> str:
    """The text of a file, with no byte-order mark and with plain newlines.

    UTF-8, UTF-16 and UTF-32 are recognised. A legacy code page cannot be, so any other file is
    read as Windows-1252 with a `UnicodeWarning`, unless `encoding` names its code page.
    """
    path = existing_file(path)
    with naming(path):
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
        if len(data) > MAX_TEXT_BYTES:
            raise ValueError(f"a text file may have at most {MAX_TEXT_BYTES // 2**20} MiB")
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise ValueError("this is a workbook or an archive, not text; save it as CSV or text")
        encoding = _marked(data) or encoding or _wide(data)
        try:
            text = data.decode(encoding or "utf-8")
        except LookupError:
            raise ValueError(f"unknown encoding {encoding!r}; use a name like 'cp1250'") from None
        except UnicodeDecodeError as error:
            if encoding:
                raise ValueError(
                    f"byte {error.start} is not valid {encoding}; the file is truncated or has "
                    "another encoding, so save it as UTF-8"
                ) from None
            text = data.decode("cp1252", errors="replace")
            line = data.count(b"\n", 0, error.start) + 1
            if "\0" not in text and not data.decode(errors="ignore").isascii():
                raise ValueError(
                    f"line {line} is not UTF-8, though other parts are; save the file as UTF-8, "
                    "or set encoding"
                ) from None
            message = f"{path}: line {line} is not UTF-8, so the file is read as Windows-1252"
            if "\0" not in text:
                warnings.warn(f"{message}; save it as UTF-8", UnicodeWarning, stacklevel=2)
        text = text.lstrip("\ufeff").rstrip("\x1a\0")
        if "\0" in text:
            raise ValueError("this is a binary file, not text; save it as UTF-8 text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _marked(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def _wide(data: bytes) -> str | None:
    """UTF-16 with no mark, in which every other byte of Latin text is zero."""
    even, odd = data[::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 4 and min(even, odd) < len(data) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
