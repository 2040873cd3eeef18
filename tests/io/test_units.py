import math

import pytest

from romwave.io.units import parse_quantity


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("3.5 MHz", "frequency", 3.5e6),
        ("6hz", "frequency", 6),
        ("2.5 Kilometres", "length", 2500),
        ("10 feet", "length", 3.048),
        ("\N{MINUS SIGN}1e2\N{NO-BREAK SPACE}mm", "length", -0.1),
        ("40 \N{MICRO SIGN}s", "time", 40e-6),
        ("1.5 km s-1", "speed", 1500),
        ("2.7 g/cm\N{SUPERSCRIPT THREE}", "density", 2700),
        ("1000 kg m-3", "density", 1000),
        ("2 GiB", "bytes", 2**31),
        ("2 gb", "bytes", 2e9),
        ("180°", "angle", pytest.approx(math.pi)),
        (12.5, "length", 12.5),
    ],
)
def test_quantities_come_out_in_si(text, kind, value):
    assert parse_quantity(text, kind) == value


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("3 mhz", "MHz or mHz"),
        ("3 km", "not a unit of frequency"),
        ("3,5 MHz", "comma"),
        ("high", "not a quantity"),
        ("1e999", "too large"),
        (True, "not a quantity"),
    ],
)
def test_unclear_quantities_are_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_quantity(text, "frequency")
