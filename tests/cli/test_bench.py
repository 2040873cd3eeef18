import json

import pytest

from romwave.cases.experiment import build
from romwave.cases.reading import validated
from romwave.cli.bench import SMALL_CASE, _print_table

METHODS = ["reverse", "reciprocity", "forward", "differences"]


def test_all_methods_agree_on_every_objective(cli, case, capsys):
    status, output, _ = cli("bench", case(), "--json", "--repeats", 1)
    assert status == 0
    report = json.loads(output)
    assert (report["shape"], report["excitations"], report["num_steps"]) == ([30, 40], 8, 8)
    pairs = [(name, method) for name in ("rom", "factor", "fwi", "envelope") for method in METHODS]
    assert [(row["objective"], row["method"]) for row in report["results"]] == pairs
    for row in report["results"]:
        calls = report["unknowns"] if row["method"] in ("forward", "differences") else 1
        assert row["gradient_seconds"] == calls * row["seconds"] > 0
        assert row["memory"] > 3 * 30 * 40 * 8
        if row["method"] == "reverse":
            assert row["difference"] is None
        else:
            assert row["difference"] < (1e-8 if row["method"] == "forward" else 1e-3)

    _print_table(report)
    lines = [tuple(line.split()[:2]) for line in capsys.readouterr().out.splitlines()]
    assert [line for line in lines if line in pairs] == pairs


def test_the_default_case_is_valid():
    experiment = build(validated(SMALL_CASE))
    assert experiment.jobs()
    assert experiment.truth.speed.max() > experiment.start.speed.max()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--objective", "envelop"], "envelope"),
        (["no-such-case"], "no-such-case"),
        (["--data", "."], "give that case"),
        (["--dtype", "float16"], "float16"),
        (["--memory", "1kB"], "memory"),
        (["--tiny"], "--accelerator"),
        (["demo", "--accelerator", "device.json"], "takes no CASE"),
    ],
)
def test_bad_input_gives_one_message(cli, arguments, cause):
    status, output, message = cli("bench", *arguments)
    assert (status, output, message.count("\n")) == (2, "", 1)
    assert cause in message


def test_a_device_is_measured_into_one_file(cli, tmp_path):
    path = tmp_path / "device.json"
    assert cli("bench", "--accelerator", path, "--tiny", "--dtype", "float64")[0] == 0
    report = {k.removesuffix(" float64"): v for k, v in json.loads(path.read_text()).items()}
    assert report["machine"]["cores"] >= 1 and report["volume"]["cell_updates_per_second"] > 0
    assert max(report["derivatives"][f"{x}_difference"] for x in ("data", "gradient")) < 1e-10
    inversion, plane = report["inversion"], report["plane"]
    assert inversion["repeats"] and inversion["error"] < 1
    assert inversion["error"] == pytest.approx(report["cpu inversion"]["error"], rel=1e-3)
    moved = plane["share_of_bandwidth"] * report["limits"]["copied_bytes_per_second"]
    assert moved / plane["cell_updates_per_second"] == pytest.approx(2 * 3 * 8, rel=0.05)


def test_a_part_that_fails_costs_only_its_own_figures(cli, tmp_path):
    path, flags = tmp_path / "device.json", ["--tiny", "--dtype", "float64", "--memory", "1kB"]
    status, output, _ = cli("bench", "--accelerator", path, *flags)
    report = json.loads(path.read_text())
    assert status == 1 and "volume float64: failed" in output
    assert "budget" in report["volume float64"]["failed"]
    assert report["limits float64"]["operations_per_second"] > 0
    status, _, message = cli("bench", "--accelerator", path, *flags)
    assert status == 2 and "exists already" in message
