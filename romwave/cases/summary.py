"""The summary and the figure of a finished case."""

import contextlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from romwave import plot
from romwave.cases.case import Case
from romwave.cases.experiment import Experiment
from romwave.cases.folder import FIGURE, SUMMARY, Folder, read_summary
from romwave.cases.shapes import inside_box
from romwave.cases.versions import titled
from romwave.inverse.result import Result, error_ratios
from romwave.io.atomic import atomic_write
from romwave.io.figures import write_figure
from romwave.io.stored import FORMAT_VERSION
from romwave.physics.medium import Medium


def depth_profile(truth: Medium, region: Mapping[Any, Any] | None) -> Medium:
    """The medium of depth alone that is nearest to the truth across a region: its lateral mean."""
    across = inside_box(truth.grid, {a: ends for a, ends in (region or {}).items() if a != "z"})
    axes = tuple(range(1, across.ndim))
    means = {
        name: np.mean(np.asarray(values), axis=axes, where=across, keepdims=True)
        for name, values in truth.parameters.items()
    }
    return truth.replace(**means)


def summarise(
    experiment: Experiment,
    results: Mapping[str, Result],
    entries: Mapping[str, Mapping[str, str]],
    data_seconds: float | None,
) -> dict[str, Any]:
    """Error ratios, times and settings, as plain values. Each run begins with its `entries`."""
    truth, start = experiment.truth, experiment.start
    region = experiment.case.score.region

    def ratios(medium: Medium) -> dict[str, float] | None:
        return (
            None if truth is None or start is None else error_ratios(medium, truth, start, region)
        )

    runs = {
        name: {
            **entries[name],
            "status": result.status,
            "fits": result.fits,
            "verdict": result.verdict and str(result.verdict),
            "iterations": len(result.history["objective"]),
            "objective": float(result.history["objective"][-1]),
            "seconds": float(result.history["seconds"].sum()),
            "error_ratios": ratios(result.medium),
            "settings": result.settings,
        }
        for name, result in results.items()
    }
    profile = None if truth is None else {"error_ratios": ratios(depth_profile(truth, region))}
    return {
        "format_version": FORMAT_VERSION,
        "title": experiment.case.title,
        "runs": runs,
        "depth_profile": profile,
        "data_seconds": data_seconds,
    }


def draw(case: Case, results: Mapping[str, Result], truth: Medium | None, **options: Any) -> Any:
    """The figure of a case."""
    region = case.score.region
    others = {}
    if truth is not None and case.score.show_depth_profile:
        others["Best depth-only"] = depth_profile(truth, region)
    return plot.comparison(
        results, truth=truth, others=others, region=region, title=case.title, **options
    )


def write_reports(
    folder: Folder,
    summary: dict[str, Any],
    experiment: Experiment,
    results: Mapping[str, Result],
    changed: bool,
) -> None:
    """Write the figure and then the summary, unless both are there and up to date."""
    text = json.dumps(summary, indent=2) + "\n"
    with contextlib.suppress(OSError, ValueError):
        current = read_summary(folder.path / SUMMARY) == json.loads(text)
        if current and not changed and (folder.path / FIGURE).exists():
            return
    shown = {titled(name, summary["runs"][name]): item for name, item in results.items()}
    figure = draw(experiment.case, shown, experiment.truth)
    write_figure(folder.path / FIGURE, figure, overwrite=True)
    with atomic_write(folder.path / SUMMARY, overwrite=True) as partial:
        partial.write_text(text, encoding="utf-8")
