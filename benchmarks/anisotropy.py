"""Recover a layered epsilon between two wells, with the P speed free too, and print error ratios.

    python benchmarks/anisotropy.py [--apart]

The data come from a grid twice as fine, and the start is constant and isotropic. Geophones in both
wells fire and record, which allows a ROM; with `--apart`, one well fires and the other records.
"""

import argparse
import sys
import time

import numpy as np

import romwave as rw

DEPTH, WIDTH, SPACING = 170.0, 120.0, 5.0
WELLS, LEVELS = (10.0, 110.0), np.linspace(10.0, 160.0, 7)
SCORED, TARGET = {"z": (10, 160), "x": WELLS}, 0.4


def rock(spacing: float, layered: bool) -> rw.Elastic:
    """Beds whose speed and anisotropy change at different depths, or the start."""
    grid = rw.Grid((round(DEPTH / spacing) + 1, round(WIDTH / spacing) + 1), spacing)

    def bed(top: float, bottom: float) -> np.ndarray:
        z = grid.mesh()[0]
        return layered * np.clip(np.minimum(z - top, bottom - z) / spacing + 0.5, 0, 1)

    p_speed = 2600 + 150 * bed(62.5, 102.5) - 100 * bed(132.5, np.inf)
    epsilon = 0.15 * bed(32.5, 77.5) + 0.05 * bed(77.5, 112.5) + 0.2 * bed(112.5, 147.5)
    return rw.Elastic(grid, p_speed, 1500.0, 2200.0, epsilon=epsilon, walls="open")


def main() -> int:
    """Invert with the default strategy, and return 0 if epsilon meets the target."""
    parser = argparse.ArgumentParser(description=(__doc__ or "").splitlines()[0])
    parser.add_argument("--apart", action="store_true")
    left, right = (rw.Sensors(x=x, z=LEVELS) for x in WELLS)
    ends = (left, right) if parser.parse_args().apart else ([left, right], None)
    survey = rw.Survey(ends[0], rw.RickerPulse(45.0), 14, receivers=ends[1])
    data, start = rw.simulate(rock(SPACING / 2, True), survey), rock(SPACING, False)
    began = time.process_time()
    result = rw.invert(data, start, free="epsilon", fixed=("s_speed", "density"))
    ratios = rw.error_ratios(result.medium, rock(SPACING, True), start, SCORED)
    print(result, *(f"error ratio, {name}: {x:.2f}" for name, x in ratios.items()), sep="\n")
    print(f"CPU time: {time.process_time() - began:.0f} s")
    return int(ratios["epsilon"] > TARGET)


if __name__ == "__main__":
    sys.exit(main())
