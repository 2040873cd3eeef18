"""The layouts of three radars' files: MALA, Sensors & Software's pulseEKKO, and GSSI."""

import dataclasses
import math
import re
import warnings
from pathlib import PurePosixPath

import numpy as np

from romwave._limits import SAMPLES, TRACES
from romwave.io.guards import check_size
from romwave.io.source import Source, companion
from romwave.io.text import text_in

_DT1_HEADER = np.dtype([("words", "<f4", 25), ("comment", "V28")])
_DZT_BLOCK = 1024
_DZT_HEADER = np.dtype(
    {
        "names": ["start", "length", "bits", "per_metre", "position", "range", "channels", "name"],
        "formats": ["<u2", "<u2", "<u2", "<f4", "<f4", "<f4", "<u2", "S14"],
        "offsets": [2, 4, 6, 14, 22, 26, 52, 98],
        "itemsize": _DZT_BLOCK,
    }
)
_DZT_TYPES = {8: "u1", 16: "<u2", 32: "<i4"}


@dataclasses.dataclass(frozen=True)
class Header:
    """A text file of keys and values. `name` is the file's."""

    name: str
    values: dict[str, str]

    def number(self, key: str) -> float | None:
        """A key's value, None if it is absent. A locale may have made its point a comma."""
        if not (text := self.values.get(key)):
            return None
        try:
            value = float(text.split()[0].replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise ValueError(f"{key} in {self.name} is {text!r:.40}, which is not a number")
        return value

    def count(self, key: str) -> int:
        """A value that must be there, whole and positive."""
        value = self.number(key)
        if value is None or value < 1 or value % 1:
            found = "missing" if value is None else f"{value:g}"
            raise ValueError(f"{key} in {self.name} is {found}; the header is cut or damaged")
        return int(value)


@dataclasses.dataclass(frozen=True)
class Mala:
    """Integers [trace, time], and for a borehole panel the rows of its .tlf."""

    samples: np.ndarray
    header: Header
    sweeps: np.ndarray | None


@dataclasses.dataclass(frozen=True)
class PulseEkko:
    """Samples [trace, time], and the 25 numbers before each trace."""

    samples: np.ndarray
    header: Header
    words: np.ndarray


@dataclasses.dataclass(frozen=True)
class Gssi:
    """Integers [channel, scan, time] as they are stored, and a header for each channel."""

    samples: np.ndarray
    headers: np.ndarray


def read_mala(source: Source) -> Mala:
    """Read the set that `source` is one of. Of .rd7 and .rd3, the finer serves if it is neither."""
    header = _header(_member(source, ".rad"), ":")
    stored = _member(source, ".rd7", ".rd3")
    dtype = "<i4" if stored.name.lower().endswith(".rd7") else "<i2"
    length = SAMPLES.check(header.count("SAMPLES"), header.name)
    samples = _records(stored, 0, np.dtype((dtype, (length,))), header.number("LAST TRACE"))
    table = companion(source, ".tlf")
    return Mala(samples, header, None if table is None else _sweeps(table))


def read_pulseekko(source: Source) -> PulseEkko:
    """Read a .DT1 and its .HD, whichever `source` is."""
    header, stored = _header(_member(source, ".hd"), "="), _member(source, ".dt1")
    length = SAMPLES.check(header.count("NUMBER OF PTS/TRC"), header.name)
    first = np.frombuffer(stored.read(0, 24).ljust(24, b"\0"), "<f4")
    dtype = np.dtype(
        [("header", _DT1_HEADER), ("samples", "<f4" if first[5] == 4 else "<i2", (length,))]
    )
    records = _records(stored, 0, dtype, header.number("NUMBER OF TRACES"))
    words = records["header"]["words"]
    if (odd := (words[:, 2] != length) | ~np.isfinite(words[:, 1])).any():
        raise ValueError(
            f"trace {odd.argmax() + 1} does not begin as one of {length} points does; the file is "
            f"damaged, or {header.name} belongs to another"
        )
    return PulseEkko(records["samples"], header, words)


def read_gssi(source: Source) -> Gssi:
    """Read a .DZT, whose channels take turns scan by scan."""
    if source.size < _DZT_BLOCK:
        raise ValueError(f"the file is truncated: it has {source.size} bytes of its header's 1024")
    first = np.frombuffer(source.read(0, _DZT_BLOCK), _DZT_HEADER)[0]
    blocks, length, bits, channels = (
        int(first[k]) for k in ("start", "length", "bits", "channels")
    )
    if bits not in _DZT_TYPES or length < 3 or not blocks or channels > 64:
        raise ValueError(
            f"it does not begin as a .DZT file does ({length} samples of {bits} bits in {channels} "
            "channels); it is damaged, or it is something else, in which case set format"
        )
    channels = max(channels, 1)
    # A small offset counts blocks. With any other there is one block for each channel.
    start = _DZT_BLOCK * (blocks if blocks < _DZT_BLOCK else channels)
    scans = _records(source, start, np.dtype((_DZT_TYPES[bits], (channels, length))), None)
    own = np.frombuffer(source.read(0, min(start, channels * _DZT_BLOCK)), _DZT_HEADER)
    headers = [
        own[k] if k < len(own) and own[k]["length"] == length else first for k in range(channels)
    ]
    return Gssi(scans.swapaxes(0, 1), np.array(headers))


def _member(source: Source, *suffixes: str) -> Source:
    """The file of a set that has one of these endings."""
    name = PurePosixPath(source.name)
    if name.suffix.lower() in suffixes:
        return source
    for suffix in suffixes:
        if found := companion(source, suffix):
            return found
    wanted = " or ".join(name.stem + suffix for suffix in suffixes)
    raise ValueError(f"{wanted} is not beside it; a radar's header and samples are read together")


def _text(source: Source) -> str:
    with warnings.catch_warnings(action="ignore", category=UnicodeWarning):  # Only numbers count.
        return text_in(source)


def _header(source: Source, mark: str) -> Header:
    pairs = (line.partition(mark) for line in _text(source).split("\n"))
    values = {" ".join(key.upper().split()): value.strip() for key, found, value in pairs if found}
    return Header(PurePosixPath(source.name).name, values)


def _records(source: Source, start: int, dtype: np.dtype, stated: float | None) -> np.ndarray:
    """All that follows `start`, which must be whole records, and no fewer than are `stated`."""
    check_size([source.size], 4, "the file")
    count, rest = divmod(max(source.size - start, 0), dtype.itemsize)
    if rest or count < max(stated or 0, 1):
        of = f" of the header's {stated:.0f}" if stated else ""
        raise ValueError(
            f"{PurePosixPath(source.name).name} is truncated, or its header is wrong: it holds "
            f"{count}{of} traces of {dtype.itemsize} bytes, and {rest} bytes more"
        )
    TRACES.check(count, "the file")
    return np.frombuffer(source.read(start, count * dtype.itemsize), dtype)


def _sweeps(source: Source) -> np.ndarray:
    """Rows of first trace, last trace, first position, last position and fixed position."""
    rows = []
    for number, line in enumerate(_text(source).split("\n"), 1):
        if not line.strip() or line.lstrip()[0] == "#" or not (rows or re.match(r"\s*\d", line)):
            continue
        cells = line.replace(",", ".").split()
        if len(cells) != 5 or not all(re.fullmatch(r"[-+]?\d{1,12}(\.\d*)?", c) for c in cells):
            raise ValueError(
                f"line {number} of {PurePosixPath(source.name).name}, {line.strip()[:60]!r}, is "
                "not two trace numbers and three positions"
            )
        rows.append([float(cell) for cell in cells])
    return np.reshape(rows, (-1, 5))
