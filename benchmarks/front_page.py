"""Draw the README's picture from finished runs.

These commands make the runs, and then the picture:

    python -m benchmarks --only yardstick --sections marmousi-east --data FOLDER
    python -m benchmarks --only field --sections line --data FOLDER
    python -m benchmarks.front_page FOLDER
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import SubFigure

import romwave as rw
from benchmarks import on_sections, yardstick

OUT = Path("out/benchmarks")
WELL = 1400.0  # metres: the middle of the section


def _field_record(figure: SubFigure) -> None:
    """The soda lakes line, and the first shot of which no trace was fitted."""
    result = rw.io.load(OUT / "field-line" / "result" / "fwi.nc")
    traces, (above, below) = result.traces, figure.subplots(2, sharex=True, height_ratios=(1, 2))
    shots, places = traces.sources[:, 1], traces.receivers[:, 1]
    speed = result.medium.to_xarray()["s_speed"].sel(z=slice(0, 6))
    image = above.pcolormesh(speed.x, speed.z, speed, cmap="magma")
    above.set(title="Real hammer shots: S speed (m/s)", ylabel="depth (m)", ylim=(5.5, 0))
    figure.colorbar(image, ax=above, aspect=10)

    unseen = next(x for x in np.unique(shots) if traces.left_out[shots == x].all())
    chosen, gap = (shots == unseen) & traces.heard, np.median(np.diff(np.unique(places)))
    scale = 0.7 * gap / np.abs(traces.recorded[chosen]).max(axis=1)
    for label, samples, colour in (
        ("recorded", traces.recorded, "k"),
        ("simulated", traces.simulated, "tab:red"),
    ):
        wiggles = places[chosen] + scale * samples[chosen].T
        below.plot(wiggles, traces.times, colour, linewidth=0.7)[0].set_label(label)
    below.set(title="A shot that was left out", xlabel="x (m)", ylabel="time (s)")
    below.set(xlim=(places.min() - gap, places.max() + gap), ylim=(traces.times[-1], 0))
    below.legend(loc="lower left")


def main(data: Path) -> None:
    """Write docs/figures/front.png."""
    section = yardstick.marmousi(data)
    truth, start = on_sections.medium(section), on_sections.start(section)
    result = rw.io.load(OUT / "yardstick" / "marmousi-east.nc")
    error = rw.error_ratios(result.medium, truth, start, section.region)["speed"]
    media = {"Marmousi2": truth, f"romwave, from water: error {error:.2f}": result.medium}

    figure = plt.figure(figsize=(12, 4.6), layout="constrained")
    left, middle, right = figure.subfigures(1, 3, width_ratios=(1.15, 0.55, 1))
    axes = left.subplots(2, sharex=True)
    for ax, (title, medium) in zip(axes, media.items(), strict=True):
        speed = medium.to_xarray()["speed"].sel(z=slice(0, section.region["z"][1]))
        image = ax.pcolormesh(speed.x / 1e3, speed.z / 1e3, speed, vmin=1500, vmax=2600)
        ax.set(title=title, ylabel="depth (km)", ylim=(1.2, 0))
    axes[-1].set_xlabel("x (km)")
    left.colorbar(image, ax=axes, label="speed (m/s)", aspect=40)

    ax = middle.subplots()
    true, found, low, high = (
        item.to_xarray()["speed"].sel(x=WELL, z=slice(0, section.region["z"][1]))
        for item in (truth, result.medium, result.low, result.high)
    )
    axes[1].axvline(WELL / 1e3, color="white", linestyle=":", linewidth=1)
    ax.fill_betweenx(true.z / 1e3, low, high, alpha=0.3, label="its bounds")
    ax.plot(found, true.z / 1e3, label="romwave")
    ax.plot(true, true.z / 1e3, "k", linewidth=1, label="truth")
    ax.set(title="Along the dotted line", xlabel="speed (m/s)", ylabel="depth (km)", ylim=(1.2, 0))
    ax.legend(loc="upper right")

    _field_record(right)
    figure.savefig("docs/figures/front.png", dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
