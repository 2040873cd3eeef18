"""The command `migrate`."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from romwave.cli.devices import Devices, Dtype, Memory, start_devices
from romwave.cli.run import CaseName, Inputs, Overwrite, check_free, default_folder, prepare

if TYPE_CHECKING:
    from romwave.cases.experiment import Experiment
    from romwave.observe.observations import Observations
    from romwave.physics.medium import Medium

ITERATIONS = 1, 10


def migrate(
    case: CaseName,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE.nc", help="By default out/CASE-images.nc."),
    ] = None,
    background: Annotated[
        Path | None,
        typer.Option(metavar="FILE.nc", help="A result or a medium, in place of the case's start."),
    ] = None,
    objective: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="fwi, factor or rom; may be repeated. By default fwi, and factor where the ROM "
            "would lead an inversion.",
        ),
    ] = None,
    iterations: Annotated[
        list[int] | None,
        typer.Option(
            min=1,
            metavar="N",
            help="1 for the reverse-time image, more for least squares; may be repeated. By "
            "default 1 and 10.",
        ),
    ] = None,
    parameter: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="What to image; may be repeated. By default the speeds, or the permittivity.",
        ),
    ] = None,
    data: Inputs = None,
    overwrite: Overwrite = False,
    dtype: Dtype = None,
    memory: Memory = None,
    devices: Devices = None,
) -> None:
    """Image a case's reflectors in its start, within the region of its [inversion].

    It writes the images, and a figure of them beside that file.
    """
    path = output or Path(f"{default_folder(case)}-images.nc")
    if path.suffix.lower() != ".nc":
        raise ValueError(f"the images are written as netCDF, so end {path} in .nc")
    picture = path.with_suffix(".png")
    check_free(path, overwrite)
    check_free(picture, overwrite)
    experiment = prepare(case, data, dtype=dtype, memory=memory, devices=start_devices(devices))

    import matplotlib

    matplotlib.use("agg")

    import xarray

    from romwave import plot
    from romwave.cases.values import unknown
    from romwave.inverse import migration
    from romwave.io.figures import write_figure
    from romwave.io.stored import write_stored

    names = list(dict.fromkeys(name.lower() for name in objective or ()))
    if wrong := [name for name in names if name not in migration.IMAGED]:
        raise unknown("objective", wrong[0], migration.IMAGED)
    medium, counts = _background(experiment, background), sorted(set(iterations or ITERATIONS))
    observed = _observed(experiment, medium, bool(set(names) - {"fwi"}) or None)
    names = names or (["fwi", "factor"] if observed.objective == "rom" else ["fwi"])
    options = {"region": experiment.case.inversion.region, "compute": experiment.compute}
    options["parameters"] = [name.lower() for name in parameter] if parameter else None
    images, parts = {}, []
    for name, number in itertools.product(names, counts):
        image = migration.migrate(observed, medium, objective=name, iterations=number, **options)
        title = f"{name}, " + ("reverse time" if number == 1 else f"{number} iterations")
        print(f"{title}: {float(image.left):.1%} of the misfit is left")
        images[title], labels = image, {"objective": [name], "iterations": [number]}
        parts.append(image.to_xarray().expand_dims(labels))
    path.parent.mkdir(parents=True, exist_ok=True)
    dataset: Any = xarray.merge(parts, join="outer", compat="no_conflicts")
    write_stored(path, "images", dataset, record=experiment.data_record(), overwrite=overwrite)
    write_figure(picture, plot.images(images, survey=observed.survey), overwrite=overwrite)
    print(f"Wrote {path} and {picture}")


def _background(experiment: "Experiment", path: Path | None) -> "Medium":
    from romwave.io.results import load
    from romwave.physics.medium import Medium

    if path is None:
        if experiment.start is None:
            raise ValueError("migration needs a background: add [start], or pass --background")
        return experiment.start
    stored = load(path)
    if not isinstance(medium := getattr(stored, "medium", stored), Medium):
        raise ValueError(f"{path} holds {type(stored).__name__}, and no result or medium")
    return medium


def _observed(experiment: "Experiment", medium: "Medium", rom: bool | None) -> "Observations":
    """The case's data, with the calibration and the grid's error of the background."""
    from romwave.observe.choosing import observe

    case, observation, acquisition = experiment.case, experiment.observation, None
    if (given := observation.recording) is None or case.recording is None:
        given = observation.make()
    else:
        acquisition = case.recording.acquisition(case.files, given)
    refine = case.inversion.grid_correction
    return observe(given, medium, acquisition, rom, refine, experiment.compute)
