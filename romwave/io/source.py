"""Opens a file, or a file inside an archive, as a stream, and tells its format."""

import contextlib
import dataclasses
import gzip
import os
import re
import tarfile
import zipfile
from collections.abc import Generator
from pathlib import Path, PurePosixPath
from typing import IO, cast

from romwave.io.guards import MAX_ENTRIES, FilePath, check_size, naming, parsing

FORMATS = ("segy", "su", "seg2", "rsf", "raw", "npy", "npz", "hdf5", "gprmax", "netcdf3")
FORMATS += ("matlab", "csv")

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MAGIC = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    _HDF5: "hdf5",
    b"CDF\x01": "netcdf3",
    b"CDF\x02": "netcdf3",
    b"CDF\x05": "netcdf3",
    b"\x55\x3a\x01\x00": "seg2",
    b"\x3a\x55\x00\x01": "seg2",
    b"MATLAB ": "matlab",
}
_SUFFIXES = {
    r"se?gy(_.*)?": "segy",
    r"su(_.*)?": "su",
    r"se?g2": "seg2",
    r"rsf": "rsf",
    r"csv|tsv|txt": "csv",
    r"bin|raw|f32|f64|rsf@": "raw",
}
_SUFFIXES_WITH_MAGIC = ("npy", "npz", "nc", "nc4", "h5", "hdf5", "mat")
_NOT_DATA = re.compile(r"\..*|(readme|licen[cs]e|copying).*|.*\.(md|pdf)", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Source:
    """A seekable stream of known size. `name` is that of the member, if it is in an archive."""

    path: Path
    name: str
    size: int
    stream: IO[bytes]
    archived: bool = False

    def read(self, offset: int, count: int) -> bytes:
        """Up to `count` bytes from `offset`."""
        if offset >= self.size:
            return b""
        self.stream.seek(offset)
        return self.stream.read(min(count, self.size - offset))


@contextlib.contextmanager
def open_source(path: FilePath, member: str | None = None) -> Generator[Source]:
    """Open `path`, looking inside .gz, .tar, .tar.gz and .zip. Nothing is written to the disk."""
    path = existing_file(path)
    with naming(path), contextlib.ExitStack() as stack:
        source = Source(path, path.name, path.stat().st_size, stack.enter_context(path.open("rb")))
        if source.size == 0:
            raise ValueError("the file is empty")
        head = source.read(0, 512)
        source.stream.seek(0)
        if head.startswith(b"\x1f\x8b\x08"):
            stream = cast(IO[bytes], stack.enter_context(gzip.open(source.stream)))
            if _is_tar(stream.read(512)):
                source = _from_tar(path, stream, member, stack)
            else:
                source = Source(path, path.name.removesuffix(".gz"), _drain(stream), stream, True)
        elif _is_tar(head):
            source = _from_tar(path, source.stream, member, stack)
        elif head.startswith(b"PK\x03\x04") and path.suffix.lower() != ".npz":
            source = _from_zip(path, source.stream, member, stack)
        elif member is not None:
            raise ValueError("member is set, but the file is not an archive")
        yield source


def existing_file(path: FilePath) -> Path:
    """`path`, if it names an ordinary file."""
    path = Path(os.path.expanduser(path))
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the path of a file")
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such file")
    if not path.is_file():
        raise ValueError(f"{path} is a device or a pipe; give the path of an ordinary file")
    return path


def detect_format(source: Source, setting: str | None = None) -> str:
    """One of `FORMATS`: from the setting, the first bytes or the suffix, in that order."""
    if setting is not None:
        if setting.lower() not in FORMATS:
            raise ValueError(f"unknown format {setting!r}; use one of {', '.join(FORMATS)}")
        return setting.lower()
    head = source.read(0, 3600)
    for magic, name in _MAGIC.items():
        if head.startswith(magic):
            return name
    suffix = PurePosixPath(source.name).suffix.lower()[1:]
    # HDF5 may follow a block of the user's, whose size is a power of two.
    if any(source.read(2**power, 8) == _HDF5 for power in range(9, 21)):
        return "hdf5"
    if suffix in _SUFFIXES_WITH_MAGIC:
        raise ValueError(
            f"it does not begin as a .{suffix} file does; it is damaged, or it is something else, "
            "in which case set format"
        )
    for pattern, name in _SUFFIXES.items():
        if re.fullmatch(pattern, suffix):
            return name
    starts_with_card = head[:1] in (b"C", b"\xc3") and head[80:81] == head[:1]
    return "segy" if starts_with_card and len(head) == 3600 else "raw"


def _is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar"


def _drain(stream: IO[bytes]) -> int:
    """Read to the end, where gzip verifies its checksum, and return the size."""
    while stream.read(2**20):
        check_size([stream.tell()], 1, "the unpacked archive")
    return stream.tell()


def _from_tar(
    path: Path, stream: IO[bytes], member: str | None, stack: contextlib.ExitStack
) -> Source:
    stream.seek(0)
    archive = stack.enter_context(tarfile.TarFile(fileobj=stream))
    files = {}
    for count, entry in enumerate(archive):
        check_size([entry.offset_data + entry.size], 1, f"the member {entry.name!r}")
        if count >= MAX_ENTRIES:
            raise ValueError(f"the archive has more than {MAX_ENTRIES} members; unpack it first")
        if entry.isfile():
            files[entry.name] = entry
    _drain(stream)
    entry = files[_choose(list(files), member)]
    return Source(path, entry.name, entry.size, cast(IO[bytes], archive.extractfile(entry)), True)


def _from_zip(
    path: Path, stream: IO[bytes], member: str | None, stack: contextlib.ExitStack
) -> Source:
    with parsing("zip"):
        archive = stack.enter_context(zipfile.ZipFile(stream))
    entry = archive.getinfo(_choose([n for n in archive.namelist() if n[-1:] != "/"], member))
    check_size([entry.file_size], 1, f"the member {entry.filename!r}")
    with parsing("zip"):
        opened = stack.enter_context(archive.open(entry))
    return Source(path, entry.filename, entry.file_size, opened, True)


def _choose(names: list[str], member: str | None) -> str:
    if member is None:
        found = [name for name in names if not _NOT_DATA.fullmatch(PurePosixPath(name).name)]
    else:
        found = [name for name in names if member in (name, PurePosixPath(name).name)]
    if len(found) == 1:
        return found[0]
    if not names:
        raise ValueError("the archive holds no ordinary file")
    raise ValueError(f"set member to the archive's file to read, one of: {', '.join(names[:20])}")
