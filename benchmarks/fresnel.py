"""Invert the Institut Fresnel's files, and compare the results with their known cylinders.

    python benchmarks/fresnel.py FILE [FILE ...] [--only FWI]

Results go to out/fresnel, and an interrupted run resumes.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from romwave import io

# Material, centre (x, z) and radius in millimetres; later cylinders lie over earlier ones. The
# centres are those of the exact series that fits each file best.
KNOWN = {
    "FoamDielExtTM": [("foam", 2.3, 1.7, 40), ("plastic", -53.5, 1.4, 15.5)],
    "FoamDielExtTE": [("foam", 1.9, 1.7, 40), ("plastic", -53.4, -1.8, 15.5)],
    "FoamTwinDielTM": [
        ("foam", -2.9, -0.6, 40),
        ("plastic", -7.7, -0.4, 15.5),
        ("plastic", -58.8, 3.6, 15.5),
    ],
    "dielTM_dec8f": [("plastic", 1.4, 26.2, 15)],
}
MARGIN = 4.0  # millimetres from any edge, within which values are not averaged


def scores(path: Path, cylinders: list[tuple[str, float, float, float]]) -> list[str]:
    """Each cylinder's mean permittivity and bounds, and how far off the best fitting disc is."""
    result = io.load(path)
    medium = result.medium
    found, (z, x) = np.asarray(medium.permittivity), (1e3 * m for m in medium.grid.mesh())
    places = np.array([item[1:] for item in cylinders], float)
    depths = [radius - np.hypot(x - a, z - b) for a, b, radius in places]
    insides = [
        (depth >= MARGIN) & np.all([d <= -MARGIN for d in depths[i + 1 :]], axis=0)
        for i, depth in enumerate(depths)
    ]
    means, lows, highs = (
        [np.asarray(item.permittivity)[inside].mean() for inside in insides]
        for item in (medium, result.low, result.high)
    )

    def misfit(centres: np.ndarray) -> np.ndarray:
        image = np.ones_like(found)
        for (a, b), radius, mean in zip(centres.reshape(-1, 2), places[:, 2], means, strict=True):
            image += (mean - image) * (1 + np.tanh((radius - np.hypot(x - a, z - b)) / 3)) / 2
        return (image - found).ravel()

    centres = least_squares(misfit, places[:, :2].ravel()).x.reshape(-1, 2)
    apart = np.linalg.norm(centres - places[:, :2], axis=1)
    return [
        f"{item[0]} {mean:.2f} ({low:.2f} to {high:.2f}; {off:.1f} mm off)"
        for item, mean, low, high, off in zip(cylinders, means, lows, highs, apart, strict=True)
    ]


def main() -> None:
    """Run the case on each file, and print its scores."""
    parser = argparse.ArgumentParser(description=(__doc__ or "").splitlines()[0])
    parser.add_argument("files", nargs="+", type=Path, help=f"Among {', '.join(KNOWN)}.")
    parser.add_argument("--only", choices=["FWI", "ROM"])
    arguments = parser.parse_args()
    if unknown := {file.stem for file in arguments.files} - set(KNOWN):
        parser.error(f"unknown targets: {', '.join(sorted(unknown))}")
    for file in arguments.files:
        folder = Path("out/fresnel") / file.stem
        command = ["romwave", "run", "fresnel", "--data", str(file), "-o", str(folder)]
        command += ["--only", arguments.only] if arguments.only else []
        subprocess.run([sys.executable, "-m", *command], check=True)
        for name in ("fwi", "rom"):
            if (path := folder / f"{name}.nc").exists():
                print(f"{file.stem}, {name.upper()}: {', '.join(scores(path, KNOWN[file.stem]))}")


if __name__ == "__main__":
    main()
