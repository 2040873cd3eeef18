"""The command `plot`."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from romwave.cli.run import Overwrite, check_free

_VIEWS = {
    "Result": ("comparison", "media", "convergence", "fit", "bounds"),
    "Medium": ("media",),
    "Data": ("gathers", "spectrum", "factor", "propagator"),
    "Traces": ("gathers",),
    "Recording": ("recording", "gathers"),
}


def _reading(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel="Recorded traces")


def plot(
    paths: Annotated[
        list[Path],
        typer.Argument(
            help="An output folder; stored results, media or data; or traces, or a case of traces."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="A .png, .pdf or .svg file."),
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option(
            help="Of results: comparison, media, convergence, fit or bounds. Of data: gathers, "
            "spectrum, factor or propagator. Of a recording: recording or gathers. The first is "
            "the default."
        ),
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="AXIS=LENGTH", help="The slice of a 3-D medium: y=200m.")
    ] = None,
    source: Annotated[
        list[int] | None,
        typer.Option(metavar="N", help="A gather to show, from 0; may be repeated."),
    ] = None,
    floor: Annotated[
        float | None, typer.Option(help="The floor under the mass matrix, for noisy data.")
    ] = None,
    shot: Annotated[
        int | None, typer.Option(metavar="N", help="The shot to show in recording or fit.")
    ] = None,
    sources: Annotated[str | None, _reading("PLACES", "Where the files do not say.")] = None,
    receivers: Annotated[str | None, _reading("PLACES", "Likewise; both are as for init.")] = None,
    sample_interval: Annotated[str | None, _reading("TIME", "Where the files do not say.")] = None,
    line: Annotated[int | None, _reading("N", "One line of several.")] = None,
    settings: Annotated[
        list[str] | None, _reading("KEY=VALUE", "Any other setting of the reader.", "--set")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw files. By default the figure goes beside the first, named after its kind.

    Each kind is a function of romwave.plot. For example: romwave plot out/soil/fwi.nc --kind fit
    """
    import matplotlib

    matplotlib.use("agg")
    from romwave import plot as draw
    from romwave.io.figures import write_figure
    from romwave.rom.model import build_rom

    flags = {"sources": sources, "receivers": receivers, "sample_interval": sample_interval}
    reading, known = _settings(flags, settings or []), {}
    if not any(map(_is_stored, paths)):
        recording, known = _recording(paths, reading)
        items, case = (
            {"Recording": {"": recording if line is None else recording.select(line=line)}},
            None,
        )
    elif reading or line is not None:
        raise ValueError(f"{paths[0]} is romwave's own, and takes no flag for recorded traces")
    else:
        items, case = _load([file for path in paths for file in _files(path)])
    first = items.get("Result") or next(iter(items.values()))
    family = "Result" if "Result" in items else next(iter(items))
    kind = (kind or _VIEWS[family][0]).lower()
    if kind not in _VIEWS[family]:
        raise ValueError(
            f"--kind of these files is one of {', '.join(_VIEWS[family])}, not {kind!r}"
        )
    if set(items) - {"Result", "Medium", "Recording"} and len(paths) > 1:
        raise ValueError("data and traces are drawn one file at a time")
    if shot is not None and kind not in ("recording", "fit"):
        raise ValueError(f"--shot is for --kind recording or fit, and this is {kind}")
    if source and kind in ("recording", "fit"):
        raise ValueError(f"--source is for --kind gathers; {kind} takes --shot")
    if kind in ("fit", "bounds") and len(first) > 1:
        raise ValueError(f"{kind} draws one result: name the file of one of {', '.join(first)}")
    output = output or _beside(paths[0], kind)
    check_free(output, overwrite)

    item, media = next(iter(first.values())), items.get("Medium", {})
    if kind == "comparison":
        from romwave.cases.summary import draw as draw_case

        truth = media.pop("truth", None)
        if case is None or media:
            figure = draw.comparison(first, truth=truth, others=media, at=_slice(at))
        else:
            figure = draw_case(case, first, truth, at=_slice(at))
    elif kind == "media":
        media |= {name: result.medium for name, result in items.get("Result", {}).items()}
        figure = draw.media(media, survey=getattr(item, "survey", None), at=_slice(at))
    elif kind == "convergence":
        figure = draw.convergence(first)
    elif kind == "fit":
        figure = draw.fit(item, shot=shot, title=next(iter(first)))
    elif kind == "bounds":
        figure = draw.bounds(item, truth=media.get("truth"), at=_slice(at), title=next(iter(first)))
    elif kind == "recording":
        more = f" and {len(paths) - 1} more" if len(paths) > 1 else ""
        figure = draw.recording(item, shot=shot, title=paths[0].name + more, **known)
    elif kind == "gathers":
        figure = draw.gathers(item, sources=source)
    elif kind == "spectrum":
        figure = draw.spectrum(item)
    else:
        figure = getattr(draw, kind)(build_rom(item, floor=floor))
    write_figure(output, figure, overwrite=overwrite)
    print(f"Wrote {output}")


def _beside(path: Path, kind: str) -> Path:
    """The default name of a figure. That of a pattern has no wildcard."""
    if path.is_dir():
        return path / f"{kind}.png"
    if path.exists():
        return path.with_name(f"{path.stem}-{kind}.png")
    stem = re.sub(r"\[.*?\]|[*?]", "", path.stem).strip("_-. ")
    return (path.parent if path.parent.is_dir() else Path()) / f"{stem}-{kind}.png".lstrip("-")


def _is_stored(path: Path) -> bool:
    """Whether it is a folder or a file of romwave's own, other than one of recorded traces."""
    from romwave.io.formats.hdf5 import open_hdf5
    from romwave.io.source import detect_format, open_sources

    if not path.is_file() or path.suffix.lower() == ".toml":
        return path.is_dir()
    with open_sources(path) as (source, *others):
        if others or not source.size or detect_format(source, None) != "hdf5":
            return False
        with open_hdf5(source) as container:
            return container.attrs.get("romwave_kind", "traces") != "traces"


def _settings(flags: dict[str, str | None], more: list[str]) -> dict[str, Any]:
    """Those of `read_traces`."""
    from romwave.cases.values import fold, unknown
    from romwave.io.trace_files import read_traces

    found: dict[str, Any] = {key: value for key, value in flags.items() if value is not None}
    for text in more:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals and value):
            raise ValueError(f"--set takes KEY=VALUE, as in start_time=-10ms, and not {text!r}")
        if (key := fold(key)) not in (keys := read_traces.__kwdefaults__ or {}):
            raise unknown("setting", key, keys)
        if key in found:
            raise ValueError(f"{key} is given twice")
        if key == "coordinate_scalar" and not re.fullmatch(r"[+-]?\d{1,9}", value):
            raise ValueError(f"coordinate_scalar is a whole number, and not {value!r}")
        found[key] = int(value) if key == "coordinate_scalar" else value
    return found


def _recording(paths: list[Path], settings: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The traces of some files or of a case, and what a case says of their conditioning."""
    from romwave.cases.reading import read_case
    from romwave.cases.values import within
    from romwave.io.trace_files import natural, read_traces

    if paths[0].suffix.lower() != ".toml":
        names = list(map(str, paths))
        if names == sorted(names):  # as a shell does, with shot10 before shot9
            names.sort(key=natural)
        return read_traces(names, **settings), {}
    if len(paths) > 1 or settings:
        raise ValueError("a case names its traces and their settings, so give it alone")
    case = read_case(str(paths[0]))
    if (table := case.recording) is None or table.holds_spectra:
        raise ValueError(f"{paths[0]} has no recorded traces; run it, and draw its folder")
    with within("recording"):
        return table.read(table.names(case.files), case.files), table.conditioning()


def _files(path: Path) -> list[Path]:
    """The file itself, or the truth and the results that a folder's summary lists."""
    from romwave.cases.folder import DATA, SUMMARY, TRUTH, read_summary
    from romwave.io.guards import naming
    from romwave.io.stored import check_version, read_stored

    if not path.is_dir():
        return [path]
    if not (path / SUMMARY).is_file():
        raise ValueError(f"{path} has no {SUMMARY}, so no finished case; name the files to draw")
    with naming(path / SUMMARY):
        summary = read_summary(path / SUMMARY)
        check_version(summary.get("format_version"))
        data = read_stored(path / DATA).record if (path / DATA).exists() else summary
        if data.get("fingerprint") != summary.get("fingerprint"):
            raise ValueError(
                "another case has begun to replace this one; finish that, or name the files to draw"
            )
        try:
            names = [Path(run["file"]).name for run in summary["runs"].values()]
            return [path / name for name in names + [TRUTH] * bool(summary["depth_profile"])]
        except (KeyError, TypeError, AttributeError):
            raise ValueError("this is not a summary of romwave's") from None


def _load(files: list[Path]) -> tuple[dict[str, dict[str, Any]], Any]:
    """The files' contents by family and by name, and the case of the first result that has one."""
    from romwave.cases.reading import validated
    from romwave.cases.versions import makers, titled
    from romwave.io.guards import naming
    from romwave.io.results import decode
    from romwave.io.stored import read_stored

    items: dict[str, dict[str, Any]] = {}
    case = None
    for file in files:
        stored = read_stored(file)
        with naming(file):
            item = decode(stored)
            if case is None and stored.kind == "result" and "case" in stored.record:
                case = validated(stored.record["case"])
        family = items.setdefault("Medium" if stored.kind == "medium" else type(item).__name__, {})
        name = str(stored.record.get("run", file.stem))
        name = titled(name, makers(stored)) if stored.kind == "result" else name
        family[str(file) if name in family else name] = item
    return items, case


def _slice(text: str | None) -> dict[str, float] | None:
    from romwave.io.units import parse_quantity

    if text is None:
        return None
    axis, equals, position = text.partition("=")
    if not equals:
        raise ValueError(f"--at takes an axis and a position, as in y=200m, not {text!r}")
    return {axis.strip().lower(): parse_quantity(position, "length")}
