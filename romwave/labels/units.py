"""The units that romwave knows, however they are spelled."""

import math
import re
import unicodedata

_FOOT = 0.3048

UNITS: dict[str, dict[str, float]] = {
    "length": {
        "m": 1.0,
        "km": 1e3,
        "cm": 1e-2,
        "mm": 1e-3,
        "um": 1e-6,
        "nm": 1e-9,
        "ft": _FOOT,
        "in": 0.0254,
    },
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "min": 60.0, "h": 3600.0},
    "frequency": {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12, "mHz": 1e-3},
    "speed": {"m/s": 1.0, "km/s": 1e3, "ft/s": _FOOT, "m/ms": 1e3, "mm/us": 1e3, "m/ns": 1e9},
    "density": {"kg/m3": 1.0, "g/cm3": 1e3, "g/cc": 1e3, "t/m3": 1e3},
    "conductivity": {"S/m": 1.0, "mS/m": 1e-3, "uS/cm": 1e-4},
    "bytes": {"B": 1.0}
    | {f"{prefix}B": 1e3**power for power, prefix in enumerate("kMGT", 1)}
    | {f"{prefix}iB": 1024.0**power for power, prefix in enumerate("KMGT", 1)},
    "angle": {"rad": 1.0, "deg": math.pi / 180},
}

_SPELLINGS = [
    (r"\s+per\s+", "/"),
    (r"\s*\b(\w+)[\s.*·]+(\w+)(?:\^|\*\*)?-(\d)$", r"\1/\2\3"),  # "kg m-3", as netCDF files have it
    (r"/s1$", "/s"),
    (r"[\s^*]", ""),
    ("\N{GREEK SMALL LETTER MU}|micro", "u"),
    ("kilo", "k"),
    ("centi", "c"),
    ("milli", "m"),
    ("nano", "n"),
    ("pico", "p"),
    (r"grams?", "g"),
    (r"met(re|er)s?", "m"),
    (r"sec(ond)?s?", "s"),
    (r"f(ee|oo)t", "ft"),
    (r"inch(es)?", "in"),
    (r"degrees?|°", "deg"),
    (r"radians?", "rad"),
]


def unit_factor(unit: str, kind: str) -> float:
    """The size of `unit` in SI units. Letter case counts only where it tells two units apart."""
    known = units_of(kind)
    name = plain(unit)
    for pattern, short in _SPELLINGS:
        name = re.sub(pattern, short, name, flags=re.IGNORECASE)
    if name in known:
        return known[name]
    matches = [other for other in known if other.lower() == name.lower()]
    if len(matches) == 1:
        return known[matches[0]]
    if matches:
        raise ValueError(f"the unit {unit!r} is ambiguous; write {' or '.join(matches)}")
    raise ValueError(f"{unit!r} is not a unit of {kind}; use one of {', '.join(known)}")


def is_unit(unit: str, kind: str) -> bool:
    """Whether `unit` is a known unit of this kind."""
    try:
        return unit_factor(unit, kind) > 0
    except ValueError:
        return False


def to_si(number: float, factor: float) -> float:
    """The product, rounded so that 40 us is the float that "40e-6" names."""
    return number if factor == 1 else float(f"{number * factor:.15g}")


def plain(text: str) -> str:
    """The text without typographic variants of letters, spaces and the minus sign."""
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").strip()


def units_of(kind: str) -> dict[str, float]:
    """The units of one kind, the SI unit first."""
    if kind not in UNITS:
        raise ValueError(f"unknown kind of quantity {kind!r}; use one of {', '.join(UNITS)}")
    return UNITS[kind]
