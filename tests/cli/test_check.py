import json

import pytest


def test_check_reports_on_a_case_in_words_and_as_json(cli, case):
    status, output, _ = cli("check", case("number = 4", "number = 12"))
    assert status == 0
    assert [line.split()[1] for line in output.splitlines() if line[:4] == "WARN"] == ["sensors"]
    values = json.loads(cli("check", case(), "--json")[1])
    assert values["sensor_spacing"] == pytest.approx(160) and values["advice"] == {}
    assert values["inversion_seconds"] == pytest.approx(2 * values["iteration_seconds"])


def test_check_says_which_region_it_assumes(cli, case):
    assert "right for 112 m round the sensors" in cli("check", case())[1]
    given = case("layers = 1", "layers = 1\nregion = { z = [300, 500] }\nfree = 'density'")
    assert json.loads(cli("check", given, "--json")[1])["region"]["z"] == [300, 500]


def test_check_needs_a_start(cli, case):
    status, _, message = cli("check", case("[start]\nspeed = 1500\ndensity = 1000", ""))
    assert status == 2 and "add [start]" in message
