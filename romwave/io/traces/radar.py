"""The meaning of the headers of MALA, pulseEKKO and GSSI radars.

- MALA: samples of 16 or 32 bits, 1 / `FREQUENCY` apart, from time zero. `START POSITION` and
  `DISTANCE INTERVAL` give the positions, `ANTENNA SEPARATION` the offset, and the antenna's name
  the centre frequency.
- pulseEKKO: 16 bits or floats, over the `TOTAL TIME WINDOW`, with time zero at `TIMEZERO AT POINT`.
  Each trace has its own position, in `POSITION UNITS`. `ANTENNA SEPARATION` and `NOMINAL FREQUENCY`
  give the rest.
- GSSI: 8, 16 or 32 bits, over the range; the first two are markers, and not `recorded`. Time zero
  follows from the header's position, if that is negative and within the range. Scans per metre give
  the positions, the offset is zero, and the antenna's name gives the centre frequency unless it is
  a model number. All channels are read unless `variable` picks one, as it must where their ranges
  differ.

`clip_level` is the end of the integers' range. Gains, a constant offset, GPS files and topography
are left alone. Surface antennas are taken to point across the line (y), and borehole antennas along
the hole (z).

In a profile, each position lies midway between the antennas. A step in `sources` and `receivers`
goes from trace to trace. With several files, the sources' step goes from file to file, and the
receivers start again in each.

A .tlf gives depths in two holes, which are taken as vertical. The fixed antenna is the source.
`sources` and `receivers` say where each antenna's centre is when its position reads zero, with one
place, or one for each file. A step, or a table with a row for each trace, replaces the file's
depths. Where one antenna stays at zero, as in a calibration in air, the other's positions are the
offset. If the wave arrives at one time in all traces, the antennas stood still, and the reader asks
for their distance as `receivers`.

A survey's files are .rd3, .rd7, .rad and .tlf for MALA, .DT1 and .HD for pulseEKKO, and .DZT for
GSSI. Traces that were triggered by time need `sources` and `receivers`. No header gives the moment
of firing reliably. The readers are tested on one real survey from each maker, all of 16 bits and
one channel.
"""

import re

import numpy as np

from romwave.io.formats.container import as_floats
from romwave.io.formats.radar import Gssi, Header, Mala, PulseEkko
from romwave.io.traces.draft import Draft, TraceSettings
from romwave.labels.units import is_unit, to_si, unit_factor
from romwave.survey.recording import COMPONENT_FIELDS, COORDINATES

_NANOSECOND, _MEGAHERTZ = 1e-9, 1e6
_MARKERS = 2  # GSSI's samples at the start of a scan, which hold its number and the user's marks
_LIGHT = 299792458.0
_NO_ZERO = "the first sample is taken as time zero, which it seldom is; start_time sets it"
_GUESSED_ZERO = "which is only the instrument's guess; start_time overrides it"


def draft_from_mala(mala: Mala, settings: TraceSettings) -> Draft:
    """A profile, or with a .tlf a panel between two holes."""
    header, (count, length) = mala.header, mala.samples.shape
    rate, window = header.number("FREQUENCY"), header.number("TIMEWINDOW")
    step = 1 / (rate * _MEGAHERTZ) if rate else window and window * _NANOSECOND / length
    antennas = header.values.get("ANTENNAS", "")
    in_holes = mala.sweeps is not None or bool(re.match(r"BH|.*BOREHOLE", antennas.upper()))
    draft = _draft(mala.samples, step, _frequency_in(antennas), "z" if in_holes else "y")
    if rate and window and step and abs(window * _NANOSECOND / (length * step) - 1) > 0.01:
        draft.notes.append(f"TIMEWINDOW is not SAMPLES over FREQUENCY; {rate:g} MHz is taken")
    _note_count(draft, header, "LAST TRACE")
    if settings.start_time is None:
        draft.notes.append(f"SIGNAL POSITION does not say when the source fired, so {_NO_ZERO}")
    metres = unit_factor(settings.length_unit or "m", "length")
    if mala.sweeps is not None:
        _panel(draft, mala.sweeps, metres)
    elif in_holes:
        draft.doubts["sensors"] = (
            "the antennas are for boreholes, but no .tlf with their positions is beside the file; "
            "put it there, or set sources and receivers, as in 'x=0, z=5' and 'x=3, z=1:0.25'"
        )
    else:
        spacing = header.number("DISTANCE INTERVAL") if header.number("DISTANCE FLAG") != 0 else 0
        along = (header.number("START POSITION") or 0) + (spacing or 0) * np.arange(count)
        _profile(draft, along * metres, (header.number("ANTENNA SEPARATION") or 0) * metres)
    return draft


def draft_from_pulseekko(ekko: PulseEkko, settings: TraceSettings) -> Draft:
    """A profile, or a sounding whose positions are the antennas' distance apart."""
    header, length = ekko.header, ekko.samples.shape[1]
    window, nominal = header.number("TOTAL TIME WINDOW"), header.number("NOMINAL FREQUENCY")
    step = settings.interval or (window and to_si(window / length, _NANOSECOND))
    mode = header.values.get("SURVEY MODE", "")
    in_holes = bool(re.search(r"ZOP|MOG|VRP|BOREHOLE|TRANS", mode.upper()))
    draft = _draft(ekko.samples, step, nominal and nominal * _MEGAHERTZ, "z" if in_holes else "y")
    _note_count(draft, header, "NUMBER OF TRACES")
    if settings.start_time is None and step and (zero := header.number("TIMEZERO AT POINT")):
        draft.start_time = (1 - zero) * step
        draft.notes.append(f"time zero is put at point {zero:g}, {_GUESSED_ZERO}")
    elif settings.start_time is None:
        draft.notes.append(f"the header gives no TIMEZERO AT POINT, so {_NO_ZERO}")
    unit = settings.length_unit or header.values.get("POSITION UNITS", "")
    if not settings.length_unit and not is_unit(unit, "length"):
        draft.position_notes.append("positions have no known unit, and are taken as metres")
        unit = "m"
    elif not settings.length_unit and unit_factor(unit, "length") != 1:
        draft.position_notes.append(f"positions are converted from {unit.lower()}")
    metres = unit_factor(unit, "length")
    along = ekko.words[:, 1].astype(str).astype(float)  # the decimals that were meant
    if (start := header.number("STARTING POSITION")) not in (None, along[0]):
        draft.position_notes.append(
            f"the traces' own positions are taken, from {along[0]:g}, though STARTING POSITION is "
            f"{start:g}"
        )
    if ekko.words[:, 3].any() or ekko.words[:, 14:20].any():
        draft.position_notes.append("the traces' topography and coordinates are not applied")
    if in_holes or re.search("CMP|WARR", mode.upper()):
        draft.doubts["sensors"] = (
            f"SURVEY MODE is {mode!r:.30}, so the positions, {along[0]:g} to {along[-1]:g} {unit}, "
            "do not say where each antenna stood; set sources and receivers, as in 0 and "
            "'0.6:0.1' if the source stayed, or '-0.3:-0.05' and '0.3:0.05' about a midpoint"
        )
    else:
        _profile(draft, along * metres, (header.number("ANTENNA SEPARATION") or 0) * metres)
    return draft


def draft_from_gssi(gssi: Gssi, settings: TraceSettings) -> Draft:
    """A profile for each channel, or for the one that `variable` numbers."""
    numbers = [str(k + 1) for k in range(len(gssi.headers))]
    if settings.variable is not None and str(settings.variable) not in numbers:
        raise ValueError(f"variable must be a channel's number: {', '.join(numbers)}")
    read = [k for k, n in enumerate(numbers) if str(settings.variable or n) == n]
    headers, (_, scans, length) = gssi.headers[read], gssi.samples.shape
    names = [name.partition(b"\0")[0].decode("latin-1").strip() for name in headers["name"]]
    windows, starts = (headers[key].astype(str).astype(float) for key in ("range", "position"))
    frequency = _frequency_in(names[0]) if len(set(names)) == 1 else None
    step = to_si(windows[0] / length, _NANOSECOND)
    draft = _draft(gssi.samples[read].reshape(-1, length), step, frequency, "y")
    draft.mute(np.broadcast_to(np.arange(length) < _MARKERS, draft.samples.shape))
    draft.notes.append(f"the first {_MARKERS} samples of a scan are its markers")
    draft.numbers["scan"] = np.tile(np.arange(scans), len(read))
    if len(numbers) > 1:
        draft.numbers["channel"] = np.repeat(np.add(read, 1), scans)
    if len(read) > 1:
        listed = ", ".join(
            f"{n} ({name!r}, {window:g} ns)"
            for n, name, window in zip(numbers, names, windows, strict=True)
        )
        draft.notes.append(f"the channels are {listed}; select one, or set variable to its number")
        if np.ptp(windows):
            draft.doubts["variable"] = (
                f"the channels differ in range; set variable to one: {listed}"
            )
    # Some units keep a delay of their own there, which is longer than the record.
    usable = (-windows < starts) & (starts < 0)
    if settings.start_time is None and usable.all():
        draft.start_time = np.repeat(starts, scans) * _NANOSECOND
        draft.notes.append(f"the first sample is put at {starts[0]:g} ns, {_GUESSED_ZERO}")
    elif settings.start_time is None:
        draft.notes.append(f"the header's position, {starts[0]:g} ns, is not used, and {_NO_ZERO}")
    draft.notes.append("any range gain and filters that the instrument applied are not undone")
    density = float(headers["per_metre"][0])
    metres = unit_factor(settings.length_unit or "m", "length")
    _profile(draft, draft.numbers["scan"] * (metres / density if density > 0 else 0.0), 0.0)
    return draft


def _draft(stored: np.ndarray, step: float | None, frequency: float | None, axis: str) -> Draft:
    """Samples about zero, from dipoles along `axis`. Each trace is a firing of its own."""
    draft = Draft(as_floats(stored), step, numbers={"scan": np.arange(len(stored))})
    if stored.dtype.kind in "iu":
        half = 2 ** (8 * stored.dtype.itemsize - 1)
        draft.samples -= half * (stored.dtype.kind == "u")
        draft.fields["clip_level"] = float(half - 1)
    draft.fields["centre_frequency"] = frequency if frequency and frequency > 0 else None
    draft.fields |= {name: np.full(len(stored), axis) for name in COMPONENT_FIELDS}
    way = "along the holes" if axis == "z" else "across the line"
    draft.notes.append(f"the antennas are taken to point {way}, as the component {axis}")
    return draft


def _frequency_in(name: str) -> float | None:
    """The nominal frequency in an antenna's name, such as "BH100 MHz" or "1.6GHz"."""
    found = re.search(r"(\d+(?:[.,]\d+)?) ?([MG])Hz", name, re.IGNORECASE)
    return found and float(found[1].replace(",", ".")) * (1e6 if found[2] in "mM" else 1e9)


def _note_count(draft: Draft, header: Header, key: str) -> None:
    if (stated := header.number(key)) and stated < len(draft.samples):
        draft.notes.append(f"{key} is {stated:g}, but all {len(draft.samples)} traces are read")


def _put(draft: Draft, source_x: np.ndarray, receiver_x: np.ndarray) -> None:
    draft.fields |= {name: np.zeros(len(draft.samples)) for name in COORDINATES}
    draft.fields |= {"source_x": source_x.round(9) + 0.0, "receiver_x": receiver_x.round(9) + 0.0}


def _profile(draft: Draft, along: np.ndarray, separation: float) -> None:
    """Both antennas move along x, with each position midway between them."""
    if len(along) > 1 and not np.ptp(along):
        draft.doubts["sensors"] = (
            "the traces were not triggered by distance, so the file gives no positions; set "
            "sources and receivers to a first place and a step, as in '0:0.05' and '0.2:0.05'"
        )
        return
    _put(draft, along - separation / 2, along + separation / 2)
    apart = f"{separation:g} m apart" if separation else "at one place, for want of their distance"
    draft.position_notes.append(
        f"the file is taken as a profile, with the antennas {apart}; set sources and receivers if "
        "they stood otherwise"
    )


def _panel(draft: Draft, sweeps: np.ndarray, metres: float) -> None:
    """In each sweep the source is fixed, and the receiver moves in even steps."""
    count = len(draft.samples)
    sweeps = sweeps[(sweeps[:, 1] >= sweeps[:, 0]) & (sweeps[:, 0] < count)]
    first, last, start, end, fixed = sweeps.T
    if not len(sweeps) or (first != [0, *(last[:-1] + 1)]).any() or last[-1] < count - 1:
        raise ValueError(
            f"the .tlf does not list the traces 0 to {count - 1} in order, each once; it is cut, "
            "or it belongs to another file"
        )
    steps = (end - start) / np.maximum(last - first, 1)
    row = np.searchsorted(first, np.arange(count), side="right") - 1
    taken = np.arange(count) - first[row]
    moving = start[row] + steps[row] * taken
    if steps.any():  # Channels count downward, whichever way a sweep ran.
        draft.numbers["channel"] = np.where(steps[row] < 0, (last - first)[row] - taken, taken) + 1
    fixed, moving = fixed[row] * metres, moving * metres
    if not (fixed.any() and moving.any()) and _stood_still(draft, fixed + moving):
        draft.fields |= {f"source_{axis}": np.zeros(count) for axis in "xyz"}
        draft.doubts["sensors"] = (
            f"the .tlf's positions run from {(fixed + moving).min():g} to "
            f"{(fixed + moving).max():g} m, but the wave arrives at one time in all traces, so the "
            "antennas stood still; set receivers to their distance apart, which for a calibration "
            "in air is often that of the holes"
        )
        return
    draft.numbers |= {"source_depth": fixed, "receiver_depth": moving}
    if fixed.any() and moving.any():
        draft.doubts["sensors"] = (
            "the .tlf gives the antennas' depths in two holes, but not where the holes are; set "
            "sources to the fixed antenna's place when its position is zero, and receivers to the "
            "moving one's, as in 'x=0, z=0.6' and 'x=5, z=0.6'"
        )
        return
    _put(draft, np.zeros(count), fixed + moving)
    draft.position_notes.append(
        "one antenna stays at zero, so the other's positions are taken as their distance apart, as "
        "in a calibration in air; set sources and receivers if they were in holes"
    )


def _stood_still(draft: Draft, distances: np.ndarray) -> bool:
    """Whether the onsets differ by far less than even light needs for these distances.

    The recorder advances the fixed position after each sweep, whether or not anyone moves it.
    """
    size = np.abs(draft.samples - np.median(draft.samples, axis=1, keepdims=True))
    onsets = (size >= size.max(axis=1, keepdims=True) / 2).argmax(axis=1)
    if not np.ptp(distances):
        return len(distances) > 1 and not distances.any()
    spread = (np.ptp(np.percentile(onsets, [10, 90])) + 1) * (draft.sample_interval or np.inf)
    return bool(spread < np.ptp(distances) / _LIGHT / 3)
