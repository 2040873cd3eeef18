"""The command `check`."""

import json

from romwave.cli.console import AsJson
from romwave.cli.devices import Devices, Dtype, Memory, start_devices
from romwave.cli.run import CaseName, Inputs, prepare

_OPTIONS = ("region", "basis", "fixed", "free", "iterations", "layers", "strategy")


def check(
    case: CaseName,
    as_json: AsJson = False,
    data: Inputs = None,
    dtype: Dtype = None,
    memory: Memory = None,
    devices: Devices = None,
) -> None:
    """Check a case's survey, and estimate time and memory.

    It takes the case's start and its first run, and simulates no data. Advice is no error. The
    cost is that of Gauss-Newton steps, whatever the case's optimiser.
    """
    experiment = prepare(case, data, dtype=dtype, memory=memory, devices=start_devices(devices))

    from romwave.diagnostics.survey_check import check_survey
    from romwave.inverse.optimisers.gauss_newton import GaussNewton

    job = experiment.jobs()[0]
    options = {key: value for key, value in job.options.items() if key in _OPTIONS}
    if isinstance(optimiser := job.options.get("optimiser"), GaussNewton):
        options["optimiser"] = optimiser
    assert experiment.start is not None  # or there would be no jobs
    survey, observed = experiment.observation.survey, experiment.observation.observed
    if observed is not None:
        found = observed(job.run.objective, job.run.grid_correction)
        survey, options["clearance"] = found.survey, found.clearance
        options.setdefault("region", found.region)
    report = check_survey(experiment.start, survey, compute=experiment.compute, **options)
    print(json.dumps({**report.values, "advice": report.advice}) if as_json else report)
