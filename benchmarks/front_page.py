"""Draw the README's picture from finished runs.

These commands make the runs, and then the picture:

    python -m benchmarks --only yardstick --sections marmousi-east --data FOLDER
    python benchmarks/fresnel.py FOLDER/fresnel/FoamDielExtTM.exp
    python -m benchmarks.front_page FOLDER
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import romwave as rw
from benchmarks import fresnel, on_sections, yardstick

OUT, TARGET = Path("out"), "FoamDielExtTM"
WELL = 1400.0  # metres: the middle of the section


def main(data: Path) -> None:
    """Write docs/figures/front.png."""
    section = yardstick.marmousi(data)
    truth, start = on_sections.medium(section), on_sections.start(section)
    result = rw.io.load(OUT / "benchmarks" / "yardstick" / "marmousi-east.nc")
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

    medium, ax = rw.io.load(OUT / "fresnel" / TARGET / "rom.nc").medium, right.subplots()
    z, x = (1e3 * mesh for mesh in medium.grid.mesh())
    image = ax.pcolormesh(x, z, medium.permittivity, cmap="magma", vmin=1, vmax=3.4)
    turn = np.linspace(0, 2 * np.pi, 100)
    for _, a, b, radius in fresnel.KNOWN[TARGET]:
        ax.plot(a + radius * np.cos(turn), b + radius * np.sin(turn), "w:", linewidth=1)
    ax.set(xlim=(-90, 70), ylim=(80, -80), xlabel="x (mm)", ylabel="z (mm)", aspect="equal")
    ax.set_title("Measured microwaves: plastic beside foam")
    right.colorbar(image, ax=ax, label="permittivity", location="bottom", aspect=40)
    figure.savefig("docs/figures/front.png", dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
