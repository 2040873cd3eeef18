"""Reads a case: a built-in one, a TOML file, or the record in a result."""

import contextlib
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pydantic

from romwave._limits import CASE_BYTES, QUOTED, check_nesting
from romwave.cases import builtin_cases
from romwave.cases.case import Case
from romwave.cases.values import fold, folded_keys, unknown, whole
from romwave.io.guards import FilePath, naming
from romwave.io.stored import FORMAT_VERSION, check_version, read_stored
from romwave.io.text import read_text

# What word processors and web pages put in place of plain spaces, quotes and minus signs.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff\u00ad", "")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u2212\u2013", "-")
)
_HINTS = {
    r"=\s*[-+]?\d+,\d": "write decimals with a point, and no thousands mark",
    r'"[^"]*\\': "write a path with / or within single quotes",
    r"[=\[,]\s*[-+]?[\d.]+\s*[^\W\d_eE]": 'put a value with a unit in quotes, as in "20 m"',
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*[^\W\d]": "put text in quotes",
}


def read_case(source: FilePath, folder: FilePath | None = None) -> Case:
    """The case with a built-in name, in a TOML file, or recorded in a result.

    Args:
        folder: Where its input files are, in place of what the case says. Subfolders count too.
    """
    path, builtin = Path(source), builtin_cases()
    if not path.is_file() and (name := str(source).lower().replace("_", "-")) in builtin:
        path, home = builtin[name], Path.cwd()
    elif path.is_file():
        home = path.parent
    elif path.is_dir():
        raise ValueError(f"{path} is a folder; give a case file, a result or a built-in case")
    else:
        raise ValueError(
            f"there is no file {path}, and an {unknown('built-in case', str(source), builtin)}"
        )
    with naming(source):
        table = _recorded(path) if path.suffix.lower() == ".nc" else _parsed(_text(path))
        case = validated(_extended(table))
    files = {"folder": str((home / os.path.expanduser(case.files.folder)).resolve())}
    if folder is not None:
        if not (folder := Path(os.path.expanduser(folder)).resolve()).exists():
            raise ValueError(f"the data folder {folder} does not exist. {case.files.source or ''}")
        files = {"folder": str(folder if folder.is_dir() else folder.parent), "search": True}
        if folder.is_file() and case.recording is not None and case.recording.file is None:
            files["chosen"] = folder.name
    return case.model_copy(update={"files": case.files.model_copy(update=files)})


def validated(table: Mapping[str, Any]) -> Case:
    """A case from its tables, or one error that says what is wrong and where."""
    check_version(whole(folded_keys(table).get("format_version", FORMAT_VERSION)))
    try:
        return Case.model_validate(table)
    except pydantic.ValidationError as failure:
        # Of the ways to read a value, the one that got furthest has the most to say.
        errors = failure.errors()
        first = _place(errors[0]["loc"], table)[0]
        rivals = [e for e in errors if _place(e["loc"], table)[0].startswith(first)]
        error = max(rivals, key=lambda e: len(_place(e["loc"], table)[0]) if first else 0)
        place, last = _place(error["loc"], table)
        if error["type"] == "missing" and isinstance(last, str):
            message = f"the key {last!r} is missing"
        elif error["type"] == "value_error":
            message = error["msg"].removeprefix("Value error, ")
        else:
            wanted = re.sub(r"a valid dictionary.*", "a table", error["msg"])
            message = f"{wanted[0].lower()}{wanted[1:]}; got {error['input']!r:.60}"
        raise ValueError(f"{place}: {message}" if place else message) from None


def _extended(table: Mapping[str, Any]) -> Mapping[str, Any]:
    """The tables, over those of the built-in case that `extends` names, key by key."""
    own, builtin = dict(folded_keys(table)), builtin_cases()
    if "extends" not in own:
        return table
    if (name := str(own.pop("extends")).lower()) not in builtin:
        raise ValueError(f"extends: {unknown('built-in case', name, builtin)}")
    merged = dict(_extended(_parsed(_text(builtin[name]))))
    for key, value in own.items():
        both = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = {**merged[key], **folded_keys(value)} if both else value
    return merged


def _place(location: tuple[int | str, ...], table: Any) -> tuple[str, int | str | None]:
    """The steps of pydantic's location that are in the file, and the last step."""
    place = ""
    for step in location:
        if isinstance(table, Mapping) and step in (keys := {fold(key): key for key in table}):
            place, table = f"{place}.{step}", table[keys[step]]
        elif isinstance(table, list) and isinstance(step, int) and step < len(table):
            place, table = f"{place}[{step + 1}]", table[step]
    return place.lstrip("."), location[-1] if location else None


def _text(path: Path) -> str:
    CASE_BYTES.check(path.stat().st_size, "the file")
    try:
        return read_text(path)
    except ValueError as error:  # A case file has no setting for its encoding.
        raise type(error)(str(error).removesuffix(", or set encoding")) from None


def _parsed(text: str) -> dict[str, Any]:
    for mend in (str, _plain_outside_quotes):
        check_nesting(mended := mend(text))
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(mended)
    check_nesting(text := text.translate(_TYPOGRAPHY))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = (text.split("\n")[int(number[1]) - 1] if number else "").strip()
        hint = next((f"; {hint}" for rule, hint in _HINTS.items() if re.search(rule, line)), "")
        raise ValueError(
            f"this is not TOML: {error}{f': {line:.80}' if line else ''}{hint}"
        ) from None


def _plain_outside_quotes(text: str) -> str:
    """What stands between plain quotes, such as a file's name, is changed only as a last resort."""
    pieces = re.split(f"({QUOTED.pattern})", text, flags=QUOTED.flags)
    return "".join(x if i % 2 else x.translate(_TYPOGRAPHY) for i, x in enumerate(pieces))


def _recorded(path: Path) -> dict[str, Any]:
    case = read_stored(path).record.get("case")
    if not isinstance(case, dict):
        raise ValueError("the file records no case; only those that the command line wrote do")
    return case
