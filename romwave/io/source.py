"""Opens a file, or a file inside an archive, as a stream, and tells its format."""

import bz2
import contextlib
import dataclasses
import fnmatch
import functools
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
from collections.abc import Callable, Generator, Mapping
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

from romwave.io.guards import MAX_ENTRIES, FilePath, check_size, naming, parsing

FORMATS = ("segy", "su", "seg2", "rsf", "raw", "npy", "npz", "hdf5", "gprmax", "netcdf3")
FORMATS += ("matlab", "csv", "mala", "pulseekko", "gssi")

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
    r"rd3|rd7|rad|tlf|cor|mrk": "mala",
    r"dt1|hd": "pulseekko",
    r"dzt": "gssi",
    r"csv|tsv|txt": "csv",
    r"bin|raw|f32|f64|rsf@": "raw",
}
_SUFFIXES_WITH_MAGIC = ("npy", "npz", "nc", "nc4", "h5", "hdf5", "mat")
# By their first bytes, with the ending that each adds to a name.
_COMPRESSIONS: dict[bytes, tuple[str, Callable[[IO[bytes]], Any]]] = {
    rb"\x1f\x8b\x08": (".gz", gzip.open),
    rb"\xfd7zXZ\x00": (".xz", lzma.open),
    rb"BZh[1-9]1AY&SY": (".bz2", bz2.open),
}
_NOT_DATA = re.compile(r"\..*|(readme|licen[cs]e|copying).*|.*\.(md|pdf)", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Source:
    """A seekable stream of known size. `name` is that of the member, if it is in an archive.

    Attributes:
        members: What opens each file of its archive, by name; None outside a .tar or a .zip.
    """

    path: Path
    name: str
    size: int
    stream: IO[bytes]
    archived: bool = False
    members: Mapping[str, Callable[[], "Source"]] | None = None

    def read(self, offset: int, count: int) -> bytes:
        """Up to `count` bytes from `offset`."""
        if offset >= self.size:
            return b""
        self.stream.seek(offset)
        return self.stream.read(min(count, self.size - offset))


@contextlib.contextmanager
def open_source(path: FilePath, member: str | None = None) -> Generator[Source]:
    """Open `path`, or a file that is packed in it. Nothing is written to the disk."""
    with _opened(path, member) as found:
        if len(found) > 1:
            raise _no_member(list(found))
        yield next(iter(found.values()))()


@contextlib.contextmanager
def open_sources(path: FilePath, member: str | None = None) -> Generator[list[Source]]:
    """As `open_source`, with each of an archive's data files that `member` matches."""
    with _opened(path, member) as found:
        # A compressed archive is quick only from front to back.
        yield [opener() if len(found) == 1 else _in_memory(opener()) for opener in found.values()]


def companion(source: Source, suffix: str) -> Source | None:
    """The file beside `source` that has its name with another ending, in any letter case."""
    wanted = PurePosixPath(source.name).with_suffix(suffix)
    names = os.listdir(source.path.parent) if source.members is None else source.members
    endings = ("", *(ending for ending, _ in _COMPRESSIONS.values()))
    spellings = [f"{wanted}{ending}".lower() for ending in endings]
    found = [name for name in names if name.lower() in spellings]
    if not found:
        return None
    name = min(found, key=lambda n: (not n.startswith(str(wanted.with_suffix(""))), len(n), n))
    if source.members is not None:
        return source.members[name]()
    with open_source(source.path.parent / name) as opened:
        return _in_memory(opened)


@contextlib.contextmanager
def _opened(path: FilePath, member: str | None) -> Generator[Mapping[str, Callable[[], Source]]]:
    path = existing_file(path)
    with naming(path), contextlib.ExitStack() as stack:
        source = Source(path, path.name, path.stat().st_size, stack.enter_context(path.open("rb")))
        if source.size == 0:
            raise ValueError("the file is empty")
        head, stream = source.read(0, 512), source.stream
        stream.seek(0)
        name = path.name
        for magic, (ending, unpack) in _COMPRESSIONS.items():
            if re.match(magic, head):
                stream, name = stack.enter_context(unpack(stream)), name.removesuffix(ending)
                head = stream.read(512)
                break
        if _is_tar(head):
            yield _chosen(_in_tar(path, stream, stack), member)
        elif stream is not source.stream:
            yield {name: functools.partial(Source, path, name, _drain(stream), stream, True)}
        elif head.startswith(b"PK\x03\x04") and path.suffix.lower() != ".npz":
            yield _chosen(_in_zip(path, stream, stack), member)
        elif member is not None:
            raise ValueError("member is set, but the file is not an archive")
        else:
            yield {name: lambda: source}


def _in_memory(source: Source) -> Source:
    check_size([source.size], 1, source.name)
    return dataclasses.replace(source, stream=io.BytesIO(source.read(0, source.size)))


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
    """Read to the end, where the checksum is verified, and return the size."""
    while stream.read(2**20):
        check_size([stream.tell()], 1, "the unpacked archive")
    return stream.tell()


def _in_tar(
    path: Path, stream: IO[bytes], stack: contextlib.ExitStack
) -> dict[str, Callable[[], Source]]:
    def opened(entry: tarfile.TarInfo) -> Source:
        inner = cast(IO[bytes], archive.extractfile(entry))
        return Source(path, entry.name, entry.size, inner, True, members)

    stream.seek(0)
    archive = stack.enter_context(tarfile.TarFile(fileobj=stream))
    members: dict[str, Callable[[], Source]] = {}
    for count, entry in enumerate(archive):
        check_size([entry.offset_data + entry.size], 1, f"the member {entry.name!r}")
        if count >= MAX_ENTRIES:
            raise ValueError(f"the archive has more than {MAX_ENTRIES} members; unpack it first")
        if entry.isfile():
            members[str(PurePosixPath(entry.name))] = functools.partial(opened, entry)
    _drain(stream)
    return members


def _in_zip(
    path: Path, stream: IO[bytes], stack: contextlib.ExitStack
) -> dict[str, Callable[[], Source]]:
    def opened(entry: zipfile.ZipInfo) -> Source:
        sizes[entry.filename] = entry.file_size
        check_size([sum(sizes.values())], 1, f"the archive, up to the member {entry.filename!r},")
        with parsing("zip"):
            inner = stack.enter_context(archive.open(entry))
        return Source(path, entry.filename, entry.file_size, inner, True, members)

    with parsing("zip"):
        archive = stack.enter_context(zipfile.ZipFile(stream))
    sizes: dict[str, int] = {}
    members: dict[str, Callable[[], Source]] = {
        e.filename: functools.partial(opened, e) for e in archive.infolist() if not e.is_dir()
    }
    return members


def _chosen(
    members: Mapping[str, Callable[[], Source]], member: str | None
) -> dict[str, Callable[[], Source]]:
    """The members of that name, or else those that are data and match it as a pattern."""
    if not members:
        raise ValueError("the archive holds no ordinary file")
    wanted = str(PurePosixPath(member or "*"))
    spellings = {name: (name, PurePosixPath(name).name) for name in members}
    found = [name for name in members if wanted in spellings[name]]
    if len(found) > 1:
        raise _no_member(found)
    found = found or [
        name
        for name, (_, short) in spellings.items()
        if fnmatch.filter(spellings[name], wanted) and not _NOT_DATA.fullmatch(short)
    ]
    if not found:
        raise _no_member(list(members))
    if len(found) > MAX_ENTRIES:
        raise ValueError(f"the archive has more than {MAX_ENTRIES} members; unpack it first")
    return {name: members[name] for name in found}


def _no_member(names: list[str]) -> ValueError:
    return ValueError(f"set member to the archive's file to read, one of: {', '.join(names[:20])}")
