"""The byte layout of SEG-Y and Seismic Unix files.

segyio needs a file on the disk and a known byte order. This module reads from any stream, finds
the byte order, and checks every size against the file before it reads.
"""

import dataclasses
import re
import struct
from collections.abc import Mapping, Sequence
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from romwave.io.guards import check_size
from romwave.io.source import Source

# Trace header fields: the first byte, counted from 1 as in the standard, and the type.
_FIELDS = {
    "sequence": (1, "i4"),
    "record": (9, "i4"),
    "channel": (13, "i4"),
    "ensemble": (21, "i4"),
    "trace_code": (29, "i2"),
    "vertical_sum": (31, "i2"),
    "horizontal_sum": (33, "i2"),
    "use": (35, "i2"),
    "offset": (37, "i4"),
    "receiver_elevation": (41, "i4"),
    "source_elevation": (45, "i4"),
    "source_depth": (49, "i4"),
    "receiver_datum": (53, "i4"),
    "source_datum": (57, "i4"),
    "source_water": (61, "i4"),
    "receiver_water": (65, "i4"),
    "elevation_scalar": (69, "i2"),
    "coordinate_scalar": (71, "i2"),
    "source_x": (73, "i4"),
    "source_y": (77, "i4"),
    "receiver_x": (81, "i4"),
    "receiver_y": (85, "i4"),
    "coordinate_units": (89, "i2"),
    "source_static": (99, "i2"),
    "receiver_static": (101, "i2"),
    "total_static": (103, "i2"),
    "lag_a": (105, "i2"),
    "lag_b": (107, "i2"),
    "delay": (109, "i2"),
    "mute_start": (111, "i2"),
    "mute_end": (113, "i2"),
    "num_samples": (115, "u2"),
    "interval": (117, "u2"),
    "gain": (121, "i2"),
    "early_gain": (123, "i2"),
    "correlated": (125, "i2"),
    "sweep_length": (131, "i2"),
    "notch": (145, "i2"),
    "low_cut": (149, "i2"),
    "high_cut": (151, "i2"),
    "weight": (169, "i2"),
    "midpoint_x": (181, "i4"),
    "midpoint_y": (185, "i4"),
    "inline": (189, "i4"),
    "crossline": (193, "i4"),
    "value_unit": (203, "i2"),
    "transduction": (205, "i4"),
    "transduction_power": (209, "i2"),
    "transduction_unit": (211, "i2"),
    "time_scalar": (215, "i2"),
    "source_type": (217, "i2"),
    "source_direction": (219, "i4"),
}
# The doubles of revision 2's first extension, which replace the fields above unless they are zero.
_WIDE = {"receiver_elevation": 33, "receiver_depth": 41, "source_elevation": 49, "source_depth": 57}
_WIDE |= {"source_x": 97, "source_y": 105, "receiver_x": 113, "receiver_y": 121, "offset": 129}
_WIDE |= {"interval": 145, "midpoint_x": 161, "midpoint_y": 169}
_EXTENSION_NAMES = (b"", b"SEG00001", "SEG00001".encode("cp037"))
# Fields of the file header, each of two bytes.
_CODES = {"ensemble_size": 3213, "sorting": 3229, "vertical_sum": 3231, "sweep_length": 3237}
_CODES |= {"correlated": 3249, "recovery": 3253, "polarity": 3257}
# Where SEG-Y has these, Seismic Unix has the floats d1, f1, d2 and f2.
_SU_GRID = ("midpoint_x", "midpoint_y", "inline", "crossline")
_IBM, _IEEE = 1, 5
_SAMPLE_TYPES = {_IBM: "u4", 2: "i4", 3: "i2", _IEEE: "f4", 6: "f8", 8: "i1", 9: "i8"}
_SAMPLE_TYPES |= {10: "u4", 11: "u2", 12: "u8", 16: "u1"}
_CHUNK_BYTES = 2**20
_STANZA = 3200  # bytes of an extended text header, and of a trailer
_MOST_STANZAS = 1000
_CODE_PAGES = ("latin-1", "cp037")

# An IBM float is its 24-bit fraction times the entry for its first byte (sign and exponent).
_IBM_SCALES = np.outer([1.0, -1.0], 16.0 ** (np.arange(128) - 70)).ravel()


@dataclasses.dataclass(frozen=True)
class Layout:
    """What the file header says.

    Attributes:
        interval: The raw field: microseconds, for traces in time.
        exact: Whether it is revision 2's wide field, which overrides all the short ones.
        extra_headers: How many further headers of 240 bytes each trace has.
        trailer: How many bytes of text follow the last trace.
        num_traces: As revision 2 states it, or else zero.
        codes: Further fields, which say how the traces were made.
    """

    order: str
    code: int
    start: int
    num_samples: int
    interval: float = 0.0
    feet: bool = False
    revision: int = 0
    text: str = ""
    exact: bool = False
    extra_headers: int = 0
    trailer: int = 0
    num_traces: int = 0
    codes: Mapping[str, int] = dataclasses.field(default_factory=dict)

    @property
    def trace_bytes(self) -> int:
        itemsize = np.dtype(_SAMPLE_TYPES[self.code]).itemsize
        return 240 * (1 + self.extra_headers) + self.num_samples * itemsize

    @property
    def integers(self) -> bool:
        return self.code != _IBM and _SAMPLE_TYPES[self.code][0] != "f"

    @property
    def encoding(self) -> str:
        name = "IBM float" if self.code == _IBM else np.dtype(_SAMPLE_TYPES[self.code]).name
        return f"{'big' if self.order == '>' else 'little'}-endian {name}"


@dataclasses.dataclass(frozen=True)
class Segy:
    """A whole file: `headers` is a record array, and `samples` is [trace, sample].

    `grid` is Seismic Unix's d1, f1, d2 and f2: the step and start along a trace, then across.
    """

    layout: Layout
    headers: np.ndarray
    samples: np.ndarray
    grid: tuple[float, ...] = (0.0,) * 4

    @property
    def interval(self) -> float:
        """The sample interval field of the file header, or else of the first trace."""
        return self.layout.interval or float(self.headers["interval"][0])

    def scaled(self, name: str, scalar: ArrayLike) -> np.ndarray:
        """A field times its scalar, or the extension's exact value where there is one."""
        values = apply_scalar(self.headers[name], scalar)
        return np.where(self.wide(name) != 0, self.wide(name), values)

    def wide(self, name: str) -> np.ndarray:
        """A field of revision 2's extension; zeros if the file has none."""
        given = f"wide_{name}" in (self.headers.dtype.names or ())
        return self.headers[f"wide_{name}"] if given else np.zeros(len(self.headers))


def read_segy(source: Source, *, seismic_unix: bool = False) -> Segy:
    """Read every trace. Samples are float32 where that loses nothing, else float64."""
    layout = _su_layout(source) if seismic_unix else _segy_layout(source)
    count, rest = divmod(source.size - layout.start - layout.trailer, layout.trace_bytes)
    if count < 1 or rest:
        raise ValueError(
            f"the file is truncated, or its traces differ in length: it holds {max(count, 0)} "
            f"whole traces of {layout.num_samples} samples, and {rest} more bytes"
        )
    if count < layout.num_traces:
        raise ValueError(
            f"the file is truncated after trace {count}: its header counts {layout.num_traces} "
            "traces. If the others were left out on purpose, set its bytes 3513-3520 to zero"
        )
    stored = np.dtype(layout.order + _SAMPLE_TYPES[layout.code])
    dtype = np.dtype("f4") if layout.code == _IBM else np.result_type(stored, np.float32)
    check_size([count, layout.num_samples], dtype.itemsize, "the set of traces")
    fields = dict(_FIELDS)
    if layout.extra_headers and source.read(layout.start + 472, 8).strip(b"\0") in _EXTENSION_NAMES:
        fields |= {f"wide_{name}": (240 + byte, "f8") for name, byte in _WIDE.items()}
    trace = _trace_dtype(fields, layout.order, stored, layout.num_samples, layout.extra_headers)
    kinds = [(name, "f8" if kind == "f8" else "i8") for name, (_, kind) in fields.items()]
    headers = np.empty(count, kinds)
    samples = np.empty((count, layout.num_samples), dtype)
    step = max(1, _CHUNK_BYTES // layout.trace_bytes)
    source.stream.seek(layout.start)
    for first in range(0, count, step):
        size = min(step, count - first) * layout.trace_bytes
        block = source.stream.read(size)
        if len(block) < size:
            raise ValueError(f"the file is truncated after about {first} of {count} traces")
        traces = np.frombuffer(block, trace)
        headers[first : first + step] = traces[list(fields)]
        values = traces["samples"]
        with np.errstate(over="ignore", invalid="ignore"):
            if layout.code == _IBM:
                words = values.astype(np.uint32)
                values = (words & 0xFFFFFF) * _IBM_SCALES.take(words >> 24)
            samples[first : first + step] = values
    if seismic_unix and (grid := _su_grid(headers)):
        for name in _SU_GRID:
            headers[name] = 0
        return Segy(layout, headers, samples, grid)
    return Segy(layout, headers, samples)


def short_interval(interval: float) -> tuple[int, int]:
    """The interval for a field of 15 bits, and the power of 1000 by which it is multiplied."""
    power = 0
    while interval * 1e3**power < 1 - 1e-9:
        power += 1
    while interval * 1e3**power >= 2**15 - 0.5:
        power -= 1
    return round(interval * 1e3**power), power


def write_segy(
    file: IO[bytes],
    samples: np.ndarray,
    *,
    interval: float,
    headers: Mapping[str, ArrayLike],
    text: Sequence[str],
) -> list[str]:
    """Write big-endian IEEE floats: revision 1, or 2 where the sizes need its wider fields.

    Returns what segyio and ObsPy will not make of the file's structure.
    """
    count, length = samples.shape
    short, power = short_interval(interval)
    short_length = length if length < 2**16 else 0
    fits = short_length > 0 and power == 0 and abs(short - interval) <= 1e-9 * interval
    lines = [*text, *[""] * (38 - len(text)), "SEG Y REV1" if fits else "SEG-Y_REV2.0"]
    cards = (f"C{n:2} {line}".ljust(80) for n, line in enumerate([*lines, "END TEXTUAL HEADER"], 1))
    head = bytearray("".join(card[:80] for card in cards).encode("cp037") + bytes(400))
    struct.pack_into(">H2xH2xH", head, 3216, short, short_length, _IEEE)
    struct.pack_into(">H", head, 3254, 1)  # metres
    struct.pack_into(">BBH", head, 3500, 1 if fits else 2, 0, 1)  # revision; traces of one length
    if not fits:
        struct.pack_into(">Id", head, 3268, length, interval)
        struct.pack_into(">I", head, 3296, 0x01020304)
        struct.pack_into(">Q", head, 3512, count)
    traces = np.zeros(count, _trace_dtype(_FIELDS, ">", np.dtype(">f4"), length))
    fixed = {"num_samples": short_length, "interval": short, "coordinate_units": 1}
    for name, values in {"sequence": np.arange(1, count + 1), **fixed, **headers}.items():
        traces[name] = values
    traces["samples"] = samples
    file.write(head)
    file.write(traces.view(np.uint8).data)
    if not short_length:
        return [f"ObsPy cannot open traces of {length} samples"]
    return [] if fits and length < 2**15 else ["ObsPy opens it only with format='SEGY'"]


def apply_scalar(values: np.ndarray, scalar: ArrayLike) -> np.ndarray:
    """A positive scalar multiplies, a negative one divides, and zero stands for one."""
    scalar = np.asarray(scalar, float)
    return values * np.maximum(scalar, 1) / np.maximum(-scalar, 1)


def choose_scalar(values: np.ndarray, bits: int) -> tuple[int, np.ndarray]:
    """The standard scalar, and the integers of `bits` bits, that hold `values` best."""
    best = None
    for scalar in (1, -10, -100, -1000, -10000):
        scaled = values * abs(scalar)
        if np.abs(scaled).max() >= 2 ** (bits - 1) - 1:
            break
        best = scalar, np.rint(scaled).astype(np.int64)
        if np.abs(scaled - best[1]).max() < 1e-6:
            break
    if best is None:
        raise ValueError(f"{np.abs(values).max():g} is too large for a SEG-Y header; write netCDF")
    return best


def _trace_dtype(
    fields: Mapping[str, tuple[int, str]],
    order: str,
    sample: np.dtype,
    length: int,
    extra_headers: int = 0,
) -> np.dtype:
    return np.dtype(
        {
            "names": [*fields, "samples"],
            "formats": [*(order + kind for _, kind in fields.values()), (sample, (length,))],
            "offsets": [*(byte - 1 for byte, _ in fields.values()), 240 * (1 + extra_headers)],
        }
    )


def _segy_layout(source: Source) -> Layout:
    head = source.read(0, 3600)
    if source.size < 3840:
        raise ValueError(f"the file is truncated: {source.size} bytes cannot hold a SEG-Y trace")
    order = ">" if head[3224] == 0 else "<"

    def field(byte: int, kind: str) -> int:
        return struct.unpack_from(order + kind, head, byte - 1)[0]

    code = field(3225, "H")
    if code not in _SAMPLE_TYPES:
        raise ValueError(
            f"the sample format code is {code}, not one of {sorted(_SAMPLE_TYPES)}; if this is "
            "a Seismic Unix or a raw binary file, set format to 'su' or 'raw'"
        )
    revision = max(head[3500:3502]) if head[3500] == 0 else head[3500]
    revision = revision if revision <= 2 else 0  # Before revision 1 these bytes held anything.
    length, interval = field(3221, "H"), float(field(3217, "H"))
    exact = revision == 2 and 1e-9 < field(3273, "d") < 1e12
    if revision == 2:
        length = field(3269, "I") or length
        interval = field(3273, "d") if exact else interval
    check_size([length], 8, "one trace")
    text = head[:3200].decode("cp037" if head.count(b"\x40") > head.count(b" ") else "latin-1")
    start = 3600 + _STANZA * _extended_headers(source, field(3505, "h"), revision)
    extra, trailers, count = 0, 0, 0
    if revision == 2:
        if field(3297, "I") in (0x02010403, 0x03040102):
            raise ValueError("its bytes are swapped in pairs; save it as big- or little-endian")
        start = field(3521, "Q") if 3600 <= field(3521, "Q") < source.size else start
        # The count has four bytes in revision 2.0. In 2.1 the last two are the survey's type.
        four = (head[3500], head[3501]) != (2, 1) and field(3507, "I") < 2**16
        extra = field(3507, "I" if four else "H")
        trailers, count = field(3529, "i"), field(3513, "Q")
    first = source.read(start, 240)
    if len(first) < 240:
        raise ValueError("the file is truncated: it ends within its extended text headers")
    feet = field(3255, "H") == 2
    layout = Layout(order, code, start, length, interval, feet, revision, text, exact, extra)
    codes = {name: field(byte, "h") for name, byte in _CODES.items()}
    layout = dataclasses.replace(layout, num_traces=count, codes=codes)
    # Either sample count may be stale. The one that divides the file into whole traces is right.
    counts = [n for n in (length, struct.unpack_from(order + "H", first, 114)[0]) if n]
    if not counts:
        raise ValueError("both the file header and the first trace give zero samples a trace")
    layouts = [dataclasses.replace(layout, num_samples=n) for n in counts]
    layouts = [dataclasses.replace(o, trailer=_trailer(source, o, trailers)) for o in layouts]
    whole = [o for o in layouts if (source.size - start - o.trailer) % o.trace_bytes == 0]
    return next((option for option in whole if _repeats(source, option)), (whole or layouts)[0])


def _extended_headers(source: Source, stated: int, revision: int) -> int:
    """How many follow the file header. A count of -1 leaves that to a closing stanza."""
    if stated == 0 or not _is_text(source.read(3600, _STANZA)):
        return 0  # Before revision 1 the count's bytes held anything, and copies keep stale ones.
    if stated > 0:
        last = source.read(3600 + _STANZA * (stated - 1), _STANZA)
        return stated if revision or _is_text(last) else 0
    for count in range(1, _MOST_STANZAS):
        block = source.read(3600 + _STANZA * (count - 1), _STANZA)
        if any("endtext))" in block.decode(page).lower().replace(" ", "") for page in _CODE_PAGES):
            return count
    if revision:
        raise ValueError("the file is truncated: its extended text headers have no EndText stanza")
    return 0


def _is_text(block: bytes) -> bool:
    """Whether a block is blank or begins with text or a stanza's name, as no trace does."""
    named = any(re.match(r"\(\([ -~]+\)\)", block[:240].decode(page)) for page in _CODE_PAGES)
    if len(block) == _STANZA and (named or not any(block)):
        return True
    start = block[:240].rstrip(b"\0")
    shares = [
        np.mean([c.isprintable() or c.isspace() for c in start.decode(page)] or [0])
        for page in _CODE_PAGES
    ]
    return len(block) == _STANZA and len(start) > 8 and bool(max(shares) > 0.95)


def _trailer(source: Source, layout: Layout, stated: int) -> int:
    """The bytes after the last trace. A count of -1 leaves them to be found."""
    if stated >= 0:
        return _STANZA * stated
    room = source.size - layout.start
    if layout.num_traces:
        return max(room - layout.num_traces * layout.trace_bytes, 0) // _STANZA * _STANZA
    tail = source.read(source.size - min(room, _STANZA * _MOST_STANZAS), room)
    sizes = [
        size
        for size in range(_STANZA, len(tail) + 1, _STANZA)
        if (room - size) % layout.trace_bytes == 0
        and _is_text(tail[len(tail) - size :][:_STANZA])
        and any(tail[len(tail) - size :][:240])
    ]
    return max(sizes, default=0)


def _repeats(source: Source, layout: Layout) -> bool:
    """Whether a second trace header, with the same count and interval, lies where it should."""
    second = layout.start + layout.trace_bytes
    alone = second + layout.trailer + 114 >= source.size
    return alone or source.read(second + 114, 4) == source.read(layout.start + 114, 4)


def _su_grid(headers: np.ndarray) -> tuple[float, ...] | None:
    """d1, f1, d2 and f2, unless their bytes still hold the integers of a SEG-Y file."""
    words = np.array([headers[name] for name in _SU_GRID], "i4")
    d1, f1, d2, f2 = (float(str(value)) for value in words[:, 0].copy().view("f4"))
    ordinary = all(v == 0 or 1e-12 < abs(v) < 1e9 for v in (d1, f1, d2, f2))
    constant = (words[[0, 2]] == words[[0, 2], :1]).all()
    return (d1, f1, d2, f2) if ordinary and constant and (d1 or d2) else None


def _su_layout(source: Source) -> Layout:
    head = source.read(0, 240)
    if len(head) < 240:
        raise ValueError(f"the file is truncated: {source.size} bytes cannot hold a trace header")
    if head[114:116] == b"\0\0":
        raise ValueError("the first trace gives zero samples; if this is SEG-Y, set format='segy'")

    def evidence(layout: Layout) -> tuple[bool, bool, int]:
        # A count such as 1028 reads the same both ways. Then the true order is the one that gives
        # small header values and samples of ordinary size.
        words = np.frombuffer(source.read(0, min(source.size, 2**14) // 4 * 4), layout.order + "u4")
        exponents = (words[60 : 60 + layout.num_samples] >> 23) & 0xFF
        ordinary = np.count_nonzero((exponents > 67) & (exponents < 167))
        small = np.count_nonzero(words[:7] < 2**16)
        repeats = source.size >= layout.trace_bytes and _repeats(source, layout)
        return repeats, source.size % layout.trace_bytes == 0, int(ordinary + small)

    layouts = [Layout(o, _IEEE, 0, struct.unpack_from(o + "H", head, 114)[0]) for o in "<>"]
    return max(layouts, key=evidence)
