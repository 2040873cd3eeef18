"""Size limits, and errors that name the file."""

import contextlib
import lzma
import math
import os
import tarfile
import zipfile
import zlib
from collections.abc import Generator, Iterable

from romwave._limits import ARRAY_BYTES, ENTRIES, TEXT_BYTES, SizeError
from romwave.io.units import parse_quantity

FilePath = str | os.PathLike[str]

MAX_TEXT_BYTES, MAX_ENTRIES = TEXT_BYTES.most, ENTRIES.most

_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)


class FileError(ValueError):
    """Bad input, with a message that names the file already."""


def check_size(shape: Iterable[int], itemsize: int, what: str) -> None:
    """Refuse an array that is too large, before any memory is set aside for it."""
    sizes = [int(n) for n in shape]
    if any(n < 0 for n in sizes):
        raise ValueError(f"{what} claims a negative size, {sizes}; the file is damaged")
    setting = os.environ.get("ROMWAVE_MAX_BYTES")
    limit = parse_quantity(setting, "bytes") if setting else ARRAY_BYTES.most
    size = math.prod(max(n, 1) for n in sizes) * itemsize
    if size > limit:
        raise SizeError(
            f"{what} claims {size:,} bytes, above the limit of {int(limit):,}; if that size is "
            "right, raise the limit with the environment variable ROMWAVE_MAX_BYTES"
        )


@contextlib.contextmanager
def naming(path: FilePath) -> Generator[None]:
    """Put the file's name in front of every complaint about its contents."""
    try:
        yield
    except FileError:
        raise
    except ValueError as error:
        raise FileError(f"{path}: {error}") from error
    except MemoryError as error:
        raise FileError(
            f"{path}: it is too large for the memory ({error})".removesuffix(" ()")
        ) from error
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, FileNotFoundError | PermissionError | IsADirectoryError):
            raise
        if isinstance(error, FileExistsError) or getattr(error, "errno", None):
            raise
        raise FileError(f"{path}: the file is truncated or damaged ({error})") from error


@contextlib.contextmanager
def parsing(kind: str) -> Generator[None]:
    """Wrap a call to another library's parser, which may raise anything on a damaged file."""
    try:
        yield
    except (SizeError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"the {kind} file is truncated or damaged ({error})") from error
