"""Decodes text files as editors and spreadsheets save them."""

import warnings

import charset_normalizer

from romwave.io.guards import MAX_TEXT_BYTES, FilePath, naming
from romwave.io.source import Source, existing_file

# A table has too few letters to tell one code page from another.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def read_text(path: FilePath, *, encoding: str | None = None) -> str:
    """The text of a file, with no byte-order mark and with plain newlines.

    It is Unicode, or else Windows-1252 with a `UnicodeWarning`, unless `encoding` names another.
    """
    path = existing_file(path)
    with naming(path), path.open("rb") as file:
        return _text(file.read(MAX_TEXT_BYTES + 1), path, encoding)


def text_in(source: Source, encoding: str | None = None) -> str:
    """As `read_text`, for a file that is open and may lie in an archive."""
    return _text(source.read(0, MAX_TEXT_BYTES + 1), source.name, encoding)


def _text(data: bytes, path: FilePath, encoding: str | None) -> str:
    if len(data) > MAX_TEXT_BYTES:
        raise ValueError(f"a text file may have at most {MAX_TEXT_BYTES // 2**20} MiB")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a workbook or an archive, not text; save it as CSV or text")
    text = _guessed(data, path) if encoding is None else _decoded(data, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError("this is a binary file, not text; save it as UTF-8 text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _guessed(data: bytes, path: FilePath) -> str:
    matches = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=1.0)
    # They are ranked as prose, which puts some valid UTF-8 with symbols in it second.
    found = min(matches, key=lambda m: m.encoding != "utf_8" or "\0" in str(m), default=None)
    if found is None:
        raise ValueError("this is not text in a known encoding; save it as UTF-8, or set encoding")
    if found.encoding == "cp1252":
        message = f"{path} is not UTF-8, so it is read as Windows-1252; save it as UTF-8"
        warnings.warn(message, UnicodeWarning, stacklevel=4)
    return str(found)


def _decoded(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}; use a name like 'cp1250'") from None
    except UnicodeDecodeError as error:
        raise ValueError(
            f"byte {error.start} is not valid {encoding}; the file is truncated or has another "
            "encoding, so save it as UTF-8"
        ) from None
