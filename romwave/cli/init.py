"""The command `init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from romwave.cases import builtin_cases
from romwave.cli.run import Overwrite


def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("case.toml"),
    template: Annotated[
        str, typer.Option("--from", metavar="CASE", help="The built-in case to copy.")
    ] = "demo",
    overwrite: Overwrite = False,
) -> None:
    """Write a case file to edit."""
    from romwave.io.atomic import atomic_write

    cases = builtin_cases()
    if template.lower() not in cases:
        raise ValueError(f"the built-in cases are {', '.join(cases)}, and {template!r} is not one")
    path = path / "case.toml" if path.is_dir() else path
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists already; choose another name, or pass --overwrite")
    with atomic_write(path, overwrite=overwrite) as partial:
        partial.write_bytes(cases[template.lower()].read_bytes())
    typed = f"./{path}" if str(path).startswith("-") else str(path)  # or it would be a flag
    print(f"Wrote {path}. Edit it, then: romwave run {shlex.quote(typed)}")
