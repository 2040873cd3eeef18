"""The table [recording] of a case file."""

import numpy as np
import pytest
from recordings import changed, prepare, record, subset

import romwave as rw
from romwave import io
from romwave.cases.experiment import build, fingerprint
from romwave.cases.reading import read_case, validated
from romwave.cli import main
from romwave.io.stored import read_stored

CASE = """
[grid]
shape = [27, 30]
spacing = 25
[physics]
walls = "open"
[start]
speed = 1500
density = 1000
[inversion]
region = { z = [400, inf] }
[recording]
file = "shot_*.sgy"
pulse = { kind = "gaussian", frequency = "6 Hz", bandwidth = 3 }
num_steps = 18
"""


def write_case(folder, more="", recording=None, text=CASE):
    folder.mkdir(exist_ok=True)
    recording = recording or record()
    for number, x in enumerate(np.unique(recording.source_x)):
        shot = subset(recording, recording.source_x == x)
        io.write_traces(folder / f"shot_{number}.sgy", shot, overwrite=True)
    (folder / "case.toml").write_text(text + more)
    return folder / "case.toml"


def test_shot_files_become_stored_data_with_their_report(tmp_path):
    case = write_case(tmp_path, 'calibration = "Gains"\nwindow = [-inf, "1400 ms"]')
    assert main(["simulate", str(case), "-o", str(tmp_path / "data.nc")]) == 0
    wanted = prepare(record(), calibration="gains", window=(None, 1.4))
    found, matrices = io.load(tmp_path / "data.nc").matrices, wanted.data.matrices
    assert np.abs(found - matrices).max() < 1e-6 * np.abs(matrices).max()
    stored = read_stored(tmp_path / "data.nc").record
    assert stored["recording"]["receiver_gains"] == pytest.approx(np.ones(7), abs=0.01)
    assert stored["recording"]["region"]["z"][0] == 400
    assert validated(stored["case"]) == read_case(case).model_copy(
        update={"compute": validated(stored["case"]).compute}
    )


def test_a_recording_of_all_pairs_goes_to_the_inversion_as_in_python(tmp_path):
    text = CASE[: CASE.index("pulse =")].replace(
        "[recording]", "grid_correction = false\n[recording]"
    )
    experiment = build(read_case(write_case(tmp_path, text=text)))
    (job,), observation = experiment.jobs(), experiment.observation
    assert job.run.name == "ROM" and "objective" not in job.options
    wanted = rw.Inversion(observation.recording, experiment.start, **job.options)
    found = rw.Inversion(observation.observed(None, False), experiment.start, **job.options)
    assert found.settings == wanted.settings
    assert found.settings["objective"] == ["RomObjective", "FwiObjective"]
    for more in ("renew = false", "[data]\nnoise = 0.1"):
        once = build(read_case(write_case(tmp_path, more, text=text)))
        assert once.observation.recording is None
        assert [job.run.name for job in once.jobs()] == ["ROM"]


def test_a_case_is_known_by_its_traces_and_options_and_not_by_its_folder(tmp_path):
    def key(name, *arguments):
        case = read_case(write_case(tmp_path / name, *arguments))
        return fingerprint(*build(case).observation.inputs)

    others = [
        key("louder", "", changed(record(), 2 * record().samples)),
        key("clipped", "clip_level = 5.0"),
        key("delayed", "delay = 0.1"),
        key("known", 'emitted = { kind = "ricker", frequency = 8 }'),
        key("referred", 'reference = "shot_*.sgy"'),
    ]
    assert key("here") == key("there") and len({key("here"), *others}) == 6


@pytest.mark.parametrize(
    ("more", "text", "message"),
    [
        ("calibraton = 'gains'", CASE, "did you mean 'calibration'"),
        ("window = [3, 4]", CASE, "recording: window="),
        ("reference = 'water.sgy'", CASE, "recording: reference: water.sgy is not in"),
        ("[data]\nfile = 'data.nc'", CASE, r"remove \[survey\] and data.file"),
        ("", CASE.replace("[start]", "[truth]"), r"add \[start\]"),
    ],
)
def test_refusals(tmp_path, more, text, message):
    with pytest.raises(ValueError, match=message):
        build(read_case(write_case(tmp_path, more, text=text)))


@pytest.mark.parametrize("name", ["steel-pins", "aluminium-notch", "copper-block"])
def test_the_laboratory_cases_are_ready_to_run(name, shared_data):
    experiment = build(read_case(name, shared_data / "fmc"))
    (job,) = experiment.jobs()
    assert job.options["objective"] == ["rom"] and experiment.truth is None
    assert experiment.observation.survey.num_steps > 30
