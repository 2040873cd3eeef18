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
    ],
)
def test_bad_input_gives_one_message(cli, arguments, cause):
    status, output, message = cli("bench", *arguments)
    assert (status, output, message.count("\n")) == (2, "", 1)
    assert cause in message
