"""Quantities written with their units, such as "3.5 MHz".

A bare number is SI. Letter case matters only between `MHz` and `mHz`, and a comma in the number is
refused.

- length: m, km, cm, mm, um, nm, ft, in
- time: s, ms, us, ns, ps, min, h
- frequency: Hz, kHz, MHz, GHz, THz, mHz
- speed: m/s, km/s, ft/s, m/ms, mm/us, m/ns
- density: kg/m3, g/cm3, g/cc, t/m3
- conductivity: S/m, mS/m, uS/cm
- bytes: B, kB, MB, GB, TB, KiB, MiB, GiB, TiB
- angle: rad, deg
"""

import math
import re

from romwave.labels.units import plain, to_si, unit_factor, units_of

_QUANTITY = re.compile(r"([+-]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(\D.*)?")


def parse_quantity(value: str | float, kind: str) -> float:
    """Convert a number, or text such as "3.5 MHz", to SI units. A bare number is SI already.

    `kind` is length, time, frequency, speed, density, bytes or angle (in radians).
    """
    example = f"'2.5 {next(iter(units_of(kind)))}'"
    text = plain(str(value))
    if re.search(r"\d,\d", text):
        raise ValueError(
            f"{value!r} has a comma, which may mark decimals or thousands; write it as in {example}"
        )
    match = _QUANTITY.fullmatch(text)
    if match is None:
        raise ValueError(f"{value!r} is not a quantity of {kind}; write it as in {example}")
    number = float(match[1].replace("_", ""))
    result = float(to_si(number, unit_factor(match[2], kind))) if match[2] else number
    if not math.isfinite(result):
        raise ValueError(f"{value!r} is too large to be a quantity of {kind}")
    return result


def parse_positive(value: str | float, kind: str, setting: str) -> float:
    """A setting that must be a positive quantity."""
    result = parse_quantity(value, kind)
    if result <= 0:
        raise ValueError(f"{setting} must be positive, not {value!r}")
    return result
