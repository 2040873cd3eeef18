"""Miniatures of the paper's experiments: the same media, under few sensors at a lower frequency."""

import pytest
from quick import quick_inversions  # noqa: F401

import romwave as rw
from romwave.cases.experiment import build
from romwave.cases.reading import read_case, validated

SHRINK = 4


def miniature(name, folder=None):
    case = read_case(name, folder)
    assert len(build(case).jobs()) == 6  # each is checked at full size
    tables = case.plain()
    grid, survey = tables["grid"], tables["survey"]
    grid["shape"] = [(size - 1) // SHRINK + 1 for size in grid["shape"]]
    grid |= {"spacing": SHRINK * grid["spacing"], "order": 8}
    survey["num_steps"] = survey["num_steps"] // SHRINK + 2
    survey["sensors"][0]["number"] //= SHRINK
    survey["pulse"][0] |= {"frequency": 6 / SHRINK, "bandwidth": 4 / SHRINK}
    tables["inversion"] = {"strategy": "schedule", "iterations": 8, "layers": 1}
    tables["inversion"]["basis"] = {"number": {"z": 10, "x": 6}}
    # The default region keeps most of a wavelength from the array, which now hides the top.
    tables["inversion"].setdefault("region", {"z": [tables["score"]["region"]["z"][0], None]})
    for run in tables["runs"]:
        if isinstance(run.get("layers"), list):
            run["layers"] = [end // SHRINK + 2 for end in run["layers"]]
    return build(validated(tables))


def inverted(experiment):
    rom = experiment.jobs()[0]
    result = rw.invert(experiment.observation.make(), experiment.start, **rom.options)
    region = experiment.case.score.region
    return result, rw.error_ratios(result.medium, experiment.truth, experiment.start, region)


def test_inclusions():
    result, ratios = inverted(miniature("inclusions"))
    assert result.settings["grid_correction"] > 0
    assert ratios["speed"] < 0.75 and ratios["density"] < 0.9


@pytest.mark.parametrize("name", ["cracks-1", "cracks-2", "cracks-1-noisy", "cracks-2-noisy"])
def test_cracks(name):
    result, ratios = inverted(miniature(name))
    assert (result.settings["noise"] > 1e-4) == name.endswith("noisy")
    assert ratios["speed"] < 0.5  # the background: cracks are a tenth of these wavelengths


def test_marmousi(shared_data):
    _, ratios = inverted(miniature("marmousi", shared_data / "marmousi2" / "original"))
    assert ratios["speed"] < 0.6
