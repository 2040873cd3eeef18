"""How far the ROM's estimate of the two inclusions can be trusted."""

import romwave as rw
from benchmarks.studies.trials import Trials
from benchmarks.tables import Table
from romwave.cases.experiment import build
from romwave.cases.reading import validated
from romwave.io.figures import write_figure


def run(trials: Trials) -> Table:
    """The figure, and the maps' means at some depths."""
    experiment = build(validated(trials.builtin("demo")))
    data = experiment.observation.make()
    inversion = rw.Inversion(data, experiment.start, strategy=rw.Schedule())
    state = inversion.init()
    while state.status is None:
        state = inversion.step(state)
    maps, path = inversion.resolution(state), trials.output / "resolution.png"
    write_figure(path, rw.plot.resolution(maps, survey=data.survey), overwrite=True)
    means = maps.mean("x").dropna("z").isel(z=slice(None, None, 8))
    rows = [
        {"depth": round(float(z))} | {str(k): float(v.sel(z=z)) for k, v in means.items()}
        for z in means["z"]
    ]
    return Table("Resolution under the demo's array", rows, [f"The figure is {path}."])
