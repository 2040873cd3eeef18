"""SEG-Y as other programs write it, and ours as they read it."""

import struct
import warnings

import numpy as np
import pytest
import segyio
from segyio import su

from romwave import io

with warnings.catch_warnings(action="ignore"):
    import obspy

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

XS = (100, 150, 200)
PAIRS = [{su.sx: s, su.gx: g, su.trid: 1} for s in XS for g in XS]
SOURCE_X, RECEIVER_X = np.repeat(XS, 3), np.tile(XS, 3)
SOURCE_TYPE = segyio.TraceField.SourceType
END_TEXT = "((SEG: EndText))".ljust(3200).encode("cp037")


def numbered(count, length=100):
    """Trace k is k + 1 throughout."""
    return np.outer(np.arange(count) + 1, np.ones(length)).astype("f4")


def written(path, headers, *, interval=4000, revision=1, extended=0, text="TEST", samples=None):
    samples = numbered(len(headers)) if samples is None else samples
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.ext_headers = 5, len(headers), extended
    spec.samples = np.arange(samples.shape[1])
    with segyio.create(path, spec) as file:
        file.text[0] = text.ljust(3200)
        file.bin.update(hdt=interval, rev=revision)
        for k, header in enumerate(headers):
            file.header[k], file.trace[k] = header | {su.ns: samples.shape[1]}, samples[k]
    return path


@pytest.mark.parametrize("code", [-1, *range(4, 11), *range(18, 22), 33, 100])
def test_auxiliary_traces_are_left_out(tmp_path, code):
    odd = {su.trid: code, su.gx: -999, su.delrt: 3, su.dt: 500, su.gelev: 7}
    headers = [odd, *(pair | {su.trid: kind} for pair in PAIRS for kind in (12, 14))]
    found = io.read_traces(written(tmp_path / "a.sgy", headers))
    np.testing.assert_array_equal(found.samples, numbered(19)[1:])
    assert found.receiver_component.tolist() == ["z", "x"] * 9
    assert len(found.notes) == 1 and "left out: 1 " in found.notes[0]


def test_a_file_of_auxiliary_traces_is_read_only_alone(tmp_path):
    written(tmp_path / "a.sgy", [{su.trid: 6}], interval=500)
    written(tmp_path / "b.sgy", PAIRS)
    assert "1 sweep" in io.read_traces(tmp_path / "a.sgy").notes[0]
    np.testing.assert_array_equal(io.read_traces(tmp_path / "?.sgy").samples, numbered(9))


def test_radial_points_away_from_the_source(tmp_path):
    headers = [pair | {su.trid: code} for pair in PAIRS[3:6] for code in (15, 16, 17)]
    found = io.read_traces(written(tmp_path / "a.sgy", headers))
    assert found.receiver_component.tolist() == ["z", "y", "x"] * 3
    assert found.samples[:, 0].tolist() == [1, -2, -3, 4, 5, 6, 7, 8, 9]


def test_unlabelled_traces_do_not_mix_with_hydrophones(tmp_path):
    written(tmp_path / "a.sgy", PAIRS, samples=-numbered(9))
    written(tmp_path / "b.sgy", [pair | {su.trid: 11} for pair in PAIRS])
    found = io.read_traces(tmp_path / "?.sgy")
    np.testing.assert_array_equal(found.samples, numbered(9))
    assert "left out" in found.notes[0]
    assert "9 traces have the positions" in io.read_traces([tmp_path / "a.sgy"] * 2).notes[0]


def test_air_guns_are_pressure_sources(tmp_path):
    headers = [pair | {su.trid: 11, SOURCE_TYPE: 7} for pair in PAIRS]
    assert set(io.read_traces(written(tmp_path / "a.sgy", headers)).source_component) == {
        "pressure"
    }


@pytest.mark.parametrize(
    ("depth", "source", "receiver", "vertical", "expected"),
    [
        (10, -10, -10, None, (10, 10)),
        (10, -10, -10, "elevation", (10, 10)),
        (10, 10, 10, None, (10, 10)),
        (10, 10, -10, None, (10, 10)),
        (-10, -10, -10, None, (10, 10)),
        (10, -10, -10, "surface", (20, 10)),
        (10, 300, 305, None, (-290, -305)),
    ],
)
def test_a_depth_given_twice_counts_once(tmp_path, depth, source, receiver, vertical, expected):
    levels = {su.sdepth: depth, su.selev: source, su.gelev: receiver}
    path = written(tmp_path / "a.sgy", [pair | levels for pair in PAIRS])
    found = io.read_traces(path, vertical=vertical)
    assert (found.source_z[0], found.receiver_z[0]) == expected


@pytest.mark.parametrize(
    ("fields", "before", "between", "after"),
    [
        ([(3505, "h", -1)], b" " * 3200 + END_TEXT, b"", b""),
        ([(3505, "h", 2)], b"", b"", b""),
        ([(3529, "i", 1)], b"", b"", END_TEXT),  # as long as five traces
        ([(3529, "i", -1)], b"", b"", 2 * END_TEXT),
        ([(3507, "i", 1)], b"", bytes(232) + b"SEG00001", b""),
        ([(3507, "h", 2), (3509, "h", 1)], b"", bytes(480), b""),
        ([(3521, "q", 3700)], bytes(100), b"", b""),
    ],
    ids=range(7),
)
def test_what_lies_around_the_traces(tmp_path, fields, before, between, after):
    data = written(tmp_path / "a.sgy", PAIRS, revision=2).read_bytes()
    head, traces = bytearray(data[:3600]), [data[k : k + 640] for k in range(3600, len(data), 640)]
    for byte, kind, value in fields:
        struct.pack_into(">" + kind, head, byte - 1, value)
    body = b"".join(trace[:240] + between + trace[240:] for trace in traces)
    (tmp_path / "a.sgy").write_bytes(head + before + body + after)
    found = io.read_traces(tmp_path / "a.sgy")
    np.testing.assert_array_equal(found.samples, numbered(9))
    np.testing.assert_array_equal(found.receiver_x, RECEIVER_X)


def test_extended_headers_under_revision_zero(tmp_path):
    found = io.read_traces(written(tmp_path / "a.sgy", PAIRS, revision=0, extended=1))
    np.testing.assert_array_equal(found.samples, numbered(9))


@pytest.mark.parametrize(("scalar", "text"), [(-100, "TEST"), (1, "C 1 GPR LINE 7")])
def test_picoseconds_are_queried(tmp_path, scalar, text):
    headers = [pair | {su.scalco: scalar, su.delrt: -8} for pair in PAIRS]
    path = written(tmp_path / "a.sgy", headers, interval=800, text=text)
    with pytest.raises(ValueError, match="set sample_interval to '800 ps'"):
        io.read_traces(path)
    assert io.read_traces(path, sample_interval="800 ps").start_time == pytest.approx(-8e-9)


@pytest.mark.parametrize("kept", [su.sx, su.gx, su.cdpx])
def test_offsets_stand_in_for_positions(tmp_path, kept):
    full = [{su.sx: s, su.gx: g, su.cdpx: (s + g) // 2} for s in XS for g in XS]
    headers = [{kept: h[kept], su.offset: h[su.gx] - h[su.sx], su.fldr: h[su.sx]} for h in full]
    found = io.read_traces(written(tmp_path / "a.sgy", headers))
    np.testing.assert_array_equal([found.source_x, found.receiver_x], [SOURCE_X, RECEIVER_X])
    assert "offsets" in found.notes[0]


def test_offsets_that_settle_nothing(tmp_path):
    unsigned = [{su.sx: s, su.offset: abs(g - s)} for s in XS for g in XS]
    with pytest.raises(ValueError, match="no sign; set sensors"):
        io.read_traces(written(tmp_path / "a.sgy", unsigned))
    borehole = [{su.sx: s, su.offset: s, su.gelev: -g} for s in XS for g in XS]
    assert not io.read_traces(written(tmp_path / "a.sgy", borehole)).receiver_x.any()


@pytest.mark.parametrize(
    "header",
    [
        lambda y, x: {su.iline: 1 + y, su.xline: 10 + 2 * x},
        lambda y, x: {su.iline: 9 - y, su.xline: 9 - x, su.cdpx: 25 * x, su.cdpy: 25 * y},
        lambda y, x: {su.iline: x, su.xline: y, su.cdpx: 25 * x, su.cdpy: 25 * y},
        lambda y, x: {su.sx: 25 * x, su.sy: 25 * y},
    ],
)
def test_a_cube_follows_its_headers_in_any_order(tmp_path, header):
    cells = [(y, x) for y in range(3) for x in range(4)]
    order = np.random.default_rng(0).permutation(12)
    headers, samples = [header(*cells[k]) for k in order], 1500 + numbered(12, 2)[order]
    path = written(tmp_path / "c.sgy", headers, samples=samples)
    model = io.read_model(path, quantity="speed", spacing=25)
    np.testing.assert_array_equal(model.values[0], 1501 + np.arange(12).reshape(3, 4))
    with pytest.raises(ValueError, match=r"(3 by 4|4 by 3) lines, but there are 11"):
        io.read_model(written(path, headers[1:], samples=samples), quantity="speed", spacing=25)


@pytest.mark.parametrize("field", [su.cdpx, su.gx, su.xline, su.cdp])
def test_a_falling_section_is_not_mirrored(tmp_path, field):
    headers = [{field: value} for value in (30, 20, 10)]
    path = written(tmp_path / "c.sgy", headers, samples=1500 + numbered(3, 2))
    model = io.read_model(path, quantity="speed", spacing=10)
    assert model.values[0].tolist() == [1503, 1502, 1501] and "rising order" in model.notes[0]


def opened(path, **format):
    """The first time and the step in segyio, the step in ObsPy, and the samples in both."""
    with segyio.open(path, ignore_geometry=True) as file:
        first, step, samples = file.samples[0], np.diff(file.samples[:2])[0], file.trace.raw[:]
    with warnings.catch_warnings(action="ignore"):
        stream = obspy.read(path, **format)
    np.testing.assert_array_equal([trace.data for trace in stream], samples)
    return (first, step, 1e3 * stream[0].stats.delta), samples


@pytest.mark.parametrize(
    ("spacing", "top", "shown"),
    [(20, 200, None), (12.5, 6.25, None), (40, 0, 0.04), (25e-5, 0, 0.25)],
)
def test_others_open_our_models(tmp_path, spacing, top, shown):
    path, model = tmp_path / "c.sgy", io.Model(1500 + numbered(4, 3), spacing, (top, 0))
    if shown is None:
        io.write_model(path, model, quantity="speed")
    else:
        with pytest.warns(UserWarning, match=f"segyio shows steps of {shown}"):
            io.write_model(path, model, quantity="speed")
    axis, samples = opened(path)
    assert axis == pytest.approx((top, shown or spacing, shown or spacing))
    np.testing.assert_array_equal(samples.T, model.values)
    assert io.read_model(path, quantity="speed").spacing == model.spacing


@pytest.mark.parametrize(
    ("interval", "start", "length", "shown", "warning"),
    [
        (2e-3, -0.0125, 10, (-12.5, 2, 2), None),
        (1 / 3000, 0, 10, (0, 0.333, 0.333), "read as 0.000333 s.*format='SEGY'"),
        (2e-8, 1.234e-5, 10, (0.0123, 0.02, 0.02), "read as 2e-05 s.*start time of 1.23e-05"),
        (1e-3, 0, 40000, (0, 1, 1), "format='SEGY'"),
    ],
)
def test_others_open_our_traces(tmp_path, interval, start, length, shown, warning):
    places = {"source_x": SOURCE_X, "source_z": 5, "receiver_x": RECEIVER_X, "receiver_z": 5}
    path, samples = tmp_path / "a.sgy", numbered(9, length)
    recording = io.Recording(samples=samples, sample_interval=interval, start_time=start, **places)
    if warning is None:
        io.write_traces(path, recording)
    else:
        with pytest.warns(UserWarning, match=warning):
            io.write_traces(path, recording)
    axis, found = opened(path, format=warning and "SEGY")
    assert axis == pytest.approx(shown, rel=1e-5)
    np.testing.assert_array_equal(found, samples)
    np.testing.assert_allclose(io.read_traces(path).times, recording.times, rtol=1e-12)


def test_rotated_electric_fields_are_labelled(tmp_path):
    headers = [pair | {su.trid: code} for pair in PAIRS for code in (30, 31, 32)]
    found = io.read_traces(written(tmp_path / "a.sgy", headers))
    assert found.receiver_component.tolist() == list("zyx") * 9
    assert found.samples[9:12, 0].tolist() == [10, -11, -12]


@pytest.mark.parametrize("blank", [{su.trid: 3}, {su.trid: 2, su.sx: 100}])
def test_a_dead_trace_with_no_position_is_no_sensor(tmp_path, blank):
    headers = [PAIRS[0] | {su.trid: 2}, *PAIRS[1:], blank]
    found = io.read_traces(written(tmp_path / "a.sgy", headers))
    np.testing.assert_array_equal([found.source_x, found.receiver_x], [SOURCE_X, RECEIVER_X])
    assert found.samples[:2, 0].tolist() == [0, 2] and "1 dead" in found.notes[0]


@pytest.mark.parametrize(("format", "expected"), [(3, [64, 32, 16]), (5, [64, 64, 64])])
def test_integer_samples_are_weighted(tmp_path, format, expected):
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.samples = format, 3, np.arange(50)
    with segyio.create(tmp_path / "a.sgy", spec) as file:
        for k in range(3):
            file.header[k] = PAIRS[k] | {segyio.TraceField.TraceWeightingFactor: k}
            file.trace[k] = np.full(50, 64, file.dtype)
    assert io.read_traces(tmp_path / "a.sgy").samples[:, 0].tolist() == expected


def seismic_unix(path, samples, grid, order="<", offsets=(0, 0, 0)):
    """A file with d1, f1, d2 and f2, and a sample interval of 4 ms."""
    with path.open("wb") as file:
        for row, offset in zip(samples.astype(order + "f4"), offsets, strict=True):
            header = struct.pack(order + "36xi74x2H62x4f44x", offset, len(row), 4000, *grid)
            file.write(header + row.tobytes())
    return path


@pytest.mark.parametrize("order", "<>")
def test_seismic_unix_has_its_own_grid(tmp_path, order):
    speed = 1500 + numbered(3)
    path = seismic_unix(tmp_path / "c.su", speed, (5, 200, 12.5, -25), order)
    model = io.read_model(path, quantity="speed")
    np.testing.assert_array_equal(model.values, speed.T)
    assert model.spacing + model.origin == (5, 12.5, 200, -25)
    path = seismic_unix(tmp_path / "a.su", speed, (0.004, -0.1, 50, 100), order, XS)
    found = io.read_traces(path)
    assert (found.start_time, tuple(found.receiver_x), found.source_x.any()) == (-0.1, XS, False)


def with_fields(path, *fields, before=b"", between=b"", keep=9):
    """The file of `PAIRS` in revision 2, with (byte, type, value) in its header."""
    data = written(path, PAIRS, revision=2).read_bytes()
    head = bytearray(data[:3600])
    for byte, kind, value in fields:
        struct.pack_into(">" + kind, head, byte - 1, value)
    traces = [data[k : k + 640] for k in range(3600, len(data), 640)][:keep]
    path.write_bytes(head + before + b"".join(t[:240] + between + t[240:] for t in traces))
    return path


@pytest.mark.parametrize("extra", [0, 1])
def test_the_survey_type_counts_no_headers(tmp_path, extra):
    fields = (3502, "B", 1), (3507, "H", extra), (3509, "H", 1)
    path = with_fields(tmp_path / "a.sgy", *fields, between=bytes(240 * extra))
    np.testing.assert_array_equal(io.read_traces(path).samples, numbered(9))


@pytest.mark.parametrize("page", ["ascii", "cp037"])
@pytest.mark.parametrize("count", [3, -1])
def test_a_stanza_may_be_binary(tmp_path, page, count):
    name = "((ACME: Logo: image/gif))".encode(page)
    stanzas = name + np.random.default_rng(0).bytes(6400 - len(name)) + END_TEXT
    found = io.read_traces(with_fields(tmp_path / "a.sgy", (3505, "h", count), before=stanzas))
    np.testing.assert_array_equal(found.samples, numbered(9))
    assert "extended text" in found.notes[-1]


def test_a_file_that_is_cut_between_traces(tmp_path):
    path = tmp_path / "a.sgy"
    assert not io.read_traces(with_fields(path, (3513, "Q", 9))).notes
    with pytest.raises(ValueError, match="truncated after trace 7: its header counts 9"):
        io.read_traces(with_fields(path, (3513, "Q", 9), keep=7))
    written(path, [pair | {su.fldr: pair[su.sx]} for pair in PAIRS[:8]])
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        file.bin.update({segyio.BinField.Traces: 3})
    assert "last record has 2 of 3" in io.read_traces(path).notes[-1]


def test_the_extension_replaces_the_short_fields(tmp_path):
    extension = bytearray(bytes(232) + b"SEG00001")
    for byte, value in {33: -7.25, 57: 3.125, 121: 0.5, 145: 3906.25}.items():
        struct.pack_into(">d", extension, byte - 1, value)
    found = io.read_traces(with_fields(tmp_path / "a.sgy", (3507, "I", 1), between=extension))
    assert (found.receiver_z[0], found.source_z[0], found.receiver_y[0]) == (7.25, 3.125, 0.5)
    assert found.sample_interval == 1 / 256 and (found.receiver_x == RECEIVER_X).all()


@pytest.mark.parametrize(
    ("header", "zeros"),
    [
        ({su.muts: 0, su.mute: 80}, slice(20)),
        ({su.muts: 80}, slice(20)),
        ({su.muts: 80, su.mute: 120}, slice(20)),  # the two ends of a taper
        ({su.muts: 100, su.mute: 200}, slice(25, 50)),
        ({su.mute: 300}, slice(75, None)),
    ],
)
def test_muted_samples_are_not_data(tmp_path, header, zeros):
    samples, wanted = numbered(9), np.ones((9, 100), bool)
    samples[:2, zeros], wanted[0, zeros] = 0, False
    headers = [PAIRS[0] | header, PAIRS[1], PAIRS[2] | header, *PAIRS[3:]]
    found = io.read_traces(written(tmp_path / "a.sgy", headers, samples=samples))
    np.testing.assert_array_equal(found.recorded, wanted)
    assert "1 traces give mute times" in found.notes[0]


def test_a_short_trace_s_zeros_are_padding(tmp_path):
    samples = numbered(9)
    samples[4, 60:] = 0
    with segyio.open(written(tmp_path / "a.sgy", PAIRS, samples=samples), "r+", strict=False) as f:
        f.header[4] = {su.ns: 60}
    np.testing.assert_array_equal(io.read_traces(tmp_path / "a.sgy").recorded, samples != 0)


def test_transduction_constants_are_applied(tmp_path):
    field = segyio.TraceField
    constant = {field.TransductionConstantMantissa: 25, field.TransductionConstantPower: -1}
    found = io.read_traces(written(tmp_path / "a.sgy", [PAIRS[0] | constant, *PAIRS[1:]]))
    assert found.samples[:2, 0].tolist() == [2.5, 2]


@pytest.mark.parametrize(
    ("trace", "file", "word"),
    [
        ({su.tstat: 12}, {}, "static"),
        ({su.lagb: 4}, {}, "lag"),
        ({su.igc: 24}, {}, "gains"),
        ({su.nvs: 4}, {}, "summed"),
        ({su.nhs: 12}, {}, "stacked"),
        ({su.gdel: 100}, {}, "datum"),
        ({su.gwdep: 100}, {}, "water"),
        ({su.duse: 2}, {}, "tests"),
        ({su.corr: 1, su.slen: 8000}, {}, "not correlated"),
        ({su.lcf: 8}, {}, "filters"),
        ({segyio.TraceField.TraceValueMeasurementUnit: 3}, {}, "units"),
        ({}, {segyio.BinField.AmplitudeRecovery: 3}, "AGC"),
        ({}, {segyio.BinField.ImpulseSignalPolarity: 2}, "polarity"),
    ],
)
def test_a_header_that_is_not_applied_is_named(tmp_path, trace, file, word):
    path = written(tmp_path / "a.sgy", [*PAIRS[:-1], PAIRS[-1] | trace])
    with segyio.open(path, "r+", ignore_geometry=True) as opened:
        opened.bin.update(file)
    (note,) = io.read_traces(path).notes
    assert word in note


@pytest.mark.parametrize("heights", [(400, 400, 400), (379, 380, 382)])
def test_y_may_be_a_model_s_vertical_axis(tmp_path, heights):
    with (path := tmp_path / "a.su").open("wb") as file:
        for x, y, row in zip(XS, heights, numbered(3), strict=True):
            file.write(
                struct.pack("<36xi32x4i26x2H122x", x, 0, 380, x, y, 100, 4000) + row.tobytes()
            )
    with pytest.raises(ValueError, match="set vertical to 'y' if y is a height"):
        io.read_traces(path)
    for vertical, sign in (("y", -1), ("-y", 1)):
        found = io.read_traces(path, vertical=vertical)
        np.testing.assert_array_equal(found.receiver_z, sign * np.array(heights))
        assert (found.source_z[0], found.source_x[0], found.receiver_y.any()) == (sign * 380, 0, 0)
    assert tuple(io.read_traces(path, vertical="elevation").receiver_y) == heights


def test_a_line_on_a_map_needs_no_elevations(tmp_path):
    north = [{su.sy: h[su.sx], su.gy: h[su.gx], su.offset: h[su.gx] - h[su.sx]} for h in PAIRS]
    found = io.read_traces(written(tmp_path / "a.sgy", north))
    assert (found.receiver_y == RECEIVER_X).all() and "no elevations" in found.notes[0]
