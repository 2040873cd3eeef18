"""gprMax's output in romwave's frame, where z points down from the top of gprMax's domain."""

import numpy as np

from romwave.io.formats.gprmax import Antenna, GprMax
from romwave.io.guards import check_size
from romwave.io.traces.draft import Draft, TraceSettings

_THIN = 2  # cells along the axis that a 2-D model lacks


def draft_from_gprmax(output: GprMax, settings: TraceSettings) -> Draft:
    """The electric field at each receiver, from the one source of each run."""
    thin = [] if output.cells is None else np.flatnonzero(output.cells <= _THIN).tolist()
    fields, samples = _electric(output, settings.variable, thin)
    if output.cells is None and settings.variable is None and len(fields) == 1:
        thin = fields  # Merged files may lack the sizes, but only a 2-D model has a lone field.
    frame = _frame(thin, None if settings.places else settings.vertical)
    runs, receivers = samples.shape[:2]
    draft = Draft(samples.reshape(-1, samples.shape[-1]), output.time_step)
    ours = [int(np.abs(frame[:, axis]).argmax()) for axis in fields]
    draft.fields["receiver_component"] = np.tile(["xyz"[k] for k in ours], runs * receivers)
    # Only recent versions record which way a source points. In 2-D, one field leaves no choice.
    stated = [str(source.attrs.get("Polarisation", "")).lower() for source in output.sources[:1]]
    driven = ["xyz".index(word) for word in stated if word in ("x", "y", "z")]
    driven = driven or (fields if fields == thin else [])
    if any("magnetic" in str(s.attrs.get("Type", "")).lower() for s in output.sources):
        raise ValueError("the source is a magnetic dipole, and only electric sources are read")
    for axis in driven:
        name = "xyz"[np.abs(frame[:, axis]).argmax()]
        draft.fields["source_component"] = np.full(len(draft.samples), name)
        signs = frame.sum(0)[fields] * frame.sum(0)[axis]
        draft.samples *= np.tile(signs, runs * receivers)[:, None]
    if len(fields) == 1:
        draft.matrix = runs, receivers
    _positions(draft, output, frame, thin, len(fields))
    if len(fields) > 1 and settings.places:
        raise ValueError("positions from the settings need one field; set variable, as in 'Ez'")
    return draft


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


def _electric(
    output: GprMax, variable: str | None, thin: list[int]
) -> tuple[list[int], np.ndarray]:
    """The gprMax axes of the fields that are read, and [run, receiver, field, time]."""
    names = [n for n in ("Ex", "Ey", "Ez") if all(n in r.fields for r in output.receivers)]
    if variable is not None and variable.capitalize() not in names:
        raise ValueError(
            f"variable must be an electric field of every receiver: {', '.join(names)}"
        )
    if not names:
        raise ValueError("no electric field is stored for every receiver; only those are read")
    names = names if variable is None else [variable.capitalize()]
    arrays = [[receiver.fields[name] for name in names] for receiver in output.receivers]
    shapes = {array.shape for row in arrays for array in row}
    if len(shapes) > 1 or len(shape := shapes.pop()) not in (1, 2) or 0 in shape:
        raise ValueError("the receivers' fields are not all of one shape, [time] or [time, run]")
    check_size([len(arrays), len(names), *shape], 8, "the set of traces")
    values = np.array([[array.numbers().reshape(shape[0], -1) for array in row] for row in arrays])
    fields = ["xyz".index(name[1]) for name in names]
    # A 2-D model stores zeros for the other polarisation.
    transverse = len(thin) == 1 and thin[0] in fields and values[:, fields.index(thin[0])].any()
    kept = [k for k, axis in enumerate(fields) if len(thin) != 1 or (axis in thin) == transverse]
    if output.cells is None:
        kept = [k for k in kept if values[:, k].any()]
    if not kept or not values[:, kept].any():
        kept = [k for k, axis in enumerate(fields) if axis in thin] or list(range(len(fields)))
    return [fields[k] for k in kept], np.ascontiguousarray(values[:, kept].transpose(3, 0, 1, 2))


def _positions(draft: Draft, output: GprMax, frame: np.ndarray, thin: list[int], each: int) -> None:
    antennas: list[Antenna] = [*output.sources, *output.receivers]
    known = [antenna.position for antenna in antennas if antenna.position is not None]
    if len(output.sources) > 1:
        draft.doubts["sensors"] = (
            f"{len(output.sources)} sources fire together in this run; run gprMax once for each "
            "source, or set sensors and sources to take them as one"
        )
        return
    merged = len(draft.samples) > each * len(output.receivers)
    if merged or not output.sources or len(known) < len(antennas):
        draft.doubts["sensors"] = (
            "the file does not give the positions of each run, as merged files do not; read the "
            "runs' own files with a pattern, or set sensors and sources"
        )
        return
    size = np.zeros(3)
    if output.cells is not None and output.cell_size is not None:
        size = output.cells * output.cell_size
    points = np.array(known) @ frame.T + np.maximum(-frame, 0) @ size
    points[:, 1] *= not thin
    for axis, values in zip("xyz", points.round(12).T + 0.0, strict=True):
        draft.fields[f"source_{axis}"] = np.full(len(draft.samples), values[0])
        draft.fields[f"receiver_{axis}"] = np.repeat(values[1:], each)
    x, _, z = ("xyz"[k] for k in np.abs(frame).argmax(1))
    top = float(np.maximum(-frame[2], 0) @ size)
    draft.position_notes.append(
        f"x is gprMax's {x}, and z is the depth from its {z} = {top:g} m; set vertical if another "
        "of its axes points up"
    )
