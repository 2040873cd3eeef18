"""gprMax's output in romwave's frame, where z points down from the top of gprMax's domain.

The electric fields at the main grid's receivers are read. gprMax's y points up in a 2-D model in
its x-y plane, and its z otherwise. The frame stays right-handed, so the usual 2-D model becomes a
section with the component y, for `Electromagnetic` in TM.

Fields are turned with the frame, and each stands half a cell along its own axis from the position
that gprMax gives. So does the source, if the file gives its polarisation. If not, it stays at the
cell's corner, with a note, and `component` of an `Acquisition` or of `prepare_data` names its axis.

Merged files of gprMax 4 hold each run's positions. Those of gprMax 3 need `pitch`, or `sensors` and
`sources`.

`variable="Ez"` picks one field. Magnetic dipoles are refused. The reader is tested on files that
were built from gprMax's manual and source, and not on its own output.
"""

import numpy as np

from romwave.io.formats.gprmax import Antenna, GprMax
from romwave.io.guards import check_size
from romwave.io.traces.draft import Draft, TraceSettings

_THIN = 2  # cells along the axis that a 2-D model lacks


def draft_from_gprmax(output: GprMax, settings: TraceSettings) -> Draft:
    """The electric field at each receiver, from the one source of each run."""
    if any("magnetic" in str(s.attrs.get("Type", "")).lower() for s in output.sources):
        raise ValueError("the source is a magnetic dipole, and only electric sources are read")
    thin, fields, samples = _electric(output, settings.variable)
    if len(fields) > 1 and settings.places:
        raise ValueError("positions from the settings need one field; set variable, as in 'Ez'")
    frame = _frame(thin, None if settings.places else settings.vertical)
    # What each of gprMax's axes is called here, and whether it points the other way.
    names, signs = np.array(list("xyz"))[np.abs(frame).argmax(0)], frame.sum(0)
    runs, receivers = samples.shape[:2]
    samples *= signs[fields][:, None]
    attrs = output.receivers[0].fields[f"E{'xyz'[fields[0]]}"].attrs
    step, start = attrs.get("SampleInterval", output.time_step), attrs.get("TimeSampleOffset", 0)
    draft = Draft(samples.reshape(-1, samples.shape[-1]), step and float(step), float(start))
    draft.fields["receiver_component"] = np.tile(names[fields], runs * receivers)
    if (driven := _driven(output, thin, fields)) is not None:
        draft.fields["source_component"] = np.full(len(draft.samples), names[driven])
        draft.samples *= signs[driven]
    if len(fields) == 1:
        draft.matrix = runs, receivers
    _positions(draft, output, frame, thin, fields, driven)
    if output.cells is None and thin:
        draft.notes.append("the file gives no sizes and holds one field, so it is taken as 2-D")
    if output.others:
        draft.notes.append(f"the outputs under {' and '.join(output.others)} are not read")
    return draft


def _driven(output: GprMax, thin: list[int], fields: list[int]) -> int | None:
    """The source's axis. Only recent versions record it, but in 2-D one field leaves no choice."""
    stated = str(output.sources[0].attrs.get("Polarisation")).lower() if output.sources else ""
    if stated in ("x", "y", "z"):
        return "xyz".index(stated)
    return fields[0] if fields == thin else None


def _frame(thin: list[int], up: str | None) -> np.ndarray:
    """Rows x, y and z (down) of a right-handed frame, in gprMax's axes."""
    up = up or ("y" if thin == [2] else "z")
    if up.lower().lstrip("+-") not in ("x", "y", "z"):
        raise ValueError(
            f"vertical must be gprMax's axis that points up, such as 'y' or '-z', not {up!r}"
        )
    vertical = "xyz".index(up[-1].lower())
    if vertical in thin:
        raise ValueError(f"vertical is {up!r}, but the 2-D model does not extend along that axis")
    lateral = min((k for k in range(3) if k != vertical), key=lambda k: k in thin)
    x, z = np.eye(3)[lateral], np.eye(3)[vertical] * (1 if up[0] == "-" else -1)
    return np.array([x, np.cross(z, x), z])


def _electric(output: GprMax, variable: str | None) -> tuple[list[int], list[int], np.ndarray]:
    """The axes that the model lacks, those of the fields, and [run, receiver, field, time]."""
    names = [n for n in ("Ex", "Ey", "Ez") if all(n in r.fields for r in output.receivers)]
    if variable is not None and variable.capitalize() not in names:
        raise ValueError(
            f"variable must be an electric field of every receiver: {', '.join(names)}"
        )
    if not names:
        raise ValueError("no electric field is stored for every receiver; only those are read")
    arrays = [[receiver.fields[name] for name in names] for receiver in output.receivers]
    shapes = {array.shape for row in arrays for array in row}
    if len(shapes) > 1 or len(shape := shapes.pop()) not in (1, 2) or 0 in shape:
        raise ValueError("the receivers' fields are not all of one shape, [time] or [time, run]")
    check_size([len(arrays), len(names), *shape], 8, "the set of traces")
    values = np.array([[array.numbers().reshape(shape[0], -1) for array in row] for row in arrays])
    stored = ["xyz".index(name[1]) for name in names]
    # A 2-D model stores zeros for the other polarisation.
    excited = [axis for k, axis in enumerate(stored) if values[:, k].any()]
    if output.cells is None:  # Merged files may lack the sizes.
        thin, fields = excited if len(excited) == 1 else [], excited or stored
    else:
        thin = np.flatnonzero(output.cells <= _THIN).tolist()
        transverse = len(thin) == 1 and (thin[0] in excited or (not excited and thin[0] in stored))
        fields = [axis for axis in stored if len(thin) != 1 or (axis in thin) == transverse]
    fields = fields if variable is None else ["xyz".index(variable[1].lower())]
    values = values[:, [stored.index(axis) for axis in fields]]
    return thin, fields, np.ascontiguousarray(values.transpose(3, 0, 1, 2))


def _positions(
    draft: Draft,
    output: GprMax,
    frame: np.ndarray,
    thin: list[int],
    fields: list[int],
    driven: int | None,
) -> None:
    """A position is a cell's corner, and each field lies half a cell along its own axis from it."""
    antennas: list[Antenna] = [*output.sources, *output.receivers]
    shape = len(draft.samples) // (len(output.receivers) * len(fields)), len(output.receivers)
    known = [a.positions for a in antennas if a.positions is not None]
    if len(output.sources) > 1:
        draft.doubts["sensors"] = (
            f"{len(output.sources)} sources fire together in this run; run gprMax once for each "
            "source, or set sensors and sources to take them as one"
        )
        return
    if not output.sources or [len(places) for places in known] != [shape[0]] * len(antennas):
        draft.doubts["sensors"] = (
            "the file does not give the positions of each run, as merged files of gprMax 3 do "
            "not; read the runs' own files with a pattern, or set sensors and sources"
        )
        return
    cell = np.zeros(3) if output.cell_size is None else output.cell_size
    size = np.zeros(3) if output.cells is None else output.cells * cell
    halves, corners = np.diag(cell / 2), np.stack(known, axis=1)[:, :, None]
    ends = {
        "source": corners[:, :1] + (0 if driven is None else halves[driven]),
        "receiver": corners[:, 1:] + halves[fields],
    }
    for end, places in ends.items():
        points = places @ frame.T + np.maximum(-frame, 0) @ size
        points = np.broadcast_to(points, (*shape, len(fields), 3)).reshape(-1, 3) * (1, not thin, 1)
        for axis, values in zip("xyz", points.round(12).T + 0.0, strict=True):
            draft.fields[f"{end}_{axis}"] = values
    x, _, z = ("xyz"[k] for k in np.abs(frame).argmax(1))
    top = float(np.maximum(-frame[2], 0) @ size)
    draft.position_notes.append(
        f"x is gprMax's {x}, and z is the depth from its {z} = {top:g} m; set vertical if another "
        "of its axes points up"
    )
    if driven is None:
        draft.position_notes.append(
            "the file does not give the source's axis, so the source stays at its cell's corner, "
            "half a cell from where it acts"
        )
