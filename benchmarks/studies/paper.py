"""The paper's four experiments, with what `romwave run` does not report."""

import numpy as np

import romwave as rw
from benchmarks.studies.trials import Outcome, Tables, Trials
from benchmarks.tables import Table

SEEDS = (0, 1, 2)


def cross_talk(estimate: rw.Medium, truth: rw.Medium, start: rw.Medium) -> dict[str, float]:
    """Each parameter's mean false contrast inside the others' inclusions, over its true contrast.

    The mean is of magnitudes, so that errors of opposite sign do not cancel.
    """

    def contrasts(medium: rw.Medium) -> dict[str, np.ndarray]:
        return {
            k: np.abs(np.asarray(v - start.parameters[k])) for k, v in medium.parameters.items()
        }

    found, true = contrasts(estimate), contrasts(truth)
    inside = {name: values > values.max() / 2 for name, values in true.items()}
    anywhere = np.any(list(inside.values()), axis=0)
    return {k: float(found[k][anywhere & ~inside[k]].mean() / true[k].max()) for k in true}


def _profile(outcome: Outcome) -> dict[str, object]:
    return {"run": "best depth-only profile"} | outcome.summary["depth_profile"]["error_ratios"]


def inclusions(trials: Trials) -> Table:
    """Error ratios and cross-talk."""
    outcome, table = trials("inclusions", trials.builtin("inclusions")), Table("Inclusions")
    for run in outcome.runs:
        talk = cross_talk(outcome.medium(run), outcome.experiment.truth, outcome.experiment.start)
        table.rows.append(outcome.row(run) | {f"false {k}": v for k, v in talk.items()})
    return table


def marmousi(trials: Trials) -> Table:
    """Error ratios, beside those of the best depth-only profile."""
    outcome = trials("marmousi", trials.builtin("marmousi"))
    return Table("Marmousi2", [*map(outcome.row, outcome.runs), _profile(outcome)])


def cracks(trials: Trials) -> Table:
    """Both models, without noise."""
    table = Table("Cracks")
    for name in ("cracks-1", "cracks-2"):
        outcome = trials(name, trials.builtin(name))
        rows = [*map(outcome.row, outcome.runs), _profile(outcome)]
        table.rows += [{"case": name} | row for row in rows]
    return table


def noisy_cracks(trials: Trials) -> Table:
    """Both models, for each seed of the noise."""
    table = Table("Cracks with noise", notes=["The noise is over the norm of the data matrices."])
    for seed in SEEDS:
        for name in ("cracks-1-noisy", "cracks-2-noisy"):
            folder = f"{name}-{seed}" if seed else name
            outcome = trials(folder, trials.builtin(name, data={"seed": seed}))
            for run, found in outcome.runs.items():
                row = {"case": name, "seed": seed, "noise": found["settings"]["noise"]}
                table.rows.append(row | outcome.row(run))
    table.rows.sort(key=lambda row: (row["case"], row["run"]))
    return table


def published(trials: Trials) -> Table:
    """The paper's algorithm beside FWI under its settings, with data from the inversion's grid."""
    table = Table("The paper's algorithm")
    for name in ("inclusions", "cracks-1", "cracks-2"):
        outcome = trials(f"published/{name}", as_published(trials, name))
        table.rows += [{"case": name} | outcome.row(run) for run in outcome.runs]
    return table


def published_marmousi(trials: Trials) -> Table:
    """That comparison on `marmousi`, which needs its files and takes an hour."""
    tables = as_published(trials, "marmousi")
    tables["grid"]["order"] = 4  # data of the same grid share a short stencil's dispersion
    outcome = trials("published/marmousi", tables)
    rows = [*map(outcome.row, outcome.runs), _profile(outcome)]
    return Table("The paper's algorithm on Marmousi2", rows)


def as_published(trials: Trials, name: str) -> Tables:
    """A case whose two runs have the settings of its run "ROM as published"."""
    tables = trials.builtin(name, data={"refine": 1})
    settings = next(run for run in tables["runs"] if run["name"] == "ROM as published")
    runs = [settings | {"name": name, "objective": name} for name in ("ROM", "FWI")]
    return tables | {"runs": runs}
