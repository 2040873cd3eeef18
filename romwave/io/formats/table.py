"""Finds the header, the rows and the number format of a delimited text file."""

import collections
import csv
import dataclasses
import re
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np

from romwave.labels.units import UNITS, to_si, unit_factor

Row = tuple[int, list[str]]  # A line's number and its cells.

_DELIMITERS = ("\t", ";", ",", "|", " ")
_HEADER_LINES = 100
_CELL = re.compile(r"([-+]?[.,]?\d(?:[\d.,' ]*\d)?[.,]?(?:[eE][-+]?\d+)?) ?([^\W\d]+)?")
# A spreadsheet's error in any language, such as "#NV", "#¡DIV/0!" or "###".
_ERROR = re.compile(r"#(?:#+|[¡¿]?[^\W\d_](?:[^\W\d]|[/. ])*(?:/0)?[!?]?)")
_NO_VALUE = re.compile(r"[-+]?(?:n/?a|nan|inf(?:inity)?|null|none|err:\d+|[-?]+)", re.IGNORECASE)
_SUMMARY = re.compile(r"(totals?|sum|mean|average):?", re.IGNORECASE)
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:[%s]\d{3})+"


class HeaderError(ValueError):
    """No line of a table names its columns."""


@dataclasses.dataclass(frozen=True)
class Table:
    """`columns` maps each known name to its index and unit. `others` has the other headings."""

    columns: Mapping[str, tuple[int, str]]
    others: Mapping[int, str]
    rows: Sequence[Row]
    title: str
    decimal: str
    headings: Sequence[str]

    def cells(self, name: str) -> list[str]:
        return [cells[self.columns[name][0]] for _, cells in self.rows]

    def has(self, name: str) -> bool:
        """Whether a column is there, and not empty."""
        return name in self.columns and any(self.cells(name))

    def numbers(self, name: str, kind: str | None = None, unit: str | None = None) -> np.ndarray:
        """A column, in SI if `kind` is given. `unit` serves where the file states none."""
        index, stated = self.columns[name]
        if kind and not (stated or unit):
            self._check_bare(name, kind)
        factors: dict[str, float] = {"": 1.0}
        values = []
        for line, cells in self.rows:
            try:
                value, own = _number(cells[index], self.decimal)
                if own and not kind:
                    raise ValueError(f"{cells[index]!r} is not a plain number")
                used = (own or stated or unit or "") if kind else ""
                if kind and used not in factors:
                    factors[used] = unit_factor(used, kind)
            except ValueError as error:
                raise ValueError(f"line {line}, column {name}: {error}") from None
            values.append(to_si(value, factors[used]))
        if len(factors) > 1 and not (stated or unit):
            bare = next((n for n, c in self.rows if not _number(c[index], self.decimal)[1]), None)
            if bare:
                raise ValueError(f"line {bare}, column {name}: no unit, though others have one")
        return np.array(values)

    def _check_bare(self, name: str, kind: str) -> None:
        """Bare numbers are SI, unless another unit appears in the title or another heading."""
        words = re.findall(r"\w+", " ".join([self.title, *(u for _, u in self.columns.values())]))
        scaled = [unit for unit, size in UNITS[kind].items() if size != 1 and len(unit) == 2]
        for word in words:
            if word != "in" and word.replace("\N{GREEK SMALL LETTER MU}", "u") in scaled:
                raise ValueError(
                    f"column {name} has no unit, but the file mentions {word!r}; write the "
                    f"heading as '{name} ({word})', or set {kind}_unit"
                )


@dataclasses.dataclass(frozen=True)
class Matrix:
    """Numbers [row, column] under a title. A heading or a unit is "" where there is none."""

    values: np.ndarray
    headings: Sequence[str]
    units: Sequence[str]
    title: str


def parse_table(
    text: str, names: Mapping[str, str], *, columns: str | None, decimal: str | None
) -> Table:
    """Parse `text`. `names` maps each known column to a pattern for its headings.

    `columns` gives the headings, separated by commas, of a file whose own are missing or unknown.
    """
    lines = _lines(text, decimal)
    delimiter, first, headings = _find_header(lines, names, columns)
    title = " ".join(line for _, line in lines[: max(first - (columns is None), 0)])
    found: dict[str, tuple[int, str]] = {}
    others = {}
    for index, heading in enumerate(headings):
        name, unit = _heading(heading, names)
        if name in found:
            raise ValueError(f"two columns give {name}: {headings[found[name][0]]!r}, {heading!r}")
        if name:
            found[name] = index, unit
        else:
            others[index] = heading
    width = max((index for index, _ in found.values()), default=0) + 1
    numeric = [index for name, (index, _) in found.items() if name != "component"]
    rows = [(n, _split(line, delimiter)) for n, line in lines]
    above = rows[: max(first - (columns is None), 0)]
    _check_titles(above, numeric, len(headings), delimiter, columns)
    rows = [
        (n, cells)
        for n, cells in rows[first:]  # Joined files repeat the header.
        if [cells[0].lstrip("#"), *cells[1:]] != headings and not _is_comment(cells, numeric)
    ]
    # Spaces cannot show an empty cell, so the later ones would take its place.
    if delimiter == " " and any(len(c) == len(headings) and is_number(c[-1]) for _, c in rows):
        width = len(headings)
    for line, cells in rows:
        if cells[0].startswith("#") and _ERROR.fullmatch(cells[0]):
            raise ValueError(
                f"line {line}: {cells[0]!r} is a spreadsheet's error, and not a number; if the "
                "line is a comment, put a space after its #"
            )
        if _SUMMARY.fullmatch(cells[0]):
            raise ValueError(f"line {line} is a summary, {cells[0]!r}, and not data; remove it")
        if len(cells) < width or any(cells[len(headings) :]):
            hint = "; with decimal commas, separate the columns by semicolons" * (delimiter == ",")
            raise ValueError(
                f"line {line} has {len(cells)} values under {len(headings)} headings: "
                f"{delimiter.join(cells)[:60]!r}{hint * (len(cells) > len(headings))}"
            )
    if rows and _is_unit_row([rows[0][1][index] for index, _ in found.values()]):
        units = rows.pop(0)[1]
        found = {k: (i, unit or units[i].strip("()[]-")) for k, (i, unit) in found.items()}
    if not rows:
        raise ValueError("the file has a header but no rows of numbers")
    used = [(line, cells[index]) for line, cells in rows for index, _ in found.values()]
    return Table(found, others, rows, title, decimal or _decimal_mark(used, delimiter), headings)


def parse_matrix(text: str, decimal: str | None) -> Matrix:
    """Parse a block of plain numbers, whose columns need no names."""
    lines = _lines(text, decimal)
    sample = [line for _, line in lines[len(lines) // 2 :][:_HEADER_LINES]]
    delimiter = _delimiter_of(sample, decimal)

    def cells_of(line: str) -> list[str]:
        plain = delimiter == " " and not re.search(r'["(\[]', line)
        return line.split() if plain else _split(line.rstrip(delimiter + " \t"), delimiter)

    width = collections.Counter(len(cells_of(line)) for line in sample).most_common(1)[0][0]
    rows = [(n, cells_of(line)) for n, line in lines]
    first = next((k for k, (_, c) in enumerate(rows) if _is_data(c, width, delimiter)), None)
    if first is None:
        raise ValueError(f"the text has no rows of numbers; it begins {lines[0][1][:60]!r}")
    counting = [[str(k + base) for k in range(width)] for base in (0, 1)]
    numbered = width > 2 and rows[first][1] in counting  # Channels' numbers are headings.
    first += numbered
    above = [cells_of(line.lstrip("#% ")) for _, line in lines[max(first - 2, 0) : first]]
    above = [[*cells, *[""] * width][:width] if width > 1 else cells for cells in above]
    units = [""] * width
    if len(above) == 2 and _is_unit(above[-1][0].strip("()[]") if above[-1] else ""):
        units = [cell.strip("()[]") for cell in above.pop()]
    headed = above and (delimiter != " " or all(above[-1])) and any(above[-1][1:])
    body = [(n, cells) for n, cells in rows[first:] if not _is_comment(cells, [0])]
    if len(body) < 2:
        raise ValueError("the text has fewer than two rows of numbers")
    used = [(n, cell) for n, cells in body[:: 1 + len(body) * width // 5000] for cell in cells]
    decimal = decimal or ("." if delimiter == "," else _decimal_mark(used, delimiter))
    values = np.array([_row(n, cells, width, decimal) for n, cells in body])
    if headed and not numbered and all(map(is_number, above[-1][1:])):
        # Numbers may head the columns beside a word; channels' numbers also beside nothing.
        corner, *others = above[-1]
        rising = (np.diff(values[:, 0]) > 0).all() and all(map(str.isdecimal, others))
        if re.search(r"\d", corner) or not (corner or rising):
            raise ValueError(f"line {lines[first - 1][0]}, column 1: {corner!r} is not a number")
    title = "\n".join(line for _, line in lines[:first])
    return Matrix(values, above[-1] if headed else [""] * width, units, title)


def _lines(text: str, decimal: str | None) -> list[tuple[int, str]]:
    """Those that hold anything, with their numbers."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    text = re.sub("[\u200b\ufeff]", "", text)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    if not lines:
        raise ValueError("the file is empty")
    return lines


def _delimiter_of(lines: list[str], decimal: str | None) -> str:
    """What separates the numbers in most of some rows."""
    lines = [line.strip() for line in lines]

    def mostly(pattern: str) -> bool:
        return sum(bool(re.search(pattern, line)) for line in lines) > len(lines) / 2

    for delimiter in "\t;|":
        if mostly(re.escape(delimiter)):
            return delimiter
    if mostly('",|,"'):
        return ","
    if decimal is None and all(re.fullmatch(r"[-+]?\d+,\d+", line) for line in lines):
        raise ValueError(f"{lines[0]!r} may be one number or two; set decimal to ',' or '.'")
    return " " if decimal == "," or not mostly(",") or mostly(r"\d +[-+]?\d") else ","


def _is_data(cells: list[str], width: int, delimiter: str) -> bool:
    """Whether a line is a row of numbers, if a faulty one, and not a title or the headings."""
    if not cells or _is_comment(cells, [0]) or not (cells[0] and _is_bad_value(cells[0])):
        return False
    numbers = [
        bool(re.fullmatch(r"[-+.,' \deE]*\d[.,]?|nan", cell, re.IGNORECASE)) for cell in cells
    ]
    return sum(numbers) > width / 2 or (len(cells) == width and any(numbers) and delimiter != " ")


def _row(line: int, cells: list[str], width: int, decimal: str) -> list[float]:
    if len(cells) != width:
        raise ValueError(
            f"line {line} has {len(cells)} values, and other rows have {width}; the file is "
            f"truncated, or the line is not data: {' '.join(cells)[:60]!r}"
        )
    other, values = ".,".replace(decimal, ""), []
    for column, cell in enumerate(cells, 1):
        try:
            grouped = other in cell or " " in cell or "'" in cell
            value, unit = _number(cell, decimal) if grouped else (float(cell.replace(",", ".")), "")
        except ValueError:
            value, unit = 0.0, "?"
        if unit:
            raise ValueError(
                f"line {line}, column {column}: {cell!r:.40} is not a number with {decimal!r} as "
                "its decimal mark"
            )
        values.append(value)
    return values


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number in any notation."""
    return _CELL.fullmatch(cell) is not None


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?:\s+[(\[].*?[)\]])?', line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip().strip("'") for cell in cells]


def _heading(cell: str, names: Mapping[str, str]) -> tuple[str | None, str]:
    """The known name and the unit in a heading such as "X (mm)", "x_mm" or "x / mm"."""
    for name, pattern in names.items():
        rest = r"\s*[(\[](.*)[)\]]|(?:\s+in\s+|\s*[_/,\s]\s*)([^\W\d_]+)"
        match = re.fullmatch(rf"(?:{pattern})(?:{rest})?", cell.lstrip("#% "), re.IGNORECASE)
        if match and (match[2] is None or _is_unit(match[2]) or name == "amplitude"):
            return name, (match[1] or match[2] or "").strip()
    return None, ""


def _is_unit(word: str) -> bool:
    for kind in ("length", "time"):
        try:
            return unit_factor(word, kind) > 0
        except ValueError:
            continue
    return False


def _is_unit_row(cells: list[str]) -> bool:
    words = [cell.strip("()[]") for cell in cells]
    return not any(map(is_number, cells)) and (any(map(_is_unit, words)) or set(words) == {"-"})


def _find_header(
    lines: list[tuple[int, str]], names: Mapping[str, str], columns: str | None
) -> tuple[str, int, list[str]]:
    """The delimiter, the index of the line after the header, and the headings."""
    candidates = []
    for index, (_, line) in enumerate(lines[:_HEADER_LINES]):
        for rank, delimiter in enumerate(_DELIMITERS):
            if columns is not None:
                cells, headings = _split(line, delimiter), [c.strip() for c in columns.split(",")]
                known = [i for i, heading in enumerate(headings) if _heading(heading, names)[0]]
                fits = len(cells) >= len(headings) and not any(cells[len(headings) :])
                numeric = [i for i in known if _heading(headings[i], names)[0] != "component"]
                if fits and line.lstrip()[0] != "#" and all(is_number(cells[i]) for i in numeric):
                    return delimiter, index, headings
                continue
            cells = _split(line.lstrip("#% "), delimiter)
            known = {_heading(cell, names)[0] for cell in cells} - {None}
            below = _split(lines[index + 1][1], delimiter) if index + 1 < len(lines) else cells
            if known and not any(map(is_number, cells)):
                fits = len(below) == len(cells) and any(map(is_number, below))
                candidates.append(((len(known), fits, -rank, -index), delimiter, index + 1, cells))
    if candidates:
        return max(candidates)[1:]
    if columns is not None:
        raise ValueError(
            f"no row has numbers that fit columns={columns!r}; line {lines[-1][0]} is "
            f"{lines[-1][1][:60]!r}"
        )
    raise HeaderError(
        f"no header names the columns ({', '.join(names)}); the file begins "
        f"{lines[0][1][:60]!r}. Add a header, or set columns to the names in the file's order"
    )


def _is_comment(cells: list[str], numeric: list[int]) -> bool:
    """Whether a line begins with # for another reason than an error in a row's first cell."""
    if not cells[0].startswith("#"):
        return False
    if len(cells) <= max(numeric, default=0) or not _ERROR.fullmatch(cells[0]):
        return True
    others = [cells[index] for index in numeric if index]
    shouted = cells[0] == cells[0].upper() or not cells[0][-1].isalpha()
    faulty = shouted or (0 in numeric and any(map(is_number, others)))
    return not (faulty and all(not c or is_number(c) or _is_bad_value(c) for c in others))


def _is_bad_value(cell: str) -> bool:
    """Whether a cell that is no number was meant as one."""
    return bool(_ERROR.fullmatch(cell) or _NO_VALUE.fullmatch(cell) or re.match(r"[-+.,]*\d", cell))


def _check_titles(
    rows: list[Row], numeric: list[int], width: int, delimiter: str, columns: str | None
) -> None:
    """Refuse a line above the table that is one of its rows, and not a title or a header."""
    for line, cells in rows:
        if _is_comment(cells, numeric):
            continue
        text, used = delimiter.join(cells), [cells[k] for k in numeric if k < len(cells)]
        shaped = bool(used) and len(cells) >= width and not any(cells[width:])
        if columns is None:
            if shaped and all(map(is_number, used)):
                raise ValueError(f"line {line}, {text[:60]!r}, is a row above the header; move it")
            continue
        words = [is_number(word) for word in re.split(r"[\s,;|]+", text.strip(" \t,;|"))]
        filled = [cell for cell in used if cell]
        row = shaped and (any(map(is_number, used)) or all(map(_is_bad_value, filled or [""])))
        if row or words[0] or sum(words) > len(words) / 2:
            raise ValueError(
                f"line {line}, {text[:60]!r}, is not a number in each of columns={columns!r}; "
                "mend it, or put '# ' before it if it is a title"
            )


def _decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> str:
    """The mark that the file's numbers prove. Values such as 1,234 prove nothing."""
    proofs: dict[str, tuple[int, str]] = {}
    doubts = []
    for line, cell in cells:
        number = match[1] if (match := _CELL.fullmatch(cell)) else ""
        marks = re.findall("[.,]", number)
        if len(marks) == 1 and re.fullmatch(_GROUPED % ".,", number):
            doubts.append((line, number))
        elif marks:
            repeated = marks.count(marks[-1]) > 1
            proofs.setdefault(".,".replace(marks[-1], "") if repeated else marks[-1], (line, cell))
    if len(proofs) == 2:
        (one, first), (two, second) = proofs.values()
        raise ValueError(
            f"line {one} has {first!r} but line {two} has {second!r}; use one decimal mark"
        )
    if proofs:
        return next(iter(proofs))
    for line, number in doubts:
        if "," in number or delimiter == ";":
            raise ValueError(
                f"line {line}: the mark in {number!r} may separate decimals or thousands; set "
                "decimal to ',' or '.'"
            )
    return "."


def _number(cell: str, decimal: str) -> tuple[float, str]:
    """The value in a cell, and the unit that follows it, if any."""
    if not cell:
        raise ValueError("the value is missing")
    if match := _CELL.fullmatch(cell):
        whole, mark, fraction = match[1].partition(decimal)
        if re.fullmatch(_GROUPED % ".,' ", whole):
            whole = re.sub("[.,' ]", "", whole)
        plain = whole + "." * bool(mark) + fraction
        if re.fullmatch(r"[-+]?\d*\.?\d*([eE][-+]?\d+)?", plain) and (
            (mark or "." not in whole) and np.isfinite(float(plain))
        ):
            return float(plain), match[2] or ""
    raise ValueError(f"{cell!r} is not a number with {decimal!r} as its decimal mark")
