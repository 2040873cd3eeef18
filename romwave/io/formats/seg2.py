"""The byte layout of SEG-2, which engineering seismographs and some radars write."""

import dataclasses
import struct

import numpy as np

from romwave.io.formats.container import as_floats
from romwave.io.guards import check_size
from romwave.io.source import Source

_FILE_MARK, _TRACE_MARK = 0x3A55, 0x4422
_PACKED = 3  # Four samples of 20 bits in five words.
_SAMPLE_TYPES = {1: "i2", 2: "i4", _PACKED: "i2", 4: "f4", 5: "f8"}


@dataclasses.dataclass(frozen=True)
class Seg2:
    """The traces, and for each its keywords over those of the file."""

    traces: list[np.ndarray]
    keywords: list[dict[str, str]]


def read_seg2(source: Source) -> Seg2:
    """Read every trace, in either byte order."""
    check_size([source.size], 2, "the file")
    data = source.read(0, source.size)

    def part(start: int, size: int) -> bytes:
        if start + size > len(data):
            raise ValueError(f"the file is truncated: it has {len(data)} of {start + size} bytes")
        return data[start : start + size]

    order = "<" if data[0] == _FILE_MARK & 0xFF else ">"
    mark, _, room, count, end_size, end = struct.unpack(order + "4HB2s", part(0, 11))
    if mark != _FILE_MARK or not 0 < 4 * count <= room:
        raise ValueError("it does not begin as SEG-2 does; it is damaged, or it needs format")
    end = end[:end_size] or b"\0"
    starts = np.frombuffer(part(32, 4 * count), order + "u4").tolist()
    shared = _keywords(data[32 + room : min(starts)], order, end)
    traces, keywords, total = [], [], 0
    for number, start in enumerate(starts, 1):
        mark, size, _, length, code = struct.unpack(order + "2H2IB", part(start, 13))
        if mark != _TRACE_MARK or code not in _SAMPLE_TYPES or size < 32:
            raise ValueError(f"the file is damaged: trace {number} has no valid descriptor")
        check_size([total := total + length], 8, "the set of traces")
        keywords.append(shared | _keywords(part(start + 32, size - 32), order, end))
        dtype = np.dtype(order + _SAMPLE_TYPES[code])
        words = 5 * -(-length // 4) if code == _PACKED else length
        stored = np.frombuffer(part(start + size, words * dtype.itemsize), dtype)
        traces.append(_unpacked(stored)[:length] if code == _PACKED else as_floats(stored))
    return Seg2(traces, keywords)


def _keywords(block: bytes, order: str, end: bytes) -> dict[str, str]:
    """Each string has its length in front, and is a keyword, a space and a value."""
    found, place = {}, 0
    while place + 2 <= len(block) and (size := struct.unpack_from(order + "H", block, place)[0]):
        text = block[place + 2 : place + size].partition(end)[0].decode("latin-1")
        key, *value = text.strip(" \0").split(None, 1) or [""]
        found[key.upper()] = "".join(value).strip()
        place += size
    return found


def _unpacked(words: np.ndarray) -> np.ndarray:
    """A word of four binary exponents comes before four fractions in ones' complement."""
    groups = words.reshape(-1, 5).astype(np.int32)
    exponents = (groups[:, :1] >> np.arange(0, 16, 4)) & 0xF
    fractions = groups[:, 1:] + (groups[:, 1:] < 0)
    return (fractions * 2.0**exponents).astype(np.float32).ravel()
