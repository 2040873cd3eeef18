"""The command `plot`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from romwave.cli.run import Overwrite

_VIEWS = {
    "Result": ("comparison", "media", "convergence"),
    "Medium": ("media",),
    "Data": ("gathers", "spectrum", "factor", "propagator"),
    "Traces": ("gathers",),
}


def plot(
    paths: Annotated[
        list[Path],
        typer.Argument(help="An output folder, or stored results, media, data or traces."),
    ],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="A .png, .pdf or .svg file."),
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option(
            help="Of results: comparison, media or convergence. Of data: gathers, spectrum, factor "
            "or propagator. The first is the default."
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
    overwrite: Overwrite = False,
) -> None:
    """Draw stored files. By default the figure goes beside the first, named after its kind."""
    import matplotlib

    matplotlib.use("agg")
    from romwave import plot as draw
    from romwave.io.figures import write_figure
    from romwave.rom.model import build_rom

    items, case = _load([file for path in paths for file in _files(path)])
    first = items.get("Result") or next(iter(items.values()))
    family = "Result" if "Result" in items else next(iter(items))
    kind = (kind or _VIEWS[family][0]).lower()
    if kind not in _VIEWS[family]:
        raise ValueError(
            f"--kind of these files is one of {', '.join(_VIEWS[family])}, not {kind!r}"
        )
    if set(items) - {"Result", "Medium"} and len(paths) > 1:
        raise ValueError("data and traces are drawn one file at a time")
    stem = paths[0] / kind if paths[0].is_dir() else paths[0].with_name(f"{paths[0].stem}-{kind}")
    output = output or Path(f"{stem}.png")
    if output.exists() and not overwrite:
        raise ValueError(f"{output} exists already; choose another with -o, or pass --overwrite")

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
    elif kind == "gathers":
        figure = draw.gathers(item, sources=source)
    elif kind == "spectrum":
        figure = draw.spectrum(item)
    else:
        figure = getattr(draw, kind)(build_rom(item, floor=floor))
    write_figure(output, figure, overwrite=overwrite)
    print(f"Wrote {output}")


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
