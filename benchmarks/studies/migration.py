"""Two thin beds, imaged in reverse time and by least squares, from their echoes and by the ROM."""

import numpy as np

import romwave as rw
from benchmarks.studies.trials import Trials
from benchmarks.tables import Table
from romwave.io.figures import write_figure

GRID = rw.Grid((46, 57), 20.0, order=4)
IMAGES = {
    "Reverse time": {},
    "Least squares": {"iterations": 10},
    "ROM's internal wave": {"objective": "factor"},
}


def run(trials: Trials) -> Table:
    """The figure, and how each image correlates with the true change."""
    (z, x), water = GRID.mesh(), rw.Acoustic(GRID, 1500.0, 1000.0)
    upper = np.exp(-(((z - 244 - 0.1 * x) / 22) ** 2)) * (abs(x - 500) < 300)
    lower = np.exp(-(((z - 560) / 22) ** 2)) * (abs(x - 650) < 250)
    change, sensors = 0.6 * upper + 0.3 * lower, rw.Sensors(x=np.linspace(80, 1040, 13), z=60.0)
    survey = rw.Survey(sensors, rw.GaussianPulse(6.0, 4.0), 22)
    data = rw.simulate(water.replace(speed=1500 * (1 + change)), survey)
    images = {name: rw.migrate(data, water, **options) for name, options in IMAGES.items()}
    truth, path = rw.Image({"speed": change}, GRID, 0.0), trials.output / "migration.png"
    write_figure(path, rw.plot.images({"True": truth} | images, survey=survey), overwrite=True)
    rows = [
        {"image": name, "correlation": np.corrcoef(x.values["speed"].ravel(), change.ravel())[0, 1]}
        for name, x in images.items()
    ]
    return Table("Images of two thin beds", rows, [f"The figure is {path}."])
