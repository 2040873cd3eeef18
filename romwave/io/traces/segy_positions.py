"""Positions from the trace headers of SEG-Y and Seismic Unix, as real writers fill them.

- 73-88 with the scalar 71-72, x and y: a multiplier that is no power of ten is ignored, with a
  note.
- 37-40, the offset: it gives x, with a note, where sources or receivers have no coordinates.
- 41-52 with the scalar 69-70, z: the source's depth less the surface's elevation, and minus the
  receiver's elevation.
- 89-90, the units: feet (file bytes 3255-3256) are converted, and geographic angles refused.

SPECFEM2D writes heights into the fields for y. Where a file has no elevations and its offsets
ignore y, the reader asks for `vertical`: "y" for heights, "-y" for depths, or "elevation" for a
map.

fdelmodc writes a source's depth into both its depth and its elevation. Where the two are of one
size in every trace they count once, unless `vertical` is "surface".

JUDI writes depths into the elevation fields. Positive values there are read as depths if the text
header is blank and no source depth is given, and else as elevations. A note says which, and
`vertical` decides it.
"""

import numpy as np

from romwave.io.formats.segy import Segy, apply_scalar
from romwave.io.traces.draft import Draft, TraceSettings
from romwave.labels.units import unit_factor

POWERS_OF_TEN = (0, 1, 10, 100, 1000, 10000)
_ANGULAR_UNITS = (2, 3, 4)
_VERTICALS = ("elevation", "depth", "surface", "y", "-y")


def read_positions(segy: Segy, draft: Draft, settings: TraceSettings) -> None:
    """Apply the headers' scalars and units."""
    headers, length_unit = segy.headers, settings.length_unit
    metres = unit_factor(length_unit or ("ft" if segy.layout.feet else "m"), "length")
    if segy.layout.feet and length_unit is None:
        draft.position_notes.append("positions are converted from feet")
    scalar = settings.coordinate_scalar
    if scalar is None:
        scalar = _usable(headers["coordinate_scalar"], "coordinate", draft)
    points = [f"{point}_{axis}" for point in ("source", "receiver", "midpoint") for axis in "xy"]
    places = {name: segy.scaled(name, scalar) for name in points}
    vertical = settings.vertical and settings.vertical.lower()
    if vertical not in (None, *_VERTICALS):
        raise ValueError(f"vertical must be one of {_VERTICALS}, not {vertical!r}")
    if vertical in ("y", "-y"):
        sign = -1.0 if vertical == "y" else 1.0
        depths = {f"{end}_z": 0.0 + sign * places[f"{end}_y"] for end in ("source", "receiver")}
        places |= {name: np.zeros(len(headers)) for name in points if name.endswith("y")}
    else:
        depths = _depths(segy, vertical, draft)
        if vertical is None and not np.any(list(depths.values())):
            _check_y(places, segy, draft)
    if "vertical" not in draft.doubts:
        _from_offsets(places, segy, scalar, draft)
    for name, values in (places | depths).items():
        if not name.startswith("midpoint"):
            draft.fields[name] = values * metres
    if length_unit is None and np.isin(headers["coordinate_units"], _ANGULAR_UNITS).any():
        draft.doubts["length_unit"] = (
            "the headers say that coordinates are geographic angles; project them to metres, or "
            "set length_unit if they are lengths after all"
        )
    _check_scale(draft, settings.coordinate_scalar is None and length_unit is None)


def _usable(scalars: np.ndarray, kind: str, draft: Draft) -> np.ndarray:
    """Odd divisors are in real use. An odd multiplier is some other program's data."""
    odd = (scalars > 0) & ~np.isin(scalars, POWERS_OF_TEN)
    if odd.any():
        remedy = "; set coordinate_scalar to apply it" * (kind == "coordinate")
        note = f"the non-standard {kind} scalar {scalars[odd][0]} is ignored{remedy}"
        draft.position_notes.append(note)
    return np.where(odd, 1, scalars)


def _check_y(places: dict[str, np.ndarray], segy: Segy, draft: Draft) -> None:
    """With no elevations, y may be a 2-D model's vertical axis, as it is in SPECFEM2D's files."""
    if not np.ptp([places["source_y"], places["receiver_y"]]):
        return
    dx, dy = (places[f"receiver_{a}"] - places[f"source_{a}"] for a in "xy")
    offset, cause = np.abs(segy.scaled("offset", 1)), "the headers give y but no elevations"
    remedy = "set vertical to 'y' if y is a height, or to '-y' if it is a depth"
    # On a map, an offset would count y too, if it changes it by more than rounding does.
    ignores_y = offset.any() and np.abs(offset - np.hypot(dx, dy)).max() > 1.5
    bare = not any(segy.headers[name].any() for name in ("trace_code", "coordinate_scalar"))
    if np.abs(offset - np.abs(dx)).max() <= 1 and (ignores_y or (bare and not segy.layout.start)):
        draft.doubts["vertical"] = (
            f"{cause}, and offsets along x alone; {remedy}, or to 'elevation' if it is on a map"
        )
    else:
        draft.position_notes.append(f"{cause}, so the sensors lie on a map at z = 0; {remedy}")


def _from_offsets(
    places: dict[str, np.ndarray], segy: Segy, scalar: np.ndarray | int, draft: Draft
) -> None:
    """Fill in an end whose coordinates are all zero, from the offsets along a line in x."""
    offset = segy.scaled("offset", 1)
    given = [
        point
        for point in ("source", "receiver", "midpoint")
        if places[f"{point}_x"].any() or places[f"{point}_y"].any()
    ]
    apart = np.hypot(*(places[f"receiver_{a}"] - places[f"source_{a}"] for a in "xy"))
    borne_out = any(
        np.abs(np.abs(o) - apart).max() <= 1 for o in (offset, apply_scalar(offset, scalar))
    )
    if given[:2] == ["source", "receiver"] or not offset.any() or borne_out:
        return
    known = given[0] if given else "source"
    x, y = places[f"{known}_x"], places[f"{known}_y"]
    records = segy.headers["record"]
    if not given and np.ptp(records):
        return  # Offsets do not say where the shots are.
    if known == "receiver" and not np.ptp(records) and np.ptp(x - offset) > 1:
        return  # One shot at zero, whose offsets mean something else.
    pairs = np.stack([x, offset, records, segy.headers["trace_code"]], 1)
    unsigned = offset.min() >= 0 and np.ptp(offset) and len(np.unique(pairs, axis=0)) < len(pairs)
    if np.ptp(y) or unsigned:
        cause = "the line does not run along x" if np.ptp(y) else "they have no sign"
        draft.doubts["sensors"] = (
            f"the headers give offsets in place of some positions, and {cause}; set sensors and "
            "sources to CSV files of positions"
        )
        return
    source = x - offset * {"source": 0, "midpoint": 0.5, "receiver": 1}[known]
    places |= {"source_x": source, "receiver_x": source + offset, "source_y": y, "receiver_y": y}
    unscaled = ", with no scalar" * bool((np.abs(scalar) > 1).any())
    draft.position_notes.append(
        f"positions that the headers lack follow from the offsets along x{unscaled}"
    )


def _depths(segy: Segy, vertical: str | None, draft: Draft) -> dict[str, np.ndarray]:
    scalar, notes = (
        _usable(segy.headers["elevation_scalar"], "elevation", draft),
        draft.position_notes,
    )
    receiver, surface, buried = (
        segy.scaled(name, scalar)
        for name in ("receiver_elevation", "source_elevation", "source_depth")
    )
    # Modelling programs, such as fdelmodc, put the source's one level in both of its fields.
    twice = vertical != "surface" and buried.any() and np.array_equal(abs(surface), abs(buried))
    if twice:
        notes.append(
            "the source's depth and elevation are of one size, and count once; set vertical to "
            "'surface' if the source lies that far below a surface at that elevation"
        )
        if vertical is None and receiver.max() <= 0:
            surface = -np.abs(buried)
        buried = np.zeros_like(buried)
    if vertical is None and max(receiver.max(), surface.max()) > 0:
        # Some put depths in the elevation fields, under a blank text header.
        modelled = twice or (segy.layout.text != "" and not segy.layout.text.strip(" \0@"))
        as_depth = modelled and min(receiver.min(), surface.min()) >= 0 and not buried.any()
        vertical, other = ("depth", "elevation") if as_depth else ("elevation", "depth")
        notes.append(
            f"the positive values in trace bytes 41-48 are read as {vertical}s; set vertical to "
            f"{other!r} if they are {other}s"
        )
    if buried.min() < 0 and "ROMWAVE" not in segy.layout.text:
        notes.append("some source depths are negative, and are taken as above the surface")
    sign = 1.0 if vertical == "depth" else -1.0
    # A receiver's elevation is its own, so its depth counts only where that is not given.
    below = 0.0 if receiver.any() else segy.wide("receiver_depth")
    return {"source_z": buried + sign * surface, "receiver_z": below + sign * receiver}


def _check_scale(draft: Draft, unconfirmed: bool) -> None:
    """Note positions that are absent, or too far apart for any wave to join them in time."""
    fields = draft.fields
    if not any(values.any() for values in fields.values()):
        draft.position_notes.append(
            "the headers give no positions; set sensors to a CSV file of them"
        )
    elif unconfirmed and draft.sample_interval and fields["receiver_x"].any():
        offsets = np.hypot(*(fields[f"receiver_{a}"] - fields[f"source_{a}"] for a in "xy"))
        duration = draft.sample_interval * draft.samples.shape[1]
        if duration > 1e-3 and offsets.min() > 2e4 * duration:
            draft.position_notes.append(
                f"offsets of {offsets.min():g} m and more are implausible for a record of "
                f"{duration:g} s; check length_unit and coordinate_scalar"
            )
