"""Inversions scored against their true media. The same command resumes an interrupted study."""

import argparse
import sys
from pathlib import Path

import matplotlib

from benchmarks.studies import basins, migration, noise, paper, resolution, sweep
from benchmarks.studies.trials import Trials
from romwave._cache import enable_disk_cache

STUDIES = {
    "inclusions": paper.inclusions,
    "marmousi": paper.marmousi,
    "cracks": paper.cracks,
    "noisy-cracks": paper.noisy_cracks,
    "published": paper.published,
    "published-marmousi": paper.published_marmousi,
    "noise": noise.run,
    "sweep": sweep.run,
    "basins": basins.run,
    "migration": migration.run,
    "resolution": resolution.run,
}


def main() -> int:
    """Run the studies, and return the exit status."""
    parser = argparse.ArgumentParser("python -m benchmarks.studies", description=__doc__)
    add = parser.add_argument
    add("studies", nargs="+", choices=list(STUDIES))
    add("--only", action="append", default=[], metavar="RUN", help="such as ROM; may be repeated")
    add("--data", type=Path, metavar="DIR", help="the folder of Marmousi2")
    add("-o", "--output", type=Path, default=Path("out"), help="holds a folder for each case")
    arguments = parser.parse_args()
    matplotlib.use("agg")
    enable_disk_cache()
    trials = Trials(arguments.output, arguments.data, tuple(arguments.only))
    try:
        for name in arguments.studies:
            STUDIES[name](trials).show()
    except ValueError as error:
        print(error, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
