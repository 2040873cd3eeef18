"""Treatments of noise, on the two inclusions with noise of 1 % of the data's norm."""

from benchmarks.studies.trials import Trials
from benchmarks.tables import Table

BANDS = ["3 Hz", "6 Hz"]
RUNS = [
    {"name": "ROM"},
    {"name": "FWI"},
    {"name": "ROM projected", "objective": "rom", "rank": "auto"},
    {"name": "ROM in bands", "objective": "rom", "bands": BANDS},
    {"name": "ROM then FWI", "objective": ["rom", "fwi"]},
    {"name": "FWI in bands", "objective": "fwi", "bands": BANDS},
    {"name": "Envelope", "objective": ["envelope", "fwi"]},
]


def run(trials: Trials) -> Table:
    """Every treatment on the same noise."""
    outcome = trials("noise", trials.builtin("demo-noisy", runs=RUNS))
    return Table("Two inclusions with 1 % noise", list(map(outcome.row, outcome.runs)))
