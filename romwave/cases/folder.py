"""The output folder: one writer at a time, and nothing of another case's replaced unasked."""

import contextlib
import dataclasses
import glob
import json
from collections.abc import Callable, Generator
from pathlib import Path

import filelock

from romwave._limits import check_nesting
from romwave.io.guards import naming
from romwave.io.stored import Stored, check_version, read_stored

SUMMARY, FIGURE, DATA, TRUTH = "summary.json", "figure.png", "data.nc", "truth.nc"
RECORDING = "recording.png"
ADVICE = "choose another folder with -o, or replace it with --overwrite"


@dataclasses.dataclass(frozen=True)
class Folder:
    """Where a case writes.

    Attributes:
        overwrite: Whether files that the case did not make may be replaced.
    """

    path: Path
    overwrite: bool = False

    def find(self, name: str, kind: str, belongs: Callable[[Stored], bool]) -> Stored | None:
        """A file that an earlier run of the same case left. Any other in its place is an error."""
        path = self.path / name
        if not path.exists():
            return None
        try:
            stored = read_stored(path)
            if stored.kind != kind or not belongs(stored):
                raise ValueError(f"{path} is from another case, or from other settings or inputs")
        except ValueError as error:
            return self.refuse(error)
        return stored

    def refuse(self, cause: object) -> None:
        """Stop at a file that is in the way, unless it may be replaced."""
        if not self.overwrite:
            raise ValueError(f"{cause}. Nothing was changed: {ADVICE}")

    def check_reports(self, has_data: bool, figures: list[str]) -> None:
        """The summary and the figures are redrawn from the results, if they are of those data."""
        for name in (SUMMARY, FIGURE, *figures):
            if (self.path / name).exists() and not has_data:
                self.refuse(f"{self.path / name} exists, and is not from this case")
        if (path := self.path / SUMMARY).exists():
            try:
                with naming(path):
                    check_version(read_summary(path).get("format_version"))
            except ValueError as error:
                self.refuse(error)

    @contextlib.contextmanager
    def locked(self) -> Generator[None]:
        """Keep other runs out. The system frees the lock when the process ends, however it does."""
        if self.path.exists() and not self.path.is_dir():
            raise ValueError(f"{self.path} is a file; give a folder to -o")
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            lock = filelock.FileLock(self.path / ".romwave.lock").acquire(blocking=False)
        except filelock.Timeout:
            raise ValueError(
                f"another run is writing to {self.path}; wait for it, or choose another folder "
                "with -o"
            ) from None
        with lock:
            yield

    def sweep(self, names: list[str]) -> None:
        """Delete what a killed run left half written, in place of these files."""
        for name in names:
            stem = glob.escape(Path(name).stem[:60])
            for partial in self.path.glob(f".{stem}.????????.partial.*"):
                partial.unlink(missing_ok=True)


def read_summary(path: Path) -> dict:
    """The contents of a summary file."""
    with contextlib.suppress(ValueError):
        check_nesting(text := path.read_text(encoding="utf-8"))
        if isinstance(summary := json.loads(text), dict):
            return summary
    raise ValueError("the summary is truncated or damaged")
