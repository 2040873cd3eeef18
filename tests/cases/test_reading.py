import re
import struct

import pytest

from romwave.cases.experiment import build
from romwave.cases.files import Files
from romwave.cases.models import ModelFile
from romwave.cases.reading import read_case


def read(tmp_path, data):
    (tmp_path / "case.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_case(tmp_path / "case.toml")


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(" = ", "\u00a0=\u00a0").replace("20 m", "20\u202fm"),
        lambda text: re.sub(r'"(.*?)"', "\u201c\\1\u201d", text),
        lambda text: text.upper().replace("ONE BOX", "One box").replace("KM/S", "km/s"),
        lambda text: text.replace("num_steps", "Num-Steps").replace('"20 m"', '"0.02 km"'),
        lambda text: text.replace('"6 Hz"', '"0.006kHz"').replace("z = 110", 'z = "110"'),
        lambda text: re.sub(r"(order|num_steps|number|layers) = (\d+)", r'\1 = "\2"', text),
        lambda text: 'format_version = "1"\n' + re.sub(r"(shape = \[)(\d+)", r'\1" \2"', text),
    ],
)
def test_a_case_reads_the_same_however_it_is_saved(tmp_path, text, change):
    assert read(tmp_path, change(text)) == read(tmp_path, text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[survey]", "[survy]", "unknown key 'survy'; did you mean 'survey'?"),
        (
            "frequency",
            "frequncy",
            "survey.pulse: unknown key 'frequncy'; did you mean 'frequency'?",
        ),
        ("speed = 1500", "sped = 1500", "start: unknown key 'sped'; did you mean 'speed'?"),
        ("speed = 1500", "p_speed = 1500", "belongs to elastic physics"),
        ("speed = 1500", "", "start: speed is missing"),
        ("speed = 1500", "speed = true", "start: speed: expected a number"),
        ("speed = 1500", "speed = nan", "start: speed:"),
        ("speed = 1500", "speed = { fil = 'a' }", "start.speed: unknown key 'fil'; did you mean"),
        ("speed = 1500", "speed = 1\nSpeed = 2", "'speed' is given twice"),
        ('"box"', '"bocks"', "truth.shapes[1]: unknown kind 'bocks'"),
        ("[270, 350]", "[350, 270]", "truth.shapes[1].z: a range runs from low to high"),
        ("[270, 350]", "270", "truth.shapes[1].z: expected a range"),
        ("x = [290", "y = [290", "the grid is 2-D"),
        ('"20 m"', '"20 Hz"', "grid.spacing: 'Hz' is not a unit of length"),
        ('"20 m"', "-20", "grid.spacing: input should be greater than 0; got -20"),
        ('"20 m"', "20 m", "line 5, column 14): spacing = 20 m; put a value with a unit in quotes"),
        ('"20 m"', "2,5", "write decimals with a point"),
        ("num_steps = 8", "", "survey: the key 'num_steps' is missing"),
        ("num_steps = 8", "num_steps = 8.5", "survey.num_steps: input should be a valid integer"),
        ("num_steps = 8", 'num_steps = "8.5"', "survey.num_steps: input should be a valid integer"),
        ("num_steps = 8", "num_steps = true", "survey.num_steps: input should be a valid integer"),
        ("num_steps = 8", 'num_steps = "0"', "survey.num_steps: input should be greater"),
        ("layers = 1", "layers = [4, 0]", "inversion.layers[2]: input should be greater"),
        ("layers = 1", "objective = 'rum'", "did you mean 'rom'?"),
        ("layers = 1", "optimiser = 'adam'", "inversion.optimiser: the key 'learning_rate' is"),
        ("layers = 1", "[[runs]]\nname = '../up'", "cannot name a file"),
        ("layers = 1", "[[runs]]\nname = 'a'\n[[runs]]\nname = 'A'", "two runs are named"),
        ("layers = 1", "[data]\nfile = 'd.nc'", "remove [survey]"),
        ("[200, 420]", "[2000, 4200]", "score.region: it holds no node"),
        ("title", "format_version = 2\nnovelty = 1\ntitle", "upgrade romwave"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, old, new, message):
    assert old in text
    with pytest.raises(ValueError, match=re.escape(message)):
        build(read(tmp_path, text.replace(old, new)))


def test_an_rsf_models_samples_may_lie_elsewhere(tmp_path):
    (tmp_path / "c.rsf").write_text('n1=2 n2=2 in="/scratch/c.rsf@"')
    (tmp_path / "samples").write_bytes(struct.pack("<4f", 1500, 1600, 1500, 1600))
    table = ModelFile(file="c.rsf", data_file="samples", spacing=10)
    model = table.read("speed", Files(folder=str(tmp_path)))
    assert model.values.tolist() == [[1500, 1500], [1600, 1600]]


def test_files_are_found_archived_and_in_subfolders(tmp_path):
    (deep := tmp_path / "a" / "model").mkdir(parents=True)
    (deep / "V.SEGY.tar.gz").touch()
    files = Files(folder=str(tmp_path), search=True)
    assert files.find("v.segy") == deep / "V.SEGY.tar.gz"
    (deep / "v.segy").touch()
    assert files.find("v.segy") == deep / "v.segy"
    with pytest.raises(ValueError, match="is not in"):
        Files(folder=str(tmp_path)).find("v.segy")
    (other := tmp_path / "b" / "model").mkdir(parents=True)
    (other / "v.segy").touch()
    with pytest.raises(ValueError, match="several folders"):
        files.find("v.segy")
