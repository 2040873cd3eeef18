"""Messages on the terminal. Results go to standard output, and all else to standard error."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Generator
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from rich.console import Console

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def complain(level: str, message: object) -> None:
    """Print one error or warning."""
    print(f"{level}: {message}", file=sys.stderr, flush=True)


def plain_console(**options: Any) -> "Console":
    """A console that prints text as it is, with no markup or emoji codes."""
    from rich.console import Console

    return Console(markup=False, emoji=False, highlight=False, **options)


@contextlib.contextmanager
def tidy_warnings() -> Generator[None]:
    """Show each warning once, on one line, with no source code."""
    seen = set()

    def show(message: object, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            complain("warning", message)

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            show(record.getMessage())

    log, handler = logging.getLogger("romwave"), Handler(logging.WARNING)
    log.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    finally:
        log.removeHandler(handler)


def brief(value: Any) -> str:
    """A plain value as short text."""
    if isinstance(value, dict):
        return "; ".join(f"{key} {brief(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        if len(value) > 8:
            return f"{brief(value[:3])}, ..., {brief(value[-1])} ({len(value)} values)"
        return ", ".join(map(brief, value)) or "none"
    return f"{value:.6g}" if isinstance(value, float) else "none" if value is None else str(value)


def duration(seconds: float) -> str:
    """A time such as "2 min 05 s"."""
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02d} min"
    return f"{minutes} min {rest:02d} s" if minutes else f"{rest} s"
