"""Results as tables, for the terminal and for JSON."""

import dataclasses
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table as RichTable


@dataclasses.dataclass
class Table:
    """Rows of plain values by heading.

    Attributes:
        failed: The checks that did not hold.
    """

    title: str
    rows: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    failed: list[str] = dataclasses.field(default_factory=list)

    def check(self, what: str, difference: float, limit: float) -> None:
        """Add a row for a relative difference, which must be within a limit."""
        holds = bool(difference <= limit)
        self.rows.append({"check": what, "difference": difference, "limit": limit, "holds": holds})
        if not holds:
            self.failed.append(what)

    def show(self) -> None:
        """Print the table."""
        headings = list(dict.fromkeys(heading for row in self.rows for heading in row))
        table = RichTable(box=box.SIMPLE_HEAD)
        for index, heading in enumerate(headings):
            table.add_column(heading, justify="right" if index else "left")
        for row in self.rows:
            table.add_row(*(_text(row.get(heading)) for heading in headings))
        console = Console(markup=False, highlight=False)
        console.width = console.width if console.is_terminal else 150
        for item in ("", self.title, table, *self.notes):
            console.print(item)


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "NO"
    if isinstance(value, float):
        return f"{value:.1e}" if 0 < abs(value) < 0.01 else f"{float(f'{value:.3g}'):g}"
    return "" if value is None else str(value)


def pair(errors: dict[str, float]) -> str:
    """Error ratios, as a table's entry."""
    return ", ".join(f"{value:.3f}" for value in errors.values())


def beside(ours: dict[str, Any], peer: dict[str, Any] | None) -> dict[str, float]:
    """The columns of one of romwave's measures, and of the peer's that it is held against."""
    row = {"romwave s": ours["seconds"], "romwave GB": ours["memory"] / 1e9}
    if peer is not None:
        row |= {"peer s": peer["seconds"], "peer GB": peer["memory"] / 1e9}
        row["ratio"] = ours["seconds"] / peer["seconds"]
    return row
