"""Values and comments as the lines of a TOML file."""

import json
import re
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

WIDTH = 100


def comment(text: str) -> list[str]:
    """Lines that stay a comment, whatever the text holds."""
    printable = "".join(c if c.isprintable() else " " for c in text).strip()
    sentence = printable[:1].upper() + printable[1:] + "." * (not printable.endswith("."))
    lines = textwrap.wrap(sentence, WIDTH - 2, break_long_words=False, break_on_hyphens=False)
    return [f"# {line}" for line in lines]


def entry(key: str, value: Any) -> list[str]:
    """The lines that set a key. A long table gets dotted keys, and a long list is wrapped."""
    line = f"{key} = {_text(value)}"
    if len(line) <= WIDTH or not isinstance(value, Mapping | list | np.ndarray):
        return [line]
    if isinstance(value, Mapping):
        return [x for name, item in value.items() for x in entry(f"{key}.{_key(name)}", item)]
    rows = [" "]
    for item in map(_text, value):
        if rows[-1].strip() and len(rows[-1]) + len(item) + 2 > WIDTH:
            rows.append(" ")
        rows[-1] += f" {item},"
    return [f"{key} = [", *rows, "]"]


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _text(name)


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_key(k)} = {_text(v)}' for k, v in value.items())} }}"
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, str):
        if re.search("[\ud800-\udfff]", value):
            raise ValueError(f"a case file cannot hold {value!r}, which is not Unicode: rename it")
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, bool | int):
        return json.dumps(value)
    return repr(float(value) + 0.0).removesuffix(".0")
