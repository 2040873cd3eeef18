"""The summary and the figures of a case.

summary.json has the keys of the data's record, `format_version`, `title`, `data_seconds`, and:

- `runs`: by name, each one's `file`, `romwave_version`, `begun_by`, `status`, `fits`, `finding`,
  `verdict`, `prior`, `iterations`, `objective`, `seconds`, `error_ratios` and `settings`.
- `depth_profile`: the `error_ratios` of the best depth-only medium. Without a truth, it and all
  error ratios are null.

Where the inversion takes traces itself, and not spectra or a recording that is prepared once, it
has the notes of the `conditioning`. Each run then has `traces`: the `misfit` and the median
`correlation` of the `judged` ones, beside `start_misfit` and `start_correlation`. `left_out` is
false if the inversion fitted those too. With no truth, figure.png then has each parameter's mean by
depth in place of the echoes.
"""

import contextlib
import functools
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from romwave import plot
from romwave.cases.case import Case
from romwave.cases.experiment import Experiment
from romwave.cases.folder import FIGURE, RECORDING, SUMMARY, Folder, read_summary
from romwave.cases.shapes import inside_box
from romwave.cases.versions import titled
from romwave.inverse.result import Result, error_ratios
from romwave.io.atomic import atomic_write
from romwave.io.figures import write_figure
from romwave.io.stored import FORMAT_VERSION
from romwave.observe.conditioning import condition
from romwave.observe.trace_fit import TraceFit
from romwave.physics.medium import Medium
from romwave.survey.recording import Recording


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
            "finding": result.verdict and (result.verdict.finding or None),
            "verdict": result.verdict and str(result.verdict),
            "prior": result.prior,
            "iterations": len(result.history["objective"]),
            "objective": float(result.history["objective"][-1]),
            "seconds": float(result.history["seconds"].sum()),
            "error_ratios": ratios(result.medium),
            **({} if result.traces is None else {"traces": _scored(result.traces)}),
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
    } | _conditioning(experiment)


def _scored(traces: TraceFit) -> dict[str, Any]:
    """The scores, with how many traces they are of, and whether the inversion left those out."""
    judged = traces.judged
    unseen = bool(traces.left_out[judged].any())
    # The last digits of these sums differ once a result has been stored.
    scores = {name: round(value, 4) for name, value in traces.scores().items()}
    return {"count": len(judged), "judged": int(judged.sum()), "left_out": unseen} | scores


def _traces(experiment: Experiment) -> tuple[Recording, dict[str, Any]] | None:
    """The recording that inversions condition, if there is one, and what the case says of that."""
    recording, table = experiment.observation.recording, experiment.case.recording
    if table is None or not isinstance(recording, Recording):
        return None
    return recording, table.conditioning()


def _conditioning(experiment: Experiment) -> dict[str, Any]:
    if (found := _traces(experiment)) is None:
        return {}
    notes = condition(found[0], found[1]["skip"]).notes
    return {"conditioning": {"figure": RECORDING, "notes": list(notes)}}


def write_recording(folder: Folder, experiment: Experiment, changed: bool) -> None:
    """Write the figure of a case's recorded traces, unless it is there and up to date."""
    path = folder.path / RECORDING
    if (found := _traces(experiment)) is not None and (changed or not path.exists()):
        figure = plot.recording(found[0], title=experiment.case.title, **found[1])
        write_figure(path, figure, overwrite=True)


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
    """Write the results' figures and then the summary, unless all are there and up to date."""
    kinds = {"figure": plot.fit, "bounds": functools.partial(plot.bounds, truth=experiment.truth)}
    runs = summary["runs"].items()
    own = {run[key]: (name, kinds[key]) for name, run in runs for key in kinds if key in run}
    text = json.dumps(summary, indent=2) + "\n"
    with contextlib.suppress(OSError, ValueError):
        current = read_summary(folder.path / SUMMARY) == json.loads(text)
        drawn = all((folder.path / file).exists() for file in (FIGURE, *own))
        if current and drawn and not changed:
            return
    shown = {titled(name, summary["runs"][name]): item for name, item in results.items()}
    figure = draw(experiment.case, shown, experiment.truth)
    write_figure(folder.path / FIGURE, figure, overwrite=True)
    for file, (name, make) in own.items():
        title = ": ".join(
            filter(None, (experiment.case.title, titled(name, summary["runs"][name])))
        )
        write_figure(folder.path / file, make(results[name], title=title), overwrite=True)
    with atomic_write(folder.path / SUMMARY, overwrite=True) as partial:
        partial.write_text(text, encoding="utf-8")
