"""Invert the measured ultrasound records, and compare their strongest features with known ones.

    python benchmarks/laboratory.py DATA_FOLDER [CASE ...]

Results go to out/CASE, and an interrupted run resumes.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np

from romwave import io

# Peaks (x, z) of delay-and-sum images of the same records, in millimetres.
KNOWN = {
    "steel-pins": [(-9.4, 42.5), (10.6, 37.6)],
    "aluminium-notch": [(6.7, 19.8)],
    "copper-block": [(-0.8, 33.3), (13.4, 36.9)],
}
APART = 4.0  # millimetres within which ripples belong to one feature


def features(path: Path, number: int) -> list[tuple[float, float, float]]:
    """The nodes (x, z) in millimetres where the speed changed most, and by how much."""
    result = io.load(path)
    change = np.array(result.medium.speed - result.start.speed)
    z, x = (1e3 * mesh for mesh in result.medium.grid.mesh())
    found = []
    for _ in range(number):
        node = np.unravel_index(np.abs(change).argmax(), change.shape)
        found.append((x[node], z[node], change[node]))
        change[np.hypot(x - x[node], z - z[node]) < APART] = 0
    return found


def main() -> None:
    """Run each case, and print one feature more than is known, as a measure of clutter."""
    parser = argparse.ArgumentParser(description=(__doc__ or "").splitlines()[0])
    parser.add_argument("data", help="The folder that holds the records.")
    parser.add_argument("cases", nargs="*", help=f"Among {', '.join(KNOWN)}; by default all.")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(KNOWN):
        parser.error(f"unknown cases: {', '.join(sorted(unknown))}")
    for case in arguments.cases or KNOWN:
        command = [sys.executable, "-m", "romwave", "run", case, "--data", arguments.data]
        subprocess.run(command, check=True)
        for x, z, change in features(Path("out") / case / "rom.nc", len(KNOWN[case]) + 1):
            distance = min(np.hypot(x - a, z - b) for a, b in KNOWN[case])
            print(
                f"{case}: {change:+.1f} m/s at ({x:.2f}, {z:.2f}) mm, "
                f"{distance:.2f} mm from the nearest known feature"
            )


if __name__ == "__main__":
    main()
